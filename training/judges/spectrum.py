"""Training the ``noise`` model, which finds the spectrum of a recording's noise."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from lgtorch.layers.estimator import NoiseEstimator
from lgtorch.noise import BANDS, band_features, pooling, spectrograms

from ..data.batches import draw_mask
from ..data.seeded import as_float
from ..simulate.noises import GRID, add_noise, draw_recording
from .base import HelperData, HelperTraining

# Power this far below the noise's peak is not worth getting right: 35 dB.
FLOOR = -3.5 * np.log(10)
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
    features = band_features(spectrograms(torch.from_numpy(np.where(mask, noisy / scale, np.nan))))
    return Examples(*features, (power + 1e-30).log(), as_float(spread))


def misses(found: Tensor, true: Tensor) -> Tensor:
    """The differences of two log spectra, as far as they matter."""
    floor = true[:, np.searchsorted(BANDS, 0.01) :].amax(1, keepdim=True).clamp(min=-14) + FLOOR
    return found.logaddexp(floor) - true.logaddexp(floor)


def cost_of(errors: Tensor, lean: Tensor | float) -> Tensor:
    """The logarithm keeps signals that hide their noise from drowning those that do not."""
    return ((errors.abs() + lean * errors).mean(1) + 0.3).log()


class Estimating(HelperTraining):
    """Trains the noise estimator. Its error is the mean distance from the true spectrum, in dB."""

    def new_network(self, data: Any) -> NoiseEstimator:
        return NoiseEstimator(*band_features(spectrograms(torch.zeros(1, 16)))[0].shape[1:])

    def objective(self, batch: Examples) -> tuple[Tensor, Tensor]:
        power, spread = self.network(batch.features, batch.reference)
        errors = misses(power, batch.power)
        # Noise that is missed harms more than the reverse.
        loss = cost_of(errors, -0.15).mean() + (spread - batch.spread).abs().mean()
        return loss, errors.abs().mean() * 10 / np.log(10)


class NoiseData(HelperData):
    """Synthetic signals in random coloured noise. With these the noise estimator is trained.

    Args:
        uses: how often each drawn batch is used, as drawing is slow.

    Examples:
        >>> from lgtorch_training import NoiseData
        >>> data = NoiseData(batch_size=16)
    """

    module: type[HelperTraining] = Estimating
    group = 8  # examples of one length, which are drawn together

    def draw(self, stage: str, rng: Generator) -> Any:
        return draw_examples(self.group, rng)

    def make_batch(self, stage: str, index: int, rng: Generator) -> Any:
        groups = self.reused(-(-self.batch_size // self.group), stage, index, rng)
        return type(groups[0])(*map(torch.cat, zip(*groups, strict=True)))
