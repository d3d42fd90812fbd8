"""Training the ``noise-judge`` model, which decides what is noise in a recording."""

from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from scipy.fft import next_fast_len
from torch import Tensor

from lgtorch.layers.estimator import Evidence, NoiseJudge
from lgtorch.noise import BANDS, BINS, pooling
from lgtorch.noise.features import propose
from lgtorch.noise.white import white_level

from ..data.batches import draw_mask
from ..data.seeded import as_float
from ..simulate.instruments import draw_recordings
from ..simulate.mixture import between
from ..simulate.noises import GRID
from .base import HelperTraining
from .spectrum import NoiseData, cost_of, misses

# A spectrum is too high if it adds this share to the noise's power, and too low if it misses that.
TOO_HIGH, TOO_LOW = 1.0, 0.5
JITTER = 0.08
# The odds of lengths from each to the next.
LENGTHS = {6: 1.5, 32: 2.5, 128: 4, 512: 7, 2048: 7, 6000: 2.5, 16384: 0.6, 40_000: 0}


class Examples(NamedTuple):
    """The judge's two inputs, and what is wanted of it."""

    features: Tensor
    reference: Tensor
    instrument: Tensor
    evidence: Tensor


def draw_examples(count: int, rng: Generator) -> Examples:
    """Signals of one random length, each through four instruments."""
    odds, edges = np.array(list(LENGTHS.values())), list(LENGTHS)
    place = rng.choice(len(odds), p=odds / odds.sum())
    length = next_fast_len(int(between(edges[place], edges[place + 1], rng)))
    drawn = [one for _ in range(0, count, 4) for one in draw_recordings(length, 4, rng)][:count]
    noisy, _, noise, most = map(np.array, zip(*drawn, strict=True))
    scale = noisy.std(1, keepdims=True).clip(min=1e-9)
    mask = draw_mask(noisy.shape, 0.1, rng) if length >= 1024 else np.ones(noisy.shape, bool)
    mask &= rng.random(noisy.shape) > rng.uniform(0, 0.3) * (rng.random((count, 1)) < 0.03)
    mask[:, :16] = True
    y = torch.from_numpy(np.where(mask, (noisy - noisy.mean(1, keepdims=True)) / scale, np.nan))
    floor, pool = white_level(y)[:, None], pooling(as_float(GRID), torch.tensor(BANDS))
    proposal, noise, most = propose(y, floor), noise / scale**2, most / scale**2
    true, alike = (
        as_float(np.array([np.interp(np.linspace(0, 0.5, BINS), GRID, row) for row in rows]))
        for rows in (noise, most - noise)
    )
    power = (as_float(noise) @ pool + 1e-20).log()

    def beyond(excess: Tensor, limit: float) -> Tensor:
        ratio = excess.clamp(min=0).mean(1) / true.mean(1) / limit
        return (6 * ratio.log()).sigmoid()

    evidence = Evidence(
        too_high=beyond(proposal.power - true, TOO_HIGH),
        too_low=beyond(true - proposal.power, TOO_LOW),
        floor_too_high=beyond(floor.float().square() - true, TOO_HIGH),
        lookalike=beyond(alike, 0.1),
        white=_is_flat(power) * (1 - beyond(alike[:, BINS // 100 :], 0.4)),
    )
    return Examples(proposal.features, proposal.reference, power, torch.stack(evidence, 1))


def _is_flat(power: Tensor) -> Tensor:
    power = power[:, 8:]
    tint = (power - power.median(1, keepdim=True).values).abs().mean(1)
    return ((0.1 - tint) / 0.015).sigmoid()


class Judging(HelperTraining):
    """Trains the judge. Its error is the mean distance of its chances from the truth."""

    def new_network(self, data: Any) -> NoiseJudge:
        return NoiseJudge(*propose(torch.zeros(1, 16), torch.ones(1, 1)).features.shape[1:])

    def objective(self, batch: Examples) -> tuple[Tensor, Tensor]:
        # Jitter keeps the network from knowing an example again by its details.
        features = batch.features + JITTER * self.training * torch.randn_like(batch.features)
        power, evidence = self.network(features, batch.reference)
        odds, true = torch.cat(evidence, 1), Evidence(*batch.evidence.split(1, 1))
        # Its own spectrum serves where the proposal is wrong. Beneath a signal, it errs low.
        costs = cost_of(misses(power, batch.instrument), 0.5 * true.too_high - 0.15)
        spectrum = (costs * (0.4 + true.too_high.maximum(true.too_low)[:, 0])).mean()
        wrong = F.binary_cross_entropy_with_logits(odds, batch.evidence, reduction="none").mean(0)
        loss = 0.6 * spectrum + wrong[0] + 0.5 * wrong.sum()
        return loss, (odds.sigmoid() - batch.evidence).abs().mean()


class InstrumentData(NoiseData):
    """Synthetic recordings through random instruments. With these the judge of signals is trained.

    Args:
        uses: how often each drawn batch is used, as drawing is slow.

    Examples:
        >>> from lgtorch_training import InstrumentData
        >>> data = InstrumentData(batch_size=16)
    """

    module, group = Judging, 16

    def draw(self, stage: str, rng: Generator) -> Examples:
        return draw_examples(self.group, rng)
