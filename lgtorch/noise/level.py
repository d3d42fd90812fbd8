"""Non-stationary noise: a level for each sample, as the ``noise-level`` model finds it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.gaps import bridged
from ..models import shipped_on
from ..support.execution import full_precision
from .colour import Spectrum, in_bins
from .level_features import COARSEST, HOP, Scale, level_features, scale_of
from .rows import Rows
from .spectra import by_degrees, closed, known, powers, quantiles
from .white import steep_slope, without_stuck_stretches

REACH = 9 * COARSEST  # no level depends on samples further away
# Between these chances that a varying level serves better, it goes from ignored to followed.
BELIEVED = 0.5, 0.9
DOUBT = 200  # over the number of samples, this comes off the log odds: few can mislead
WINDOW, QUIET = 32, 0.3  # samples in a frame; the share of frames that a signal leaves alone
# A bin with less of the noise than this share of the plateau may hold anything else instead.
WEAKEST = 0.03


@dataclass(frozen=True)
class Drift(Rows):
    """All that is global about a varying level, so that ``level_in`` needs only a piece.

    Attributes:
        weight: ``(B, 1)``, the share of the log level that is followed; 0 for a steady one.
        mean: ``(B, 1)``, of the model's log level.
        scale, summary: what the model is told of the whole signal.
    """

    weight: Tensor
    mean: Tensor
    scale: Scale
    summary: Tensor

    @classmethod
    def none(cls, like: Tensor) -> "Drift":
        zero, one = like.new_zeros(len(like), 1), like.new_ones(len(like), 1)
        width = shipped_on("noise-level", torch.device("cpu")).to_summary.out_features
        return cls(zero, zero, Scale(zero, one, one), zero.float().expand(-1, width))

    @property
    def found(self) -> Tensor:
        return self.weight > 0

    def level_in(self, y: Tensor) -> Tensor:
        """The noise's deviation over its usual one, in a piece that starts at a whole frame."""
        return self.relative(_run_model(y, self.scale, self.summary)[0].to(y.dtype), y.shape[1])

    def relative(self, log_level: Tensor, length: int) -> Tensor:
        """The same, from the model's log level of each frame."""
        frames = F.pad((self.weight * (log_level - self.mean))[:, None], (1, 1), "replicate")
        smooth = (frames[..., :-2] + 2 * frames[..., 1:-1] + frames[..., 2:]) / 4
        return F.interpolate(smooth, scale_factor=HOP, mode="linear")[:, 0, :length].exp()


class Level(NamedTuple):
    """The model's reading of whole signals.

    Attributes:
        drift: with the weight that the model's own confidence gives it.
        frames: ``(B, frames)``, the log level, in units of the signal's roughness.
    """

    drift: Drift
    frames: Tensor


def find_level(y: Tensor) -> Level:
    """Of ``(B, N)`` signals with NaN gaps."""
    scale = scale_of(y)
    frames, odds, summary, present = _run_model(y, scale, None)
    mean = (frames * present).sum(1, keepdim=True) / present.sum(1, keepdim=True)
    weight = by_degrees((odds - DOUBT / known(y)).sigmoid(), *BELIEVED)
    return Level(Drift(weight.to(y.dtype), mean.to(y.dtype), scale, summary), frames.to(y.dtype))


def _run_model(y: Tensor, scale: Scale, summary: Tensor | None) -> tuple[Tensor, ...]:
    features = level_features(without_stuck_stretches(y), scale)
    with torch.no_grad(), full_precision(y.device):
        return *shipped_on("noise-level", y.device)(*features, summary), features.present[:, 0]


def levelled(y: Tensor, level: Tensor) -> Tensor:
    """``∫ dy / level``, whose noise is even. Unlike ``y / level``, it keeps flat stretches flat."""
    flat = bridged(y - steep_slope(y) * torch.arange(y.shape[1], device=y.device))
    flat, weight = flat - flat.mean(1, keepdim=True), 1 / level
    even = flat * weight - F.pad((flat[:, :-1] * weight.diff()).cumsum(1), (1, 0))
    return even.masked_fill(y.isnan(), torch.nan)


def reference_spectrum(spectrum: Spectrum) -> Tensor:
    """The shape in the bins of ``usual_level``, and 0 in those that hold too little noise."""
    shape = in_bins(spectrum.shape, WINDOW)[:, 1:-1]
    return shape * (shape >= WEAKEST * spectrum.plateau)


def usual_level(y: Tensor, reference: Tensor) -> Tensor:
    """``(B, 1)``: the σ of noise whose spectrum is known, in a few operations. 0 if it is unknown.

    Each bin's power is taken from its quieter frames. The bins that do not stand out are averaged.
    """
    y = closed(without_stuck_stretches(y))
    size = quantiles(y.diff().abs(), [0.75])
    quiet = quantiles(powers((y - y[:, :1]) / size, WINDOW), [QUIET])[..., 0]
    by_bin = (quiet / -math.log(1 - QUIET) / reference).where(reference > 0, torch.nan)
    trust = (8 * (1.6 * quantiles(by_bin, [0.3]) / by_bin).log()).sigmoid()
    level = (trust * by_bin).nansum(1, keepdim=True) / trust.nansum(1, keepdim=True)
    return (size * level.sqrt().clamp(max=3)).nan_to_num()  # clean steps have a size of 0
