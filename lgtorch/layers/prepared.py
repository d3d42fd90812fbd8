"""A network that is made ready once, for very many calls on a few hundred samples."""

import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from .. import kernels
from ..core.geometry import extend
from .entry import enter
from .fused import atom_precisions, folded
from .network import UnrolledADMM
from .steps import ThresholdStep
from .stock import are_stock


class Prepared:
    """``net(y, 1, boundary="open")`` by the CPU kernel, without the checks that each call makes.

    They take several times as long as the kernel. ``net`` must not change from now on.
    """

    def __init__(self, net: UnrolledADMM, state: Any, parts: tuple[Any, ...]) -> None:
        from ..kernels.network import Reused, pack

        self.layers, self.state, self.span = list(net.layers), state, net.span
        self.matrices, self.plan, self.reach = parts
        self.reused = Reused(pack(self.matrices), {})
        self(state.y, None, None)  # compile now, and not when samples are waiting

    @classmethod
    @torch.no_grad()
    def of(cls, net: UnrolledADMM) -> "Prepared | None":
        """``None`` if the kernel alone is not all that ``net`` does."""
        layers, y = list(net.layers), torch.zeros(1, net.span, dtype=torch.float32)
        if type(net) is not UnrolledADMM or net.usage.scale or "repeats" in net.config:
            return None
        if not are_stock(layers, ThresholdStep):
            return None
        if not kernels.should_use_kernel("run_layers", y, net.atoms, saving=math.inf):
            return None
        state = enter(net, y, 1.0, y == 0, "open", None, None)[0]
        parts = folded(layers, state)
        return None if parts is None else cls(net, state, parts)

    @torch.no_grad()
    def precisions(self, spectrum: Tensor | None) -> Tensor | None:
        """``(layers, atoms, B)``, which stand for ``net``'s ``spectrum``, ``(B, F)``."""
        return atom_precisions(self.layers, replace(self.state, spectrum=spectrum), self.matrices)

    def __call__(self, y: Tensor, mask: Tensor | None, precisions: Tensor | None) -> Tensor:
        """``y`` is ``(B, N)`` in float32, near 0, and has lines across its gaps."""
        from ..kernels.network import Measured, Stack

        length, observed = y.shape[1], None if mask is None else mask.float()
        if (missing := self.span - length) > 0:
            y = extend(y, 0, missing, "open")
            observed = None if observed is None else extend(observed, 0, missing, "open")
        arguments = Measured(y, observed, None), self.matrices, precisions, self.plan
        return Stack(*arguments, "open", self.reach, self.reused).estimate(False)[:, :length]
