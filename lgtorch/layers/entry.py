"""From a call's arguments to a network's first state, and from its estimate back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..core.geometry import Boundary, extend
from ..core.grid import Grid, laid_out
from ..core.iteration import Consensus, Pairwise, State
from ..support.checks import as_real, as_signals
from .layer import start_in
from .units import NoiseUnits


def enter(
    net: Any,
    y: Tensor,
    sigma: Any,
    mask: Tensor | None,
    boundary: Boundary | None,
    spectrum: Tensor | None,
) -> tuple[State, NoiseUnits, Callable[[Tensor], Tensor]]:
    """The first state, its units, and the way from an estimate to the caller's result."""
    if mask is not None and (net.config.get("agreement") != "consensus" or net.patch):
        raise ValueError("only a network for signals, with consensus agreement, can fill gaps")
    if sigma is None and not net.is_exact and net.usage.scale is None:
        raise ValueError("sigma is needed: net(y, sigma). lg.denoise(y) estimates it for you")
    y, boundary = as_real(y, "y") if net.patch else as_signals(y), boundary or net.boundary
    stride, repeats = net.config.get("stride", 1), net.config.get("repeats")
    rows, geometry = laid_out(y, len(net.atoms), boundary, net.patch, stride)
    sigma, centre = None if net.is_exact else sigma, net.passthrough > 0
    units = NoiseUnits(
        rows, sigma, mask, centre=centre, usage=net.usage, repeats=repeats, boundary=boundary
    )
    rows, mask, given = units.y, units.mask, geometry
    if isinstance(given, Grid) and not torch.compiler.is_exporting():
        rows = given.resized(rows, geometry := given.covering())
    elif not net.patch and boundary == "open" and (missing := net.span - rows.shape[-1]) > 0:
        rows = extend(rows, 0, missing, boundary)
        mask = None if mask is None else extend(mask, 0, missing, boundary)
    state = replace(start_in(geometry, rows, net.atoms, net.passthrough, mask), sigma=units.scale)
    if spectrum is not None:
        state = replace(state, spectrum=units.for_each(spectrum))
    if net.is_exact:
        codes = net._layers()[0].step(*Consensus().subproblem(state, None)).codes
        state = Pairwise().start(state, codes)

    def restore(estimate: Tensor) -> Tensor:
        if isinstance(geometry, Grid) and isinstance(given, Grid) and geometry is not given:
            estimate = geometry.resized(estimate, given)
        return units.restore(estimate).reshape(y.shape)

    return state, units, restore
