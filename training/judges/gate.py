"""Training the ``gate`` model, which takes noise out of spectrograms."""

from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from lgtorch.layers.gate import SpectralGate

from ..data.seeded import as_float
from ..simulate.mixture import between, draw_mixture
from ..simulate.sounds import draw_sound
from .base import HelperData, HelperTraining

LENGTH = 12288
WINDOWS = (128, 512, 1024, 2048)
ERROR_FLOOR = 0.03  # of the noise's power


class Gating(HelperTraining):
    """Trains the gate, each signal of a batch through another window."""

    def new_network(self, data: Any) -> SpectralGate:
        return SpectralGate()

    def objective(self, batch: Any) -> tuple[Tensor, Tensor]:
        clean, noise = batch
        errors = torch.stack(
            [
                (self.network((x + n)[None], WINDOWS[index % len(WINDOWS)]) - n).square().mean()
                for index, (x, n) in enumerate(zip(clean, noise, strict=True))
            ]
        )
        return (errors + ERROR_FLOOR).log().mean(), errors.mean()


class GateData(HelperData):
    """Synthetic sounds in white noise. With these data the spectral gate is trained.

    Args:
        uses: how often each drawn batch is used, as drawing is slow.

    Examples:
        >>> from lgtorch_training import GateData
        >>> data = GateData(batch_size=4)
    """

    module = Gating

    def draw(self, stage: str, rng: Generator) -> Tensor:
        if rng.random() < 0.25:
            half = draw_mixture(LENGTH // 2, rng, plain=False)
            return as_float(np.r_[half, half[::-1]])
        return as_float(draw_sound(LENGTH, rng))

    def make_batch(self, stage: str, index: int, rng: Generator) -> Any:
        clean = torch.stack(self.reused(self.batch_size, stage, index, rng))
        sigmas = np.array([[between(0.03, 1.2, rng)] for _ in clean])
        return clean / as_float(sigmas), as_float(rng.normal(size=clean.shape))
