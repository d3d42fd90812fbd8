"""Fused CPU kernels. Each is the twin of a plain torch function, and is tested against it.

This module only decides when to use them: numba is imported with the first kernel that runs.
"""

import os

import torch
from torch import Tensor, nn

from ..checks import check_choice
from ..execution import can_inspect, is_watched


def suit(*tensors: Tensor, large: bool, differentiable: bool = False) -> bool:
    """Whether a kernel should stand in for torch on ``tensors``.

    Loading numba takes half a second, which a job that is not ``large`` would not earn back.
    ``LGTORCH_KERNELS`` set to ``always`` or ``never`` overrides that. A kernel never runs
    where something expects to see torch's operations, or where numba does not compile.
    """
    if torch.compiler.is_compiling() or not all(map(can_inspect, tensors)):
        return False
    if not differentiable and torch.is_grad_enabled() and any(t.requires_grad for t in tensors):
        return False
    if is_watched() or any(type(tensor) not in (Tensor, nn.Parameter) for tensor in tensors):
        return False
    choice = os.environ.get("LGTORCH_KERNELS", "auto")
    check_choice(choice, "LGTORCH_KERNELS", ("auto", "always", "never"))
    if choice == "never" or not (large or choice == "always"):
        return False
    from numba import config

    return not config.DISABLE_JIT  # type: ignore[attr-defined]
