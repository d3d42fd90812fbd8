"""Fused CPU kernels. Each is the twin of a plain torch function, and is tested against it.

This module only decides when to use them: numba is imported with the first kernel that runs.
"""

import hashlib
import math
import os
import sys
from collections import defaultdict
from functools import cache
from pathlib import Path

import torch
from torch import Tensor, nn

from ..support.checks import check_choice
from ..support.execution import can_inspect, is_watched

# Rough seconds on two cores: to load numba, and to compile each kernel that is called from Python.
LOADING = 1.5
COMPILING = {
    "_omp": 5,
    "omp_singly": 3,
    "_iterate": 8,
    "_advance": 5,
    "image_layer": 6,
    "run_layers": 15,
    "run_single_pass": 10,
    "reverse_layers": 25,
}

# Beyond this many atoms a tile of OMP's patches outgrows the cache, and they go one by one.
MANY_ATOMS = 64

FIRST_PROCESS = os.getpid()  # any other is a fork

# The seconds that each kernel would have saved this process so far, and those that it is about to.
_behind: defaultdict[str, float] = defaultdict(float)
_ahead: defaultdict[str, float] = defaultdict(float)


def should_use_kernel(
    name: str, *tensors: Tensor, saving: float, differentiable: bool = False
) -> bool:
    """Whether the kernel ``name`` should stand in for torch on ``tensors``.

    A kernel starts once its ``saving``, in seconds and summed over the calls so far, would have
    paid for compiling it, or for loading it from the disk. That wastes at most as much again. A job
    too small to gain has a saving of 0, and stays with torch. ``LGTORCH_KERNELS`` set to ``always``
    or ``never`` overrides all that. A kernel never runs where something expects to see torch's
    operations, or where numba does not compile.
    """
    if torch.compiler.is_compiling() or not all(map(can_inspect, tensors)):
        return False
    if not differentiable and torch.is_grad_enabled() and any(t.requires_grad for t in tensors):
        return False
    if is_watched() or any(type(tensor) not in (Tensor, nn.Parameter) for tensor in tensors):
        return False
    choice = os.environ.get("LGTORCH_KERNELS", "auto")
    check_choice(choice, "LGTORCH_KERNELS", ("auto", "always", "never"))
    _behind[name], _ahead[name] = _behind[name] + saving, max(_ahead[name] - saving, 0)
    if choice == "never" or (choice == "auto" and not (saving and _pays(name))):
        return False
    from numba import config

    return not config.DISABLE_JIT  # type: ignore[attr-defined]


def expect(name: str, saving: float) -> None:
    """Announce work that comes in many calls, so that the first of them already counts it."""
    _ahead[name] = saving


def _pays(name: str) -> bool:
    saving, loaded = _behind[name] + _ahead[name], f"{__name__}.runtime" in sys.modules
    if saving >= COMPILING[name] or ((loaded or saving >= LOADING) and _on_disk(name)):
        _behind[name] = math.inf  # for good
    return _behind[name] == math.inf


@cache
def _on_disk(name: str) -> bool:
    """Whether numba has kept the kernel, in any of the places that it uses."""
    home = os.path.expanduser("~")
    own = os.environ.get("NUMBA_CACHE_DIR")
    users = (
        os.environ.get("XDG_CACHE_HOME", f"{home}/.cache"),
        f"{home}/Library/Caches",
        f"{home}/AppData/Local",
    )
    pattern = f"*.{name}_{sources()}-*.nbi"
    if own:
        return any(Path(own).glob(f"kernels_*/{pattern}"))
    return any(Path(__file__).parent.glob(f"__pycache__/{pattern}")) or any(
        any(Path(folder, "numba").glob(f"**/kernels_*/{pattern}")) for folder in users
    )


@cache
def sources() -> str:
    """A hash of every kernel's code."""
    paths = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:10]
