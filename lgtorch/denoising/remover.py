"""Taking the noise out of a block of signals: the network, gaps, and the blend."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..core.geometry import Boundary
from ..execution import widest_dtype
from ..layers import UnrolledADMM
from . import blend
from .prediction import correction, error_filter
from .rates import at_ratio, ratio_for, reach_at
from .settings import Settings
from .steady import Steadier, Steady, colour_for

# float32 rounds a sample this many σ from the centre by σ/100. Beyond it we use float64.
WIDEST_IN_FLOAT32 = 1e5


class Remover:
    """For a group of signals. ``windows`` are those of the gates to blend in, if any."""

    def __init__(
        self, net: UnrolledADMM, steadier: Steadier, settings: Settings, windows: list[int]
    ) -> None:
        self.net, self.steadier, self.profile = net, steadier, steadier.profile
        self.strength, self.windows = settings.strength, windows
        self.sigma, self.ratio = self.strength * self.profile.sigma, ratio_for(net, settings.rate)
        self.weights: Tensor | None = None
        self.lines: Tensor | None = None
        self.gap_lines: Tensor | None = None
        self.reach = max(reach_at(net, self.ratio) + 1, blend.REACH * bool(windows))
        self.reach += steadier.reach + blend.TAPS * bool(windows)
        self._taps: dict[int, np.ndarray | None] = {}

    def steady(self, block: Tensor, start: int) -> Steady:
        return self.steadier.steady(block, start, self.net.passthrough > 0)

    def denoise(self, block: Tensor, start: int, boundary: Boundary) -> Tensor:
        """Unless ``choose`` was called, the weights of the blend are chosen on this block."""
        steady = self.steady(block, start)
        if self.windows and self.weights is None:
            residual = self.choose(steady, boundary)
        else:
            residual = self._blended(steady, [self._network(steady, boundary)], boundary)
        if self.lines is not None and self.lines.any():
            tones = blend.filtered(residual * steady.observed, self.lines, boundary)
            residual = residual - tones * steady.observed
        return self.steadier.restore(block, steady, residual)

    def choose(self, steady: Steady, boundary: Boundary) -> Tensor:
        """Set the weights and the lines to give back. Returns the blended residual."""
        probe = blend.probe_for(steady.values, self.profile) * steady.observed
        nudge = blend.NUDGE * self.sigma * probe
        nudged = replace(steady, values=steady.values + nudge, centred=steady.centred + nudge)
        plain, other = (self._candidates(one, boundary) for one in (steady, nudged))
        unit = steady.observed / torch.where(self.sigma > 0, self.sigma, torch.inf)
        stacks = (torch.stack(residuals, 1) * unit[:, None] for residuals in (plain, other))
        self.weights = blend.best_weights(next(stacks), next(stacks), probe, self.profile)
        self.gap_lines = blend.line_gains(plain[0] * unit, self.profile)
        residual = self._blended(steady, plain, boundary)
        self.lines = blend.line_gains(residual * unit, self.profile)
        return residual

    def _blended(self, steady: Steady, known: list[Tensor], boundary: Boundary) -> Tensor:
        """``known`` has the network's residual, and may have the gates' too."""
        residual = first = known[0]
        if self.gap_lines is not None and not steady.observed.all():
            # Gaps are the network's alone, so the tones that it takes away are drawn through them.
            tones = blend.filtered(first * steady.observed, self.gap_lines, boundary)
            residual = residual - tones * ~steady.observed
        for index, size in enumerate(self.windows, 1):
            if self.weights is not None and self.weights[..., index].any():
                own = known[index] if known[1:] else self._gate(steady, first, size, boundary)
                change = blend.weighted(own - first, self.weights[..., index], boundary)
                residual = residual + change * steady.observed
        return residual

    def _candidates(self, steady: Steady, boundary: Boundary) -> list[Tensor]:
        first = self._network(steady, boundary)
        return [first, *(self._gate(steady, first, size, boundary) for size in self.windows)]

    def _gate(self, steady: Steady, first: Tensor, size: int, boundary: Boundary) -> Tensor:
        """In gaps the gate is shown what the network filled in, and changes nothing."""
        filled = torch.where(steady.observed, steady.centred, steady.centred - first)
        residual = blend.gated(filled, self.sigma, self.profile, size, boundary)
        return torch.where(steady.observed, residual, first)

    def _network(self, steady: Steady, boundary: Boundary) -> Tensor:
        net, values, device = self.net, steady.values, self.net.atoms.device
        factor, colour = colour_for(net, self.profile)
        sigma, (low, high) = self.sigma * factor, values.aminmax(dim=1, keepdim=True)
        scales_itself = net.usage.scale is not None
        centre = low / 2 + high / 2 if net.passthrough or scales_itself else torch.zeros_like(low)
        peak = torch.maximum(high - centre, centre - low)
        scale = peak if scales_itself else torch.maximum(sigma, 1e-15 * peak)
        scale = torch.where(scale > 0, scale, 1)
        wide = net.is_exact or ((peak > WIDEST_IN_FLOAT32 * scale) & (sigma > 0)).any()
        dtype = widest_dtype(device) if wide else torch.float32
        y, level = ((part / scale).to(dtype).to(device) for part in (values - centre, sigma))
        mask = None if steady.observed.all() else steady.observed.to(device)
        with torch.no_grad():
            told = None if scales_itself else level
            estimate = at_ratio(net, self.ratio)(y, told, mask=mask, boundary=boundary, **colour)
        residual = scale * (y - estimate).to(values.device).to(values.dtype)
        if scales_itself:
            return self.strength * (residual + centre if net.usage.drift else residual)
        if mask is not None and net.config.get("residual", False):
            self._predict_gaps(residual, steady, sigma)
        return residual

    def _predict_gaps(self, residual: Tensor, steady: Steady, sigma: Tensor) -> None:
        for row in (~steady.observed).any(1).nonzero()[:, 0].tolist():
            if row not in self._taps:
                signal = self.steadier.excerpt[row]
                self._taps[row] = error_filter(signal, float((sigma * self.profile.coloured)[row]))
            if (taps := self._taps[row]) is not None:
                estimate, gaps = steady.values[row] - residual[row], ~steady.observed[row]
                residual[row] -= correction(estimate, gaps, taps, float(sigma[row]))
