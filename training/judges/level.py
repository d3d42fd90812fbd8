"""Training the ``noise-level`` model, which finds how the noise's level varies along a signal."""

from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from scipy.fft import next_fast_len
from torch import Tensor

from lgtorch.layers.level import LevelEstimator
from lgtorch.noise.level_features import COARSEST, HOP, level_features, scale_of

from ..data.batches import draw_mask
from ..simulate.levels import draw_subject, record
from ..simulate.mixture import between
from .base import HelperData, HelperTraining

# The odds of each length. Signals are cut to anywhere above the one before.
LENGTHS = {256: 3, 512: 4, 1024: 4, 2048: 4, 4096: 3, 8192: 2, 16384: 1}
SHORTEST, GROUP = 16, 8192  # samples of a signal; and of those that are drawn together
# A level serves if its squared error, with this added, is below this share of its own variance.
NEGLIGIBLE, BETTER = 0.008, 0.7


class Examples(NamedTuple):
    """The estimator's inputs, and the log level of each frame."""

    fine: Tensor
    coarse: Tensor
    present: Tensor
    level: Tensor


def draw_examples(size: int, rng: Generator) -> Examples:
    """Signals of up to ``size`` samples, each in two noises."""
    y, levels = np.full((2, max(GROUP // size, 2), size), np.nan)
    for row in range(0, len(y), 2):
        length = next_fast_len(int(between(SHORTEST if size == COARSEST else size / 2, size, rng)))
        clean, audible = draw_subject(length, rng)
        for twin in (row, row + 1):
            y[twin, :length], levels[twin, :length] = record(clean, audible, rng)
    mask = draw_mask(y.shape, 0.08, rng)
    mask &= rng.random(y.shape) > rng.uniform(0, 0.8, (len(y), 1)) * (
        rng.random((len(y), 1)) < 0.05
    )
    mask[:, :4] = True
    noisy = torch.from_numpy(np.where(mask, y, np.nan))
    scale = scale_of(noisy)
    level = (torch.from_numpy(levels) / (scale.size * scale.roughness)).log()
    level = level.unflatten(1, (-1, HOP)).nanmean(2).nan_to_num().float()
    return Examples(*level_features(noisy, scale), level)


class Levelling(HelperTraining):
    """Trains the estimator. Its error is the RMS distance from the shape of the log level."""

    def new_network(self, data: Any) -> LevelEstimator:
        example = level_features(y := torch.zeros(1, 16), scale_of(y))
        return LevelEstimator(example.fine.shape[1], example.coarse.shape[1])

    def objective(self, batch: list[Examples]) -> tuple[Tensor, Tensor]:
        loss, error = torch.stack([torch.stack(self._of_group(one)) for one in batch]).mean(0)
        return loss, error

    def _of_group(self, batch: Examples) -> tuple[Tensor, Tensor]:
        found, odds, _ = self.network(batch.fine, batch.coarse, batch.present)
        weights = batch.present[:, 0] / batch.present.sum(2)

        def mean(values: Tensor) -> Tensor:
            return (weights * values).sum(1, keepdim=True)

        def centred(values: Tensor) -> Tensor:
            return values - mean(values)

        variance, misses = mean(centred(batch.level).square()), centred(found - batch.level)
        error = mean(misses.square())
        # Where the level is even, it is enough for the gate to say so.
        shape = (error + 0.02).log() * torch.where(variance > 1e-6, 1, 0.25)
        size = (mean(found - batch.level).abs() + 0.3).log()
        serves = (error.detach() + NEGLIGIBLE < BETTER * variance).float()
        gate = F.binary_cross_entropy_with_logits(odds, serves)
        gated = centred(odds.sigmoid() * found - batch.level).detach()
        return shape.mean() + 0.2 * size.mean() + gate, mean(gated.square()).sqrt().mean()


class LevelData(HelperData):
    """Synthetic signals in noise whose level may vary, for the ``noise-level`` model.

    A batch has ``batch_size`` groups of about 8,000 samples each.

    Args:
        uses: how often each drawn group is used, as drawing is slow.

    Examples:
        >>> from lgtorch_training import LevelData
        >>> data = LevelData(batch_size=4)
    """

    module = Levelling

    def draw(self, stage: str, rng: Generator) -> Examples:
        odds = np.array(list(LENGTHS.values()))
        return draw_examples(int(rng.choice(list(LENGTHS), p=odds / odds.sum())), rng)

    def make_batch(self, stage: str, index: int, rng: Generator) -> Any:
        return self.reused(self.batch_size, stage, index, rng)
