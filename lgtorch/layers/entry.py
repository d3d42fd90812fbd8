"""From a call's arguments to a network's first state, and from its estimate back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..core.geometry import Boundary, covering, extend, resized
from ..core.iteration import Consensus, Pairwise, State
from ..core.layout import laid_out
from ..support.checks import as_real, is_per_sample
from .layer import start_in
from .units import NoiseUnits


def enter(
    net: Any,
    y: Tensor,
    sigma: Any,
    mask: Tensor | None,
    boundary: Boundary | None,
    spectrum: Tensor | None,
    guide: Tensor | None,
) -> tuple[State, NoiseUnits, Callable[[Tensor], Tensor]]:
    """The first state, its units, and the way from an estimate to the caller's result."""
    if mask is not None and (net.config.get("agreement") != "consensus" or not net.geometry.plain):
        raise ValueError("only a network for signals, with consensus agreement, can fill gaps")
    if sigma is None and not net.is_exact and net.usage.scale is None:
        raise ValueError("sigma is needed: net(y, sigma). lg.denoise(y) estimates it for you")
    config, boundary = net.config, boundary or net.boundary
    layout, repeats = (
        (net.patch, config.get("stride", 1), config.get("channels")),
        config.get("repeats"),
    )
    rows, geometry = laid_out(y, len(net.atoms), boundary, *layout)
    if guide is not None and (geometry.plain or as_real(guide, "guide").shape != y.shape):
        raise ValueError(
            f"a guide is for images and volumes, and has the shape of y, {tuple(y.shape)}"
        )
    sigma, centre = None if net.is_exact else sigma, net.passthrough > 0
    units = NoiseUnits(
        rows,
        sigma,
        mask,
        per_sample=geometry.plain and is_per_sample(sigma, y.shape),
        centre=centre,
        usage=net.usage,
        repeats=repeats,
        boundary=boundary,
    )
    rows, given, precision = units.y, geometry, None
    trust = None if units.mask is None else units.mask.to(rows.dtype)
    if units.weighting:
        trust, precision = units.weighting.trust, units.weighting.precision
    if guide is not None:
        guide = rows + (guide - y).reshape(rows.shape).to(rows.dtype) / units.scale
    if not given.plain and not torch.compiler.is_exporting():
        rows = resized(rows, given, geometry := covering(given))
        guide = None if guide is None else resized(guide, given, geometry)
    elif given.plain and boundary == "open" and (missing := net.span - rows.shape[-1]) > 0:
        rows = extend(rows, 0, missing, boundary)
        trust = None if trust is None else extend(trust, 0, missing, boundary)
        precision = None if precision is None else extend(precision, 0, missing, boundary)
    state = start_in(geometry, rows, net.atoms, net.passthrough, None)
    state = replace(
        state, observed=trust, precision=precision, sigma=units.scale, x=guide, guide=guide
    )
    if spectrum is not None:
        state = replace(state, spectrum=units.for_each(spectrum))
    if net.is_exact:
        codes = net._layers()[0].step(*Consensus().subproblem(state, None)).codes
        state = Pairwise().start(state, codes)

    def restore(estimate: Tensor) -> Tensor:
        if geometry is not given:
            estimate = resized(estimate, geometry, given)
        return units.restore(estimate).reshape(y.shape)

    return state, units, restore
