"""Cleaning the latest samples of live signals, from short windows that end at the newest one."""

from dataclasses import replace

import torch
from torch import Tensor

from ..core.geometry import Boundary
from ..layers import UnrolledADMM
from ..layers.prepared import Prepared
from ..layers.units import own_reach
from ..noise import NoiseEstimate, Spectrum, counts, level
from ..noise.scatter import Bars
from .plan import Plan, apply
from .prior import WIDEST_IN_FLOAT32, Prior
from .rates import reach_at
from .settings import Settings
from .stabilise import Transform

# Each run of the network gives several samples. The last of them sees up to this many ahead, which
# is where looking further has almost stopped paying.
ENOUGH_AHEAD = 24
LONGEST_HOP = 512


class QuickPrior(Prior):
    """For very many calls on short windows, in noise of one shape: the kernel, with no checks."""

    def __init__(self, net: UnrolledADMM, rate: float | None, strength: float) -> None:
        super().__init__(net, rate, strength)
        self.prepared = Prepared.of(net) if self.ratio == 1 else None
        self.precisions: Tensor | None = None

    def expect(self, noise: Spectrum) -> None:
        """That of each channel. A call has the same number of windows of each."""
        if self.prepared:
            self.precisions = self.prepared.precisions(self.colour(noise).get("spectrum"))

    def residual(
        self, values: Tensor, mask: Tensor | None, sigma: Tensor, noise: Spectrum, ends: Boundary
    ) -> Tensor:
        if self.prepared and values.is_cpu and sigma.shape[1] == 1:
            unit = sigma * noise.plateau.sqrt()
            y = values - values[:, -1:] if self.net.passthrough else values
            y = (y / unit.where(unit > 0, torch.inf)).float()
            if y.abs().max() < WIDEST_IN_FLOAT32:
                own = self.precisions
                own = None if own is None else own.repeat_interleave(len(y) // own.shape[-1], -1)
                return unit * (y - self.prepared(y, mask, own))
        if values.shape[1] == 1:  # the network would take the first moment's channels for a column
            mask = None if mask is None else mask.expand(-1, 2)
            return super().residual(values.expand(-1, 2), mask, sigma, noise, ends)[:, :1]
        return super().residual(values, mask, sigma, noise, ends)


class Windows:
    """The ``hop`` samples from each multiple of ``hop`` on are cleaned together.

    Their window begins ``past`` samples before the first, and ends ``ahead`` samples from it.
    """

    def __init__(self, net: UnrolledADMM, settings: Settings, delay: int) -> None:
        self.prior = prior = QuickPrior(net, settings.rate, settings.strength)
        reach, own = reach_at(net, prior.ratio), own_reach(net.usage, net.config.get("repeats"))
        self.hop = min(max(delay**2 // (delay + ENOUGH_AHEAD), 1), LONGEST_HOP)
        self.ahead = min(delay + 1, self.hop + reach)
        span = int((net.span + own) / prior.ratio)
        self.past = min(max(span - self.ahead, span * 2 // 3, delay), reach)

    def tell(self, noise: NoiseEstimate | None, like: Tensor) -> None:
        """The noise of the signals ``like``. With ``None`` it is white, and its level followed."""
        told = noise or NoiseEstimate.white(like.new_ones(len(like)))
        self.noise = told = told.to(like)
        self.followed = told.drift.found | (noise is None)
        self.follows, self.reference = (
            bool(self.followed.any()),
            level.reference_spectrum(told.spectrum),
        )
        self.prior.expect(told.spectrum)
        self._last: tuple[int, Transform] | None = None

    def levels(self, histories: Tensor) -> Tensor:
        """The noise's deviation at the end of ``(C, K, N)`` samples, as ``(C, K)``."""
        count = histories.shape[1]
        evened = counts.to_anscombe(histories.flatten(0, 1), self.noise.counts.repeated(count))
        found = level.usual_level(evened, self.reference.repeat_interleave(count, 0))
        return found.view(-1, count).where(self.followed, self.noise.sigma)

    def cleaned(self, windows: Tensor, sigmas: Tensor, lowest: Tensor, highest: Tensor) -> Tensor:
        """``(C, K, N)`` samples with NaN gaps. ``sigmas`` are ``(C, K, 1)``, or one a sample.

        ``lowest`` and ``highest``, ``(C, K)``, are those of all samples up to each window's end.
        """
        plan = Plan(
            self._transform(windows.shape[1]), lowest.reshape(-1, 1), highest.reshape(-1, 1)
        )
        result = apply(plan, self.prior, windows.flatten(0, 1), 0, "open", sigmas.flatten(0, 1))
        return result.view(windows.shape)

    def _transform(self, count: int) -> Transform:
        """For ``count`` windows of each channel, which come with their own σ."""
        if self._last is None or self._last[0] != count:
            unit = Spectrum(torch.ones_like(self.noise.sigma), self.noise.spectrum.shape)
            bars = Bars(unit.sigma, unit.sigma)
            noise = replace(NoiseEstimate.steady(unit), counts=self.noise.counts, bars=bars)
            noise = noise.repeated(count)
            self._last = count, Transform(noise, self.prior.strength)
        return self._last[1]
