"""Signals as a network wants them: centred, without a steep trend, and in noise of one level."""

import inspect
from dataclasses import dataclass

import torch
from torch import Tensor

from ..core.gaps import bridged
from ..layers import UnrolledADMM
from ..noise import counts, level
from ..noise.profile import Profile
from ..noise.white import steep_slope, without_stuck_stretches


@dataclass(frozen=True)
class Steady:
    """A block ``(B, N)``, in the signals' units and with lines across its gaps.

    Attributes:
        values: for the network. Flat stretches stay flat where the level drifts.
        centred: for the gate. It lacks the offset that ``values`` then gathers.
        observed: ``False`` in gaps.
        level: the noise's level, which both are divided by.
        whole: the block with its trend; of counts, after Anscombe's transform.
    """

    values: Tensor
    centred: Tensor
    observed: Tensor
    level: Tensor | float
    whole: Tensor


class Steadier:
    """The way to and from ``Steady`` for some signals of ``length``, given their excerpt."""

    def __init__(self, part: Tensor, length: int, profile: Profile, trends: bool) -> None:
        self.profile, self.middle = profile, (length - 1) / 2
        self.lowest = part.nan_to_num(torch.inf).amin(1, keepdim=True)
        self.counts, self.drifts = bool(profile.counts.any()), bool(profile.drifts.any())
        self.reach = counts.REACH * self.counts + level.REACH * self.drifts
        part = counts.to_anscombe(part, profile)
        self.slope = steep_slope(part) * trends
        self.centre = part.nanmean(1, keepdim=True)
        self.excerpt = part - self._trend(0, part)

    def _trend(self, start: int, like: Tensor) -> Tensor:
        time = torch.arange(like.shape[1], dtype=like.dtype, device=like.device)
        return self.slope * (time + (start - self.middle))

    def steady(self, block: Tensor, start: int, offsets: bool) -> Steady:
        """``block`` has NaN gaps. With ``offsets``, the network does not mind a constant."""
        observed, trend = block.isfinite(), self._trend(start, block)
        flat = bridged(counts.to_anscombe(block, self.profile) - trend)
        values, centred = flat, flat - self.centre
        if not self.drifts:
            return Steady(values, centred, observed, 1.0, flat + trend)
        heard = torch.where(observed, centred, torch.nan)
        scale = level.track_level(without_stuck_stretches(heard), self.profile)
        values = level.levelled(centred, scale) if offsets else flat / scale
        return Steady(values, centred / scale, observed, scale, flat + trend)

    def restore(self, block: Tensor, steady: Steady, residual: Tensor) -> Tensor:
        """``block`` less the noise that ``residual`` is of ``steady``."""
        residual = steady.level * residual
        result = torch.where(steady.observed, block, steady.whole) - residual
        if not self.counts:
            return result
        as_counts = counts.from_anscombe(steady.whole - residual, block, self.profile)
        changed = self.profile.counts & ((residual != 0).any(1, keepdim=True) | ~steady.observed)
        return torch.where(changed, as_counts.maximum(self.lowest.fmin(block)), result)


def takes_spectrum(net: UnrolledADMM) -> bool:
    """A subclass may lack the argument."""
    return "spectrum" in inspect.signature(net.forward).parameters


def colour_for(net: UnrolledADMM, profile: Profile) -> tuple[Tensor, dict[str, Tensor]]:
    """The factor on ``profile.sigma`` that gives the network's σ, and its other arguments."""
    plateau = profile.plateau
    if not profile.coloured.any() or not takes_spectrum(net):
        return plateau.sqrt(), {}
    return plateau.sqrt(), {"spectrum": (profile.shape / plateau).to(net.atoms.device)}
