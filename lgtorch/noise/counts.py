"""Poisson-Gaussian noise, whose variance grows with the signal, and Anscombe's transform of it."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from .anscombe import SHIFT, anscombe, inverse_anscombe
from .level import Level
from .level_features import COARSEST, HOP, difference
from .rows import Rows
from .spectra import known, median, moving_mean, ordered, standardised
from .white import quantisation

# The signal's height explains the level if it leaves at most this share of the log level's
# variance, and at most this deviation.
UNEXPLAINED, MISFIT = 0.2, 0.3
HALF = 64  # the root's bias is measured over twice this many samples to either side
REACH = 4 * HALF
AROUND, OFTEN = 12, 0.1  # samples to either side; the share of them that are 0
FEW = 1.0  # counts a sample


@dataclass(frozen=True)
class Counts(Rows):
    """The level at a value ``x`` is ``sqrt((x − zero)/span)``, and one count is worth ``gain``.

    Each is ``(B, 1)``. A ``gain`` of 0 stands for a signal that is not counts.
    """

    gain: Tensor
    zero: Tensor
    span: Tensor

    @classmethod
    def none(cls, like: Tensor) -> "Counts":
        zero = like.new_zeros(len(like), 1)
        return cls(zero, zero, 1 + zero)

    @property
    def found(self) -> Tensor:
        return self.gain > 0


def to_anscombe(y: Tensor, counts: Counts) -> Tensor:
    """``∫ dy / level(y)`` for the signals that are counts. Below ``zero`` it goes on as a line."""
    if not counts.found.any():
        return y
    knee = _knee(counts)
    evened = anscombe((y - counts.zero) / counts.span / knee, 1.0)
    return torch.where(counts.found, counts.span * knee.sqrt() * (evened + 2), y)


def from_anscombe(estimate: Tensor, y: Tensor, counts: Counts) -> Tensor:
    """The mean counts that ``estimate`` is the root of, given the noisy ``y`` with its NaN gaps.

    Where counts are too few for the inverse to be exact, the result is scaled to keep their local
    total.
    """
    knee, observed = _knee(counts), (y - counts.zero) / counts.span
    evened = estimate / counts.span / knee.sqrt() - 2
    height = knee * inverse_anscombe(evened, anscombe(observed / knee, 1.0), 1.0, _local)
    found, wanted = _local(height.clamp(min=0) + 0 * y), _local(observed).clamp(min=0)
    few = 1 / (1 + (found / (FEW * counts.gain / counts.span)) ** 2)
    ratio = (wanted / found).nan_to_num(1, 1).clamp(max=2)
    scaled = height * (1 + few * (ratio - 1))
    # Counts are never below their zero. A signal that is, as a signed rate, is left to the line.
    below = _local((observed / knee).clamp(max=0)).square().clamp(max=1)
    return counts.zero + counts.span * torch.lerp(scaled, height, below)


def _local(values: Tensor) -> Tensor:
    return moving_mean(moving_mean(values, HALF), HALF).nan_to_num()


def _knee(counts: Counts) -> Tensor:
    return torch.where(counts.found, SHIFT * counts.gain / counts.span, 1)


def few_counts(y: Tensor) -> Counts:
    """For signals that are often 0 and scatter as Poisson's law says."""
    unit, size = standardised(y)
    step, zero = quantisation(unit)[0] * size, ordered(y)[:, :1]
    counts = (y - zero) / step
    mean = counts.nanmean(1, keepdim=True)
    found = (step > 0) & ((counts < 0.5).sum(1, keepdim=True) > 0.05 * known(y))
    # For Poisson pairs, (a − b)²/(a + b) averages 1. In pulses it depends on the lag.
    for lag in (1, 2, 3):
        earlier, later = counts[:, :-lag], counts[:, lag:]
        scatter = ((later - earlier).square() / (later + earlier)).nanmean(1, keepdim=True)
        found &= (scatter - 1).abs() < 0.2
    # Lone marks would pass too, but they are never neighbours.
    pairs = (counts[:, 1:] * counts[:, :-1] > 0).sum(1, keepdim=True)
    found &= (pairs >= 3) & (counts > 1.5).any(1, keepdim=True)
    return Counts(step, zero, step * mean).where(found, Counts.none(y))


def without_sparse_stretches(y: Tensor) -> Tensor:
    """Where counts are often 0 they are quieter than any line says, also after the transform."""
    lowest = y.nan_to_num(torch.inf).amin(1, keepdim=True)
    dense = y.masked_fill(moving_mean((y == lowest).float(), AROUND) > OFTEN, torch.nan)
    return dense.where(known(dense) >= 2 * HALF, y)


def _unbiased(log_variance: Tensor, y: Tensor) -> Tensor:
    """The model shrinks the levels of the frames towards each other. The samples correct that."""
    ratios = difference(y, 4).square().unflatten(1, (-1, HOP)).nanmean(2) / log_variance.exp()
    usual = median(ratios.where(ratios > 0, torch.nan))
    return log_variance + moving_mean((ratios / usual).clamp(0.02, 6), 4).log().nan_to_num()


def fit_counts(y: Tensor, level: Level, certain: bool) -> Counts:
    """The line in the signal's height that the variance follows, if it does or is ``certain``."""
    drift, log_variance = level.drift, 2 * level.frames
    if not (certain or drift.found.any()):
        return Counts.none(y)
    padded = F.pad(without_sparse_stretches(y), (0, -y.shape[1] % COARSEST), value=torch.nan)
    unit = (padded - drift.scale.low) / drift.scale.size
    heights = unit.unflatten(1, (-1, HOP)).nanmean(2)
    heights = moving_mean(heights, 1) + 0 * heights
    lowest = heights.nan_to_num(torch.inf).amin(1, keepdim=True)
    # Each candidate is how far below the lowest height the variance would reach 0.
    depths = torch.logspace(-6, 2, 129, dtype=torch.float32, device=y.device)
    lines = ((heights - lowest).float()[:, None] + depths[:, None]).log()

    def fit(log_variance: Tensor) -> tuple[Tensor, Tensor]:
        """For each candidate, the log of its gain and its misfit."""
        excess = log_variance.float()[:, None] - lines
        gains = excess.nanmean(2, keepdim=True)
        return gains[..., 0], (excess - gains).square().nanmean(2)

    gains, misfits = fit(log_variance)
    misfit = misfits.amin(1, keepdim=True)
    best = fit(_unbiased(log_variance, unit))[1].nan_to_num(torch.inf).argmin(1, keepdim=True)

    size = drift.scale.size
    gain = gains.gather(1, best).exp() * drift.scale.roughness.square() * size
    zero = drift.scale.low + (lowest - depths[best]) * size + SHIFT * gain
    mean = y.nanmean(1, keepdim=True)
    explained = (misfit < UNEXPLAINED * misfits[:, -1:]) & (misfit < (2 * MISFIT) ** 2)
    found = drift.found & explained & (mean > zero)
    fitted = Counts(gain, zero, mean - zero).where(found, Counts.none(y))
    if not certain:
        return fitted
    # Where the signal is too flat to tell, counts start from 0.
    variance = ((2 * drift.mean).exp() * drift.scale.roughness.square() * size) * size
    plain = Counts(variance / mean, 0 * mean, mean)
    return plain.where(~found & (drift.scale.low >= 0) & (mean > 0), fitted)
