"""The noise of an image: one level, or a variance that grows in line with brightness.

Both are measured in the fine cosines of flat blocks. Which blocks are flat is judged from the other
cosines, whose noise is independent, so that the choice does not lower the estimate.
"""

from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..dictionaries import dct
from ..support.execution import full_precision
from .grain import INK, Grain, measure_grain
from .spectra import median

BLOCK = 8
CROPS, CROP = 3, 384  # of a large image: this many down and across, of this side
WINDOW = 9  # pixels, over which the variance of a residual is taken
FLATTEST, BINS = 0.1, 12
# The variance must grow by this factor from dark to bright, before it is taken to grow at all.
GROWTH = 1.6
# Noise is called grain if it has this many times more power at low frequencies than at high ones.
STRONG = 2.0
# Colours share their noise if their sum has this many times the deviation that it would else have.
SHARED = 1.25


class PixelNoise(NamedTuple):
    """The variance at a value ``x`` is ``σ² + gain · (x − dark)``, and ``σ²`` below ``dark``.

    For ``grain`` it is the power at low frequencies. ``doubt`` is the deviation of what may be
    grain or texture, and is not counted.
    """

    sigma: float
    gain: float = 0.0
    dark: float = 0.0
    grain: bool = False
    doubt: float = 0.0

    def steadied(self, image: Tensor) -> Tensor:
        """The image with noise of deviation 1 throughout: Anscombe's transform."""
        above = (image - self.dark) / self.sigma
        return 2 * above / (1 + (1 + self.gain / self.sigma * above.clamp(min=0)).sqrt())

    def restored(self, steady: Tensor, noisy: Tensor) -> Tensor:
        """The way back for an estimate ``steady`` of ``noisy``, ``(H, W)``.

        The mean of a square exceeds the square of the mean by the variance, which the residual
        shows. Adding it keeps the total, even of counts that are mostly 0.
        """
        restored = self.dark + self.sigma * steady
        if not self.gain:
            return restored
        squares = noisy.clamp(min=0).square() - steady.clamp(min=0).square()
        excess = squares - 2 * steady.clamp(min=0) * (noisy - steady)
        excess = F.pad(excess[None], (WINDOW // 2,) * 4, "replicate")
        excess = F.avg_pool2d(F.avg_pool2d(excess, (WINDOW, 1), 1), (1, WINDOW), 1)[0]
        return restored + self.gain / 4 * (steady.clamp(min=0).square() + excess)

    def __str__(self) -> str:
        if self.gain:
            what = "coarse grain" if self.grain else "noise"
            return f"{what} that grows with brightness, from σ {self.sigma:.4g}"
        what = "coarse grain" if self.grain else "white noise"
        return f"{what}, σ {self.sigma:.4g}" if self.sigma else "no noise"


def crops(shape: tuple[int, ...]) -> list[tuple[slice, slice]]:
    """A whole image, or parts of a large one that are spread over it."""
    sides = []
    for side in shape[-2:]:
        starts = np.linspace(0, side - CROP, CROPS).astype(int).tolist()
        sides.append(
            [slice(0, side)] if side <= CROPS * CROP else [slice(a, a + CROP) for a in starts]
        )
    return [(rows, columns) for rows in sides[0] for columns in sides[1]]


class Blocks(NamedTuple):
    """For each block of an image from 0 to 1."""

    mean: np.ndarray
    busy: np.ndarray  # the power in the coarse cosines and half of the middle ones
    power: np.ndarray  # that in the fine ones
    least: np.ndarray
    most: np.ndarray
    usual: np.ndarray  # the deviation of the finest differences, as their median shows it
    squares: np.ndarray  # and their mean square

    def flattest(self, among: np.ndarray, share: float) -> np.ndarray:
        """That ``share`` of the blocks, but at least thirty."""
        share = min(max(share, 30 / among.sum()), 1)
        return among & (self.busy <= np.quantile(self.busy[among], share))

    def variance(self, chosen: np.ndarray) -> float:
        """The mean, without the few that hold an edge or a hot pixel."""
        powers = self.power[chosen]
        return float(np.minimum(powers, 3 * np.median(powers) or np.inf).mean())

    def inky(self, chosen: np.ndarray) -> bool:
        """Whether they hold strokes on flat paper. Lone counts are sparse too, but white."""
        busy, power, usual, squares = (
            own[chosen].mean() for own in (self.busy, self.power, self.usual, self.squares)
        )
        return bool(busy > 1.5 * power and usual < INK * squares**0.5)


def _blocks(unit: Tensor, sides: tuple[int, ...]) -> Blocks:
    hops = tuple(max(side // 2, 1) for side in sides)
    blocks = F.unfold(unit[:, None], sides, stride=hops).mT.flatten(0, 1)
    with full_precision(unit.device):
        powers = ((blocks - blocks[:, :1]) @ dct(sides).float().to(unit.device)).square()
    first, fine = max(powers.shape[1] // 8, 1), powers.shape[1] * 9 // 16
    finest = blocks.view(-1, *sides)
    for axis in (axis for axis in (1, 2) if sides[axis - 1] > 1):
        finest = finest.diff(dim=axis) / 2**0.5
    columns = [
        blocks.mean(1),
        torch.cat([powers[:, 1:first], powers[:, first:fine:2]], 1).mean(1),
        powers[:, fine:].mean(1),
        *blocks.aminmax(dim=1),
        median(finest.flatten(1).abs())[:, 0] / 0.6745,
        finest.square().mean((1, 2)),
    ]
    return Blocks(*torch.stack(columns).cpu().double().numpy())


def measure_pixels(parts: Tensor, kind: str | None) -> PixelNoise:
    """The noise of one channel, from ``(crops, H, W)``, if it is of the ``kind`` that is told."""
    low, high = (float(end) for end in parts.aminmax())
    sides = tuple(min(BLOCK, side) for side in parts.shape[1:])
    if high == low or sides[0] * sides[1] < BLOCK:
        return PixelNoise(0.0)
    blocks = _blocks(unit := ((parts - low) / (high - low)).float(), sides)
    # A blank or saturated block says nothing of the noise. Counts may well be 0, though.
    live, clipped = blocks.most > blocks.least, (blocks.most == 1) | (blocks.least == 0)
    sound = live & ~clipped if np.sum(live & ~clipped) > 0.15 * live.sum() else live
    noise = PixelNoise(blocks.variance(flat := blocks.flattest(sound, FLATTEST)) ** 0.5)
    if kind != "counts" and blocks.inky(flat):  # as small print is; the paper shows the noise
        return PixelNoise((high - low) * min(noise.sigma, float(blocks.usual[flat].mean())), 0, low)
    if kind != "white":
        line = _growth(blocks, live & (blocks.most < 1), kind == "counts")
        confirmed = kind == "counts" or sound is live or _growth(blocks, sound, False)
        noise = line if line and confirmed else noise
    seen, sure = measure_grain(noise.steadied(unit)) if noise.sigma and kind != "white" else Grain()
    factor, span = {None: sure, "coloured": seen}.get(kind, 1.0), high - low
    return PixelNoise(
        span * noise.sigma * factor**0.5,
        span * noise.gain * factor,
        low + span * noise.dark,
        factor > STRONG,
        span * noise.sigma * seen**0.5 * (seen > STRONG * factor),
    )


def with_shared(colours: list[Tensor], found: list[PixelNoise]) -> list[PixelNoise]:
    """Each colour's noise, raised to that of the brightness if the colours share it.

    They do in a JPEG file, which keeps fine detail for the brightness alone.
    """
    steady = [one.steadied(parts) for one, parts in zip(found, colours, strict=True)]
    *each, summed = (
        measure_pixels(one, "white").sigma for one in [*steady, sum(steady[1:], steady[0])]
    )
    factor = summed / (float(np.linalg.norm(each)) or np.inf)
    if factor < SHARED:
        return found
    return [one._replace(sigma=factor * one.sigma, gain=factor**2 * one.gain) for one in found]


def _growth(blocks: Blocks, among: np.ndarray, told: bool) -> PixelNoise | None:
    """The line through the variances at several brightnesses, if it clearly rises."""
    if among.sum() < 200:
        return None
    mean, ranked = blocks.mean, np.sort(blocks.mean[among])
    # Bins of equal numbers, and of equal widths, as most of a micrograph is dark.
    edges = np.r_[
        np.quantile(ranked, np.linspace(0, 1, BINS)), np.linspace(ranked[0], ranked[-1], BINS)
    ]
    index, points = np.searchsorted(np.sort(edges), mean), []
    for own in (among & (index == number) for number in range(len(edges) + 1)):
        if own.sum() >= 30 and not blocks.inky(flat := blocks.flattest(own, 0.4)):
            points.append((mean[flat].mean(), blocks.variance(flat), min(own.sum(), 1000) ** 0.5))
    if len(points) < 3 or points[0][0] == points[-1][0]:
        return None
    places, variances, trust = np.array(points).T
    design, far = np.c_[np.ones(len(places)), places - places[0]], places > places.mean()
    # From the bright bins' slope, as many dark ones may hold nothing but the floor.
    slope = max(np.median((variances[far] - variances[0]) / design[far, 1]), 0)
    fitted = variances[0] + slope * design[:, 1] + 1e-30
    for _ in range(8):  # relative errors; texture only adds, so points above the line count less
        error = variances / fitted - 1
        weights = trust / fitted / np.sqrt(1 + (error / np.where(error > 0, 0.1, 0.15)) ** 2)
        line = np.linalg.lstsq(design * weights[:, None], variances * weights, None)[0]
        fitted = (design @ line).clip(min=variances.min() / 2 + 1e-30)
    misfit = np.median(np.abs(np.log((variances + 1e-30) / fitted)))
    rise = np.log(fitted[-1] / fitted[0])
    if line[1] <= 0 or not (told or rise > max(np.log(GROWTH), 5 * misfit)):
        return None
    # Down to the darkest value, with the 3/8 of a count that steadies small counts best.
    dark = max(places[0] - fitted[0] / line[1], 0.0)
    variance = max(fitted[0] + line[1] * (dark - places[0]), 0) + 3 / 8 * line[1] ** 2
    return PixelNoise(float(variance**0.5), float(line[1]), float(dark))
