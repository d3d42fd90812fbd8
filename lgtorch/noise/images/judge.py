"""Finding an image's noise with a shipped judge, in a bounded sample of its pixels."""

import math
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...models import shipped_on
from ...support.execution import full_precision
from ..spectra import quantiles
from .cells import CELL, describe_cells
from .flat_blocks import median_deviation, plainly_white, white_deviation, white_floor
from .pixels import COARSE, GROWING, PixelNoise, low_passed

# This much growth of the variance across an image's range is not worth a transform.
NEGLIGIBLE_GROWTH = 0.05
# Nor is noise of under this share of the power of an image's usual detail worth a network.
NEGLIGIBLE_POWER = 1e-6
# Grain with no picture beneath it may be the subject, such as a ground surface. A picture shows in
# the means of blocks: their variance is above the grain's own, by a factor from here to there.
BLOCK, PICTURE = 16, (2.5, 5)
STARRY = 0.4, 0.5  # a skewness; noise goes down about as far as up, but stars only go up
# The judge learned from images of at least so many cells, and in fewer it takes detail for noise.
# There, at most that share of the finest differences counts.
FEWEST_CELLS, NOISE_IN_FEW = 4, 0.85
NEARLY, CLEARLY = 1.05, 1.2  # factors within the errors of the judge and the floor, and beyond them
UNSURE = 2, 3  # the judge's upper bound over its lower
EXPLAINS = 0.5, 0.75  # the floor over the least deviation that the judge allows


class Judgement(NamedTuple):
    """The likeliest ``noise``; its level at the sample's mean ``height`` lies in ``bounds``.

    ``span`` is the range of the sample's brightness, and ``colours`` says whether three channels
    are the colours of one picture.
    """

    noise: PixelNoise
    height: float = 0.0
    bounds: tuple[float, float] = (0.0, 0.0)
    span: float = 0.0
    colours: bool = False


class _Level(NamedTuple):
    """A ``factor`` on the level of the judge's line, its bounds, and the noise's coarseness."""

    factor: float
    least: float
    most: float
    coarseness: float

    def towards(self, weight: float, **changes: float) -> "_Level":
        pairs = zip(self, self._replace(**changes), strict=True)
        return _Level(*(own + weight * (other - own) for own, other in pairs))


def judge_image(sample: Tensor, kind: str | None = None) -> Judgement:
    """The noise in ``(crops, C, H, W)``, of one channel or of three together.

    A ``kind`` of ``"counts"`` or ``"coloured"`` says that there is noise, which ends the doubt
    about its growth or about its level.
    """
    height, lowest = float(sample.mean()), float(sample.min())
    if min(sample.shape[-2:]) < CELL or not (sample.amax((2, 3)) > sample.amin((2, 3))).any():
        sigma = max(white_deviation(one) for one in sample.unbind(1))
        return Judgement(PixelNoise(sigma, dark=lowest), height, (sigma, sigma), colours=True)
    name = "judge" if sample.shape[1] == 1 else "judge-colour"
    with torch.no_grad(), full_precision(sample.device):
        cells = describe_cells(sample)
        verdict = shipped_on(name, sample.device)(*(one.flatten(0, 1)[None] for one in cells[:4]))
        extra = cells.base, cells.scale, cells.height.max() - cells.height.min(), cells.live.any()
        base, scale, span, live = torch.stack([one.to(sample.dtype) for one in extra]).tolist()
        numbers = torch.cat([one.flatten() for one in verdict]).tolist()
    variance, anchor, slope, growth, *log_factors, log_coarseness, colours = numbers
    if not live:
        return Judgement(PixelNoise(0.0, dark=lowest), height)
    least, likeliest, most = (math.exp(one / 2) for one in log_factors)
    chosen = {None: likeliest, "counts": 1.0, "coloured": most}[kind]
    slope *= 1 if kind == "counts" else growth
    slope = max(slope - NEGLIGIBLE_GROWTH * variance / (span + 1), 0)

    def noise_at(factor: float, coarseness: float) -> PixelNoise:
        """In the judge's units first, as the squares of the image's own might leave the range."""
        if factor**2 * (variance + slope * span) < NEGLIGIBLE_POWER:
            return PixelNoise(0.0, dark=lowest)
        own = PixelNoise.through(anchor, factor**2 * variance, factor**2 * slope, coarseness, 0)
        return PixelNoise(scale * own.sigma, scale * own.gain, base + scale * own.dark, coarseness)

    level = _Level(chosen, least, most, math.exp(log_coarseness))
    if (line := noise_at(1, level.coarseness)).sigma:
        level = _held_to_the_floor(level, line, sample, may_be_texture=kind != "coloured")
    noise, low, high = (noise_at(factor, level.coarseness) for factor in level[:3])
    bounds = low.level(height), high.level(height)
    return Judgement(noise, height, bounds, scale * span, colours > 0)


def _held_to_the_floor(
    level: _Level, line: PixelNoise, sample: Tensor, may_be_texture: bool
) -> _Level:
    """The judge's ``level`` on its ``line``, set right by what the flattest blocks show."""
    planes, height = sample.flatten(0, 1), float(sample.mean())
    measured, plain = white_floor(planes), plainly_white(planes)
    floor = measured.deviation / line.level(measured.height)
    if math.prod(side // CELL for side in sample.shape[2:]) < FEWEST_CELLS:
        highest = NOISE_IN_FEW * median_deviation(planes) / line.level(height)
        level = level.towards(float(highest < level.factor), factor=highest, least=0)

    explains = _ramp(floor * level.coarseness, level.least, EXPLAINS)
    if is_grey := sample.shape[1] == 1:
        lower = min(floor, level.factor)
        texture = _is_texture(level, line, planes) * (
            1 if may_be_texture else plain * (1 - explains)
        )
        level = level.towards(texture, factor=lower, least=min(lower, level.least), coarseness=1)

    # A plain floor is the least that goes. It is also the most if the noise has one level, the
    # floor explains it, and the judge is unsure or itself sees white noise. Colours may share
    # their noise, which then needs more than each one's floor.
    missed = _ramp(floor, level.factor, (1, CLEARLY))
    even = 1 - _ramp(line.level(height), line.sigma, (GROWING, CLEARLY))
    explains = _ramp(floor * level.coarseness, level.least, EXPLAINS) if is_grey else 0
    unsure = _ramp(level.most, level.least, UNSURE)
    # Noise that is a little coarse has a floor below its level, by about the coarseness squared.
    overrated = _ramp(level.factor, floor * max(level.coarseness, 1) ** 2, (1, NEARLY))
    white = overrated * (1 - _ramp(level.coarseness, 1, (NEARLY, CLEARLY)))
    weight = plain * max(missed, even * explains * max(unsure, white))
    return level.towards(
        weight, factor=floor, least=floor / GROWING, most=floor * GROWING, coarseness=1
    )


def _ramp(value: float, unit: float, ends: tuple[float, float]) -> float:
    """From 0 to 1, as ``value`` goes between those ``ends`` times the ``unit``."""
    return float(np.interp(value / unit, ends, (0, 1))) if unit else 1.0


def _is_texture(level: _Level, line: PixelNoise, planes: Tensor) -> float:
    """From 0 to 1: what looks like grain has no picture beneath it, or is made of bright points."""
    coarse = _ramp(level.coarseness, 1, (COARSE, 2))
    if not coarse or min(planes.shape[-2:]) < 2 * BLOCK:
        return 0.0
    evened = line.evened(planes)
    evened = evened - evened.mean()
    grain = min(level.most, float(low_passed(evened)[:, 2:-2, 2:-2].std()))
    picture = _ramp(float(F.avg_pool2d(evened, BLOCK).var()), (grain / BLOCK) ** 2, PICTURE)
    return coarse * max(1 - picture, _ramp(_skewness(evened), 1, STARRY))


def _skewness(planes: Tensor) -> float:
    """Kelly's, from the deciles of a usual block. Blocks that are clipped at black do not count."""
    blocks = F.unfold(planes[:, None], BLOCK, stride=BLOCK).mT.flatten(0, 1)
    lowest, low, middle, high = quantiles(blocks, [0, 0.1, 0.5, 0.9]).unbind(1)
    skews = ((high + low - 2 * middle) / (high - low)).where(low > lowest, 0)
    return float(skews.nan_to_num().median())
