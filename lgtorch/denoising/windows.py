"""Cleaning the latest samples of live signals, from short windows that end at the newest one."""

from dataclasses import replace

import torch
from torch import Tensor

from ..core.gaps import bridged
from ..layers import UnrolledADMM
from ..layers.prepared import Prepared
from ..layers.units import own_reach
from ..noise import counts, level
from ..noise.profile import Profile
from .rates import ratio_for, reach_at
from .remover import WIDEST_IN_FLOAT32, network_residual
from .settings import Settings
from .steady import colour_for

# Each run of the network gives several samples. The last of them sees up to this many ahead, which
# is where looking further has almost stopped paying.
ENOUGH_AHEAD = 24
LONGEST_HOP = 512


class Windows:
    """The ``hop`` samples from each multiple of ``hop`` on are cleaned together.

    Their window begins ``past`` samples before the first, and ends ``ahead`` samples from it.
    """

    def __init__(self, net: UnrolledADMM, settings: Settings, delay: int) -> None:
        self.net, self.strength = net, settings.strength
        self.ratio = ratio_for(net, settings.rate)
        reach, own = reach_at(net, self.ratio), own_reach(net.usage, net.config.get("repeats"))
        self.hop = min(max(delay**2 // (delay + ENOUGH_AHEAD), 1), LONGEST_HOP)
        self.ahead = min(delay + 1, self.hop + reach)
        span = int((net.span + own) / self.ratio)
        self.past = min(max(span - self.ahead, span * 2 // 3, delay), reach)
        self.prepared = Prepared.of(net) if self.ratio == 1 else None

    def tell(self, profile: Profile | None, like: Tensor) -> None:
        """The noise of the signals ``like``. With ``None`` it is white, and its level followed."""
        if profile is None:
            profile = Profile.white(like.new_ones(len(like)))
            profile = replace(profile, reference_spectrum=1 + profile.reference_spectrum)
        self.profile = profile = profile.beside(like)
        self.counts, self.drifts = bool(profile.counts.any()), bool(profile.drifts.any())
        self.factor, colour = colour_for(self.net, profile)
        spectrum = colour.get("spectrum")
        self.precisions = self.prepared.precisions(spectrum) if self.prepared else None

    def levels(self, histories: Tensor) -> Tensor:
        """The noise's deviation at the end of ``(C, K, N)`` samples, as ``(C, K)``."""
        profile = self._for_each(histories.shape[1])
        evened = counts.to_anscombe(histories.flatten(0, 1), profile)
        found = level.usual_level(evened, profile.reference_spectrum)
        return found.where(profile.drifts, profile.sigma).view(histories.shape[:2])

    def cleaned(self, windows: Tensor, sigmas: Tensor) -> Tensor:
        """``(C, K, N)`` samples with NaN gaps, whose noise has the deviations ``(C, K)``."""
        count, rows = windows.shape[1], windows.flatten(0, 1)
        gaps = rows.isnan()
        mask, sigmas = ~gaps if gaps.any() else None, self.strength * sigmas
        values = counts.to_anscombe(rows, self._for_each(count)) if self.counts else rows
        values = values if mask is None else bridged(values)
        result = values - self._residual(values, mask, sigmas)
        if self.counts and self.strength:
            profile = self._for_each(count)
            result = counts.from_anscombe(result, rows, profile).where(profile.counts, result)
        elif self.counts:
            result = bridged(rows)
        return result.view(windows.shape)

    def _residual(self, values: Tensor, mask: Tensor | None, sigmas: Tensor) -> Tensor:
        count = sigmas.shape[1]
        if self.prepared and values.is_cpu:
            unit = (self.factor * sigmas).view(-1, 1)
            y = values - values[:, -1:] if self.net.passthrough else values
            y = (y / unit.where(unit > 0, torch.inf)).float()
            if y.abs().max() < WIDEST_IN_FLOAT32:
                own = self.precisions
                own = None if own is None else own.repeat_interleave(count, -1)
                return unit * (y - self.prepared(y, mask, own))
        noise = sigmas.reshape(-1, 1), self._for_each(count)
        return network_residual(self.net, values, mask, *noise, "open", self.ratio, self.strength)

    def _for_each(self, count: int) -> Profile:
        if count == 1:
            return self.profile
        return Profile.combine(lambda part: part.repeat_interleave(count, 0), [self.profile])
