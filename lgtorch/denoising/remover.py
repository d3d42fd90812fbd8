"""Taking the noise out of a block of signals: the network, gaps, and the blend."""

import copy
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ..core.geometry import Boundary
from ..layers import UnrolledADMM
from ..noise.profile import Profile
from ..support.execution import widest_dtype
from . import blend
from .joint import Axes, mixed, principal_axes
from .prediction import correction, error_filter
from .rates import at_ratio, ratio_for, reach_at
from .settings import Settings
from .steady import Steadier, Steady, colour_for

# float32 rounds a sample this many σ from the centre by σ/100. Beyond it we use float64.
WIDEST_IN_FLOAT32 = 1e5
SHORTEST_JOINT = 64  # samples

# Signals with their gaps filled -> what another method than the plain network takes from them
Candidate = Callable[[Tensor, Boundary], Tensor]


class Remover:
    """For a group of signals of ``length``. With ``settings.joint`` they are one recording."""

    def __init__(
        self, net: UnrolledADMM, steadier: Steadier, settings: Settings, length: int
    ) -> None:
        self.net, self.steadier, self.profile = net, steadier, steadier.profile
        self.strength, self.ratio = settings.strength, ratio_for(net, settings.rate)
        self.sigma = self.strength * self.profile.sigma
        self.inverse_sigma = 1 / torch.where(self.sigma > 0, self.sigma, torch.inf)
        measures = settings.sigma is None and not net.is_exact and net.usage.scale is None
        self.windows = blend.windows_for(length) if measures else []
        self.joint = settings.joint and len(self.sigma) > 1 and length >= SHORTEST_JOINT
        self.blends, self.length = bool(self.windows or self.joint), length
        self.axes: list[Axes] = []
        self.weights: Tensor | None = None
        self.lines: Tensor | None = None
        self.gap_lines: Tensor | None = None
        self.reach = max(reach_at(net, self.ratio) + 1, blend.REACH * bool(self.windows))
        self.reach += steadier.reach + blend.TAPS * self.blends
        self._taps: dict[int, np.ndarray | None] = {}

    @property
    def others(self) -> list[Candidate]:
        gates: list[Candidate] = [partial(self._gate, size) for size in self.windows]
        return gates + [partial(self._joint_residual, axes) for axes in self.axes]

    def portable(self) -> "Remover":
        """A copy that is small enough to send: without the excerpt, and to be given a ``net``."""
        for row in range(len(self.sigma)):
            self._taps_for(row)
        twin = copy.copy(self)
        twin.steadier = copy.copy(self.steadier)
        del twin.net, twin.steadier.excerpt
        return twin

    def steady(self, block: Tensor, start: int) -> Steady:
        return self.steadier.steady(block, start, self.net.passthrough > 0)

    def denoise(self, block: Tensor, start: int, boundary: Boundary) -> Tensor:
        """Unless ``fit_blend`` was called, the weights of the blend are chosen on this block."""
        steady = self.steady(block, start)
        if self.blends and self.weights is None:
            residual = self.fit_blend(steady, boundary)
        else:
            residual = self._blended(steady, [self._own_residual(steady, boundary)], boundary)
        if self.lines is not None and self.lines.any():
            tones = blend.filtered((residual * steady.observed)[None], self.lines, boundary)
            residual = residual - tones * steady.observed
        return self.steadier.restore(block, steady, residual)

    def fit_blend(self, steady: Steady, boundary: Boundary) -> Tensor:
        """Set the weights and the lines to give back. Returns the blended residual."""
        first, unit = self._own_residual(steady, boundary), steady.observed * self.inverse_sigma
        signs = blend.signs_for(steady.values, self.joint)
        if self.joint:
            found = principal_axes(
                (steady.centred - first) * self.inverse_sigma, first * unit, self.profile.shape
            )
            self.axes = list(found)
            signs = mixed(found[0].back, signs)
        probe = self.profile.colour(signs) * steady.observed
        nudge = blend.NUDGE * self.sigma * probe
        nudged = replace(steady, values=steady.values + nudge, centred=steady.centred + nudge)
        plain = self._candidates(steady, first, boundary)
        other = self._candidates(nudged, self._own_residual(nudged, boundary), boundary)
        stacks = (torch.stack(residuals, 1) * unit[:, None] for residuals in (plain, other))
        self.weights = blend.best_weights(
            next(stacks), next(stacks), probe, self.profile, self.joint, self.length
        )
        if not self.windows:
            return self._blended(steady, plain, boundary)
        self.gap_lines = blend.line_gains(first * unit, self.profile)
        residual = self._blended(steady, plain, boundary)
        self.lines = blend.line_gains(residual * unit, self.profile)
        return residual

    def _blended(self, steady: Steady, known: list[Tensor], boundary: Boundary) -> Tensor:
        """``known`` has the network's residual, and may have the others' too."""
        residual = first = known[0]
        if self.gap_lines is not None and not steady.observed.all():
            # Gaps are the network's alone, so the tones that it takes away are drawn through them.
            tones = blend.filtered((first * steady.observed)[None], self.gap_lines, boundary)
            residual = residual - tones * ~steady.observed
        if self.weights is None:
            return residual
        weights = self.weights.permute(2, 0, 1)
        if not (used := [k for k in range(1, len(weights)) if weights[k].any()]):
            return residual
        others = [
            known[k] if len(known) > 1 else self._run(self.others[k - 1], steady, first, boundary)
            for k in used
        ]
        gains = torch.stack([weights[k] for k in used])
        change = blend.weighted(torch.stack(others) - first, gains, boundary)
        return residual + change * steady.observed

    def _candidates(self, steady: Steady, first: Tensor, boundary: Boundary) -> list[Tensor]:
        return [first, *(self._run(other, steady, first, boundary) for other in self.others)]

    def _run(self, other: Candidate, steady: Steady, first: Tensor, boundary: Boundary) -> Tensor:
        """In gaps it is shown what the network filled in, and changes nothing."""
        filled = torch.where(steady.observed, steady.centred, steady.centred - first)
        return torch.where(steady.observed, other(filled, boundary), first)

    def _gate(self, size: int, y: Tensor, boundary: Boundary) -> Tensor:
        return blend.gated(y, self.sigma, self.profile, size, boundary)

    def _joint_residual(self, axes: Axes, y: Tensor, boundary: Boundary) -> Tensor:
        profile, shares = self.profile, axes.there.square()
        if profile.coloured.any():
            shape = mixed(shares / shares.sum(1, keepdim=True), profile.shape)
            profile = replace(profile, shape=shape)
        rows = mixed(axes.there, y * self.inverse_sigma)
        residual = self._network(rows, None, torch.ones_like(self.sigma), profile, boundary)
        return self.sigma * mixed(axes.back, residual)

    def _own_residual(self, steady: Steady, boundary: Boundary) -> Tensor:
        mask = None if steady.observed.all() else steady.observed
        residual = self._network(steady.values, mask, self.sigma, self.profile, boundary)
        if mask is not None and self.net.config.get("residual") and not self.net.usage.scale:
            self._predict_gaps(residual, steady, self.sigma * self.profile.plateau.sqrt())
        return residual

    def _network(
        self, values: Tensor, mask: Tensor | None, sigma: Tensor, profile: Profile, ends: Boundary
    ) -> Tensor:
        return network_residual(
            self.net, values, mask, sigma, profile, ends, self.ratio, self.strength
        )

    def _taps_for(self, row: int) -> np.ndarray | None:
        if row not in self._taps:
            floor = self.sigma * self.profile.plateau.sqrt() * self.profile.coloured
            self._taps[row] = error_filter(self.steadier.excerpt[row], float(floor[row]))
        return self._taps[row]

    def _predict_gaps(self, residual: Tensor, steady: Steady, sigma: Tensor) -> None:
        for row in (~steady.observed).any(1).nonzero()[:, 0].tolist():
            if (taps := self._taps_for(row)) is not None:
                estimate, gaps = steady.values[row] - residual[row], ~steady.observed[row]
                residual[row] -= correction(estimate, gaps, taps, float(sigma[row]))


def network_residual(
    net: UnrolledADMM,
    values: Tensor,
    mask: Tensor | None,
    sigma: Tensor,
    profile: Profile,
    ends: Boundary,
    ratio: Fraction,
    strength: float,
) -> Tensor:
    """What ``net`` takes from ``values``. ``strength`` serves one that takes no ``sigma``."""
    device, scales_itself = net.atoms.device, bool(net.usage.scale)
    factor, colour = colour_for(net, profile)
    sigma, (low, high) = sigma * factor, values.aminmax(dim=1, keepdim=True)
    centre = low / 2 + high / 2 if net.passthrough or scales_itself else torch.zeros_like(low)
    peak = torch.maximum(high - centre, centre - low)
    scale = peak if scales_itself else torch.maximum(sigma, 1e-15 * peak)
    scale = torch.where(scale > 0, scale, 1)
    wide = net.is_exact or ((peak > WIDEST_IN_FLOAT32 * scale) & (sigma > 0)).any()
    dtype = widest_dtype(device) if wide else torch.float32
    y, level = ((part / scale).to(dtype).to(device) for part in (values - centre, sigma))
    told, mask = None if scales_itself else level, None if mask is None else mask.to(device)
    with torch.no_grad():
        estimate = at_ratio(net, ratio)(y, told, mask=mask, boundary=ends, **colour)
    residual = scale * (y - estimate).to(values.device).to(values.dtype)
    if scales_itself:
        return strength * (residual + centre if net.usage.drift else residual)
    return residual
