"""Training the ``noise`` model, which finds the spectrum of a recording's noise."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from lgtorch.layers.estimator import NoiseEstimator
from lgtorch.noise import BANDS, band_features, pooling

from ..data.batches import draw_mask
from ..data.seeded import as_float
from ..simulate.noises import GRID, add_noise, draw_recording
from .base import HelperData, HelperTraining

# Power this far below the noise's peak is not worth getting right: 35 dB.
FLOOR = -3.5 * np.log(10)
GROUP = 8
LENGTHS = {128: 1, 256: 2, 512: 3, 1024: 4, 2048: 5, 3072: 4, 4096: 4, 8192: 5, 16384: 4, 32768: 1}


class Examples(NamedTuple):
    """The estimator's two inputs, and the two outputs that are wanted of it."""

    features: Tensor
    reference: Tensor
    power: Tensor
    spread: Tensor


def draw_examples(count: int, rng: Generator) -> Examples:
    """Signals of one random length, each under two noises."""
    odds = np.array(list(LENGTHS.values()))
    length = int(rng.choice(list(LENGTHS), p=odds / odds.sum()))
    cleans = [draw_recording(length, rng) for _ in range(-(-count // 2))]
    drawn = [add_noise(cleans[index // 2], rng) for index in range(count)]
    noisy, spectra, spread = map(np.array, zip(*drawn, strict=True))
    scale = noisy.std(1, keepdims=True)
    mask = draw_mask(noisy.shape, 0.12 * (length >= 1024), rng)
    mask[:, :64] = True
    power = as_float(spectra / scale**2) @ pooling(as_float(GRID), torch.tensor(BANDS))
    features = band_features(torch.from_numpy(np.where(mask, noisy / scale, np.nan)))
    return Examples(*features, (power + 1e-30).log(), as_float(spread))


class Estimating(HelperTraining):
    """Trains the noise estimator. Its error is the mean distance from the true spectrum, in dB."""

    def new_network(self) -> NoiseEstimator:
        return NoiseEstimator(*band_features(torch.zeros(1, 16))[0].shape[1:])

    def objective(self, batch: Examples) -> tuple[Tensor, Tensor]:
        power, spread = self.network(batch.features, batch.reference)
        floor = batch.power[:, np.searchsorted(BANDS, 0.01) :].amax(1, keepdim=True) + FLOOR
        errors = power.logaddexp(floor) - batch.power.logaddexp(floor)
        costs = errors.abs() - 0.15 * errors  # noise that is missed harms more than the reverse
        # The logarithm keeps signals that hide their noise from drowning those that do not.
        loss = (costs.mean(1) + 0.3).log().mean() + (spread - batch.spread).abs().mean()
        return loss, errors.abs().mean() * 10 / np.log(10)


class NoiseData(HelperData):
    """Synthetic signals in random coloured noise. With these the noise estimator is trained.

    Args:
        uses: how often each drawn batch is used, as drawing is slow.

    Examples:
        >>> from lgtorch_training import NoiseData
        >>> data = NoiseData(batch_size=16)
    """

    module = Estimating

    def draw(self, rng: Generator) -> Examples:
        return draw_examples(GROUP, rng)

    def make_batch(self, stage: str, index: int, rng: Generator) -> Any:
        groups = self.reused(-(-self.batch_size // GROUP), stage, index, rng)
        return Examples(*map(torch.cat, zip(*groups, strict=True)))
