"""The noise of an image: a level, which may grow with brightness, and how coarse it is."""

import math
from typing import NamedTuple

import torch.nn.functional as F
from torch import Tensor

from ..anscombe import SHIFT, anscombe, inverse_anscombe
from ..spectra import ordered

WINDOW = 9  # pixels, over which the variance of a residual is taken
# The share of the range from black to white that a photograph's blocks usually span.
USUAL_SPAN = 0.85
# Factors on the deviation, from which on noise is called so.
COARSE, GROWING = 1.3, 1.1
PLAIN = 0.06  # in the logarithm, how far the judge errs on white noise


class PixelNoise(NamedTuple):
    """The squared level at a value ``x`` is ``σ² + gain · (x − dark)``, and at least ``σ²``.

    A *level* is the noise's deviation in the band of ``low_passed``, which has most of an image's
    power. For white noise that is its deviation, and for any other ``coarseness`` times that.
    """

    sigma: float
    gain: float = 0.0
    dark: float = 0.0
    coarseness: float = 1.0

    @classmethod
    def through(
        cls, height: float, variance: float, gain: float, coarseness: float, lowest: float
    ) -> "PixelNoise":
        """The line with that squared level at ``height``, in an image whose least is ``lowest``.

        It is followed down to a third of that level, as a line soon reaches 0.
        """
        dark = max(height - 2 / 3 * variance / gain, lowest) if gain else lowest
        variance += gain * (dark - height) + SHIFT * (gain / coarseness) ** 2
        return cls(variance**0.5, gain, dark, coarseness)

    @property
    def is_coarse(self) -> bool:
        return self.coarseness > COARSE

    @property
    def growth(self) -> float:
        """Of the squared level, with both it and the value in units of the level in the dark."""
        return self.gain / self.sigma

    def level(self, value: float) -> float:
        return math.hypot(self.sigma, self.gain**0.5 * max(value - self.dark, 0) ** 0.5)

    def is_white(self, value: float) -> bool:
        """Whether it is white, and has the same level at ``value`` as in the dark."""
        if not self.sigma:
            return False
        return abs(math.log(self.coarseness)) + math.log(self.level(value) / self.sigma) < PLAIN

    def scaled(self, factor: float) -> "PixelNoise":
        return self._replace(sigma=factor * self.sigma, gain=factor**2 * self.gain)

    def described(self, value: float) -> str:
        """In words, with its deviation at that ``value``."""
        if not self.sigma:
            return "no noise"
        size = f"σ {self.level(value) / self.coarseness:.4g}"
        if self.level(value) > GROWING * self.sigma:
            what = "coarse grain" if self.is_coarse else "noise"
            return f"{what} that grows with brightness, {size} at the mean"
        return f"{'coarse grain' if self.is_coarse else 'white noise'}, {size}"

    def evened(self, image: Tensor) -> Tensor:
        """The image with noise of level 1 throughout."""
        return anscombe((image - self.dark) / self.sigma, self.growth)

    def restored(self, estimate: Tensor, noisy: Tensor) -> Tensor:
        """The way back for an ``estimate`` of the evened ``noisy``, ``(..., H, W)``."""
        if self.gain:
            estimate = inverse_anscombe(estimate, noisy, self.growth, local_mean)
        return self.dark + self.sigma * estimate


def local_mean(images: Tensor) -> Tensor:
    """Over ``WINDOW`` pixels a side: sums of three, and of three of those, which is quickest."""
    sums = F.pad(images.reshape(-1, *images.shape[-2:]), (WINDOW // 2,) * 4, "replicate")
    for axis, hop in (1, 1), (1, 3), (2, 1), (2, 3):
        first, second, third = (
            sums.narrow(axis, k * hop, sums.shape[axis] - 2 * hop) for k in range(3)
        )
        sums = (first + second).add_(third)
    return sums.div_(WINDOW**2).view_as(images)


def low_passed(images: Tensor) -> Tensor:
    """Behind the binomial filter of 5 × 5 pixels, scaled to norm 1."""
    values = F.pad(images.reshape(-1, *images.shape[-2:]), (2, 2, 2, 2), "circular")
    for _ in range(4):
        values = values[:, 1:] + values[:, :-1]
        values = values[..., 1:] + values[..., :-1]
    return values.view_as(images) / 70


def spans_of(evened: Tensor) -> Tensor:
    """From black to white in levels, had each of ``(B, ..., H, W)`` a photograph's contrast."""
    sides = tuple(min(4, side) for side in evened.shape[-2:])
    means = F.avg_pool2d(evened.reshape(len(evened), -1, *evened.shape[-2:]), sides).flatten(1)
    means, skipped = ordered(means), means.shape[1] // 500
    return ((means[:, -1 - skipped] - means[:, skipped]) / USUAL_SPAN).clamp(min=1)


def span_of(evened: Tensor) -> float:
    """That of one image, ``(..., H, W)``."""
    return float(spans_of(evened[None]))
