"""Training the ``noise-short`` model, on what the denoiser gains with the level that it is told."""

from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from torch import Tensor

from lgtorch.compat.short import ShortJudge
from lgtorch.models import shipped_on
from lgtorch.noise.spectra import shares, standardised

from ..judges.base import HelperTraining
from ..judges.spectrum import NoiseData
from ..simulate.instruments import Recording, draw_patterns, draw_recordings
from ..simulate.mixture import between
from .short_features import LONGEST, short_features

LEVELS = torch.tensor([-3, -1.2, -0.6, -0.25, 0.05, 0.4, 0.9, 1.7, 3])  # log, of the noise's RMS
HARMLESS = 1e-3  # of the deviation
HARM_WEIGHT = 2.3  # what the first decibel of harm costs, in decibels of gain
ALLOWED_JUMP = 0.5  # dB from a signal to its twin; the square of the rest is a cost


class Examples(NamedTuple):
    """The judge's two inputs for ``(B, 2)`` near twins, and the dB gained at each of ``LEVELS``.

    ``reference`` is in units of the noise.
    """

    features: Tensor
    reference: Tensor
    gains: Tensor


def draw_examples(count: int, rng: Generator) -> Examples:
    """Signals of one random length. A twin has a few samples less, and more or less noise."""
    length = round(between(6, LONGEST, rng))
    drawn: list[Recording] = []
    while len(drawn) < count:
        drawn += (draw_patterns if rng.random() < 0.12 else draw_recordings)(length, 2, rng)
    noisy, clean = (torch.from_numpy(np.array([one[k] for one in drawn[:count]])) for k in (0, 1))
    floor = HARMLESS * noisy.std(1, keepdim=True) + 1e-9
    noise = (noisy - clean).square().mean(1, keepdim=True).sqrt().hypot(floor)
    with torch.no_grad():
        inputs = noisy[:, None].expand(-1, len(LEVELS), -1).float()
        net = shipped_on("general", noisy.device)
        results = net(inputs, (noise * LEVELS.exp()).float(), boundary="open")
    errors = (results - clean[:, None]).square().mean(2).sqrt().hypot(floor)

    factor, fewer = rng.uniform(0.93, 1.07), rng.integers(1, min(length // 6, 4) + 1)
    twin = (clean + factor * (noisy - clean))[:, : length - fewer]
    features, references = [], []
    for values, level in (noisy, noise), (twin, noise * factor):
        unit, size = standardised(values)
        own, reference = short_features(unit)
        features.append(own)
        references.append(reference + (size / level + 1e-9).log().float())
    gains = 20 * (noise / errors).log10().float()
    return Examples(torch.stack(features, 1), torch.stack(references, 1), gains)


class ShortJudging(HelperTraining):
    """Trains the judge. Its error is the dB that it loses against the best level."""

    def new_network(self, data: Any) -> ShortJudge:
        return ShortJudge(short_features(torch.zeros(1, 16))[0].shape[1])

    def objective(self, batch: Examples) -> tuple[Tensor, Tensor]:
        level = self.network(batch.features, batch.reference)[..., 0]
        weights = shares(level.flatten(), LEVELS.to(level)).T.unflatten(0, level.shape)
        gain = (weights * batch.gains[:, None]).sum(-1)
        loss = HARM_WEIGHT * F.relu(-gain).log1p() - F.relu(gain)
        loss = loss + (gain.diff(dim=1).abs() - ALLOWED_JUMP).clamp(0, 6).square()
        # Where the gain hardly depends on the level, the true one is the one to report.
        loss = loss + 0.5 * F.relu(level).tanh() + 0.15 * F.relu(-level)
        return loss.mean(), (batch.gains.amax(1) - gain[:, 0]).mean()


class ShortData(NoiseData):
    """Short synthetic recordings through random instruments, for the ``noise-short`` model.

    Args:
        uses: how often each drawn batch is used, as drawing is slow.

    Examples:
        >>> from lgtorch_training import ShortData
        >>> data = ShortData(batch_size=16)
    """

    module, group = ShortJudging, 32

    def draw(self, stage: str, rng: Generator) -> Examples:
        return draw_examples(self.group, rng)
