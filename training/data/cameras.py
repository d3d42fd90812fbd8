"""Clean images under the simulated noise of cameras and microscopes."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from torch import Tensor

from lgtorch.noise.images.cells import CELL
from lgtorch.noise.images.pixels import PixelNoise, low_passed, span_of

from ..simulate.detectors import Shot
from ..simulate.mixture import Array, between
from ..simulate.shots import draw_shot
from .batches import Batch
from .images import USUAL_LEVELS, WIDE_SHARE, ImageData

# How much the variance may grow from an image's dark parts to its brightest.
GROWTHS = np.r_[0, np.geomspace(0.1, 1e5, 40)]
# How far the level that a denoiser is told lies from the truth, as the deviation of its logarithm.
# A judge errs too, and least on white noise.
MISJUDGED = {"white": 0.05, "counts": 0.1}
USUALLY_MISJUDGED = 0.22


class Truth(NamedTuple):
    """A shot's noise, and for each of its cells the squared level that this gives."""

    noise: PixelNoise
    variances: Array


def true_noise(shot: Shot, may_grow: bool = True) -> Truth:
    """The likeliest line through the noise's power in each cell, against the cell's brightness."""
    noise, clean = torch.from_numpy(shot.noise).float(), torch.from_numpy(shot.clean).float()
    powers, heights = (
        F.avg_pool2d(one, CELL).mean(0).double().numpy()
        for one in (low_passed(noise).square(), clean)
    )
    if not powers.any():
        return Truth(PixelNoise(0.0), powers)
    live = powers > 1e-4 * np.median(powers[powers > 0])
    low = float(np.quantile(heights[live], 0.1))
    span = float(heights[live].max()) - low + 1e-9
    growths = GROWTHS[: None if may_grow else 1] / span
    shapes = np.maximum(1 + growths[:, None, None] * (heights - low), 1 / 3)
    scales = (powers / shapes)[:, live].mean(1)
    misfits = np.log(scales) + np.log(shapes[:, live]).mean(1) + (growths > 0) / live.sum()
    best, coarseness = misfits.argmin(), float(powers.mean() / float(noise.square().mean())) ** 0.5
    variance, gain = float(scales[best]), float(scales[best] * growths[best])
    found = PixelNoise.through(low, variance, gain, coarseness, float(shot.noisy.min()))
    return Truth(found, variance * shapes[best])


def told_noise(shot: Shot, kind: str, rng: Generator) -> PixelNoise:
    """The true noise, misjudged a little."""
    # Across a whole photograph the noise seldom follows one line, though in a crop it may.
    noise = true_noise(shot, kind in ("counts", "speckle") or rng.random() < 0.25).noise
    return noise.scaled(float(np.exp(MISJUDGED.get(kind, USUALLY_MISJUDGED) * rng.normal())))


def evened_target(noise: PixelNoise, noisy: Tensor, clean: Tensor) -> Tensor:
    """The estimate of the evened ``noisy`` that the way back turns into ``clean``."""
    target = noise.evened(clean)
    if not noise.gain:
        return target
    bias = (noise.restored(target, noisy) - clean) / noise.sigma
    return target - bias / (1 + noise.gain / noise.sigma / 2 * target.clamp(min=0))


def evened_batch(shots: list[Shot], told: list[PixelNoise], rng: Generator) -> Batch:
    """The shots as ``lg.denoise_image`` hands them to a network."""
    inputs, levels, targets = [], [], []
    for shot, noise in zip(shots, told, strict=True):
        noisy = noise.evened(torch.from_numpy(shot.noisy).float())
        clean = evened_target(noise, noisy, torch.from_numpy(shot.clean).float())
        # The image that a crop is from may have more contrast than the crop.
        whole = float(noise.evened(torch.tensor([0.0, 1.0])).diff()) * between(0.4, 1.1, rng)
        span = max(span_of(noisy), whole * (rng.random() < 0.65))
        inputs.append((noisy - noisy.mean()) / span)
        targets.append((clean - noisy.mean()) / span)
        levels.append(1 / span)
    return Batch(torch.stack(inputs), torch.tensor(levels), torch.stack(targets).float())


class CameraData(ImageData):
    """Clean images under the simulated noise of cameras, microscopes and other detectors.

    Args:
        folder: of clean images, as for ``ImageData``.
        made_up: whether made-up specimens, stars, print and shapes join your images.

    Examples:
        >>> from lgtorch_training import CameraData
        >>> data = CameraData("photos", colour=True)  # doctest: +SKIP
    """

    scales = (1,)

    def __init__(self, folder: str | None = None, *, made_up: bool = True, **kwargs: Any) -> None:
        super().__init__(folder, **kwargs)
        if (self.sigma, self.wide_share) != (USUAL_LEVELS, WIDE_SHARE):
            raise ValueError("the simulator chooses the levels; leave out sigma and wide_share")
        self.made_up = made_up

    def _planes(self, image: Tensor, is_colour: bool) -> Tensor:
        """A grey image gets three equal colours, so that a camera can take it."""
        return image[None] if is_colour else image[:, None].expand(-1, 3, -1, -1)

    def photo(self, stage: str, side: int, zoom: float, rng: Generator) -> Array:
        """A random crop, ``(3, side, side)``, enlarged by about ``zoom``."""
        # A blank sky has little to teach, so the busier of two crops is taken more often.
        crops = [
            self._crop(stage, rng, round(side / zoom)) for _ in range(1 + (rng.random() < 0.5))
        ]
        crop = max(crops, key=lambda one: float(one[1].diff().abs().mean()))
        if zoom > 1.1 or zoom < 0.8 or crop.shape[-1] < side:
            crop = F.interpolate(crop[None], side, None, "bicubic", antialias=zoom < 1)[0]
        crop = crop[:, :side, :side].rot90(int(rng.integers(4)), (1, 2))
        return crop.flip([2] * int(rng.integers(2))).numpy()

    def make_batch(self, stage: str, index: int, rng: Generator) -> Batch:
        shots: list[Shot] = []
        told, photos = [], partial(self.photo, stage)
        while len(shots) < self.batch_size:
            shot, kind = draw_shot(photos, self.size, self.colour, rng, made_up=self.made_up)
            if (noise := told_noise(shot, kind, rng)).sigma:
                shots.append(shot)
                told.append(noise)
        return evened_batch(shots, told, rng)
