"""One tile of an image or a volume through a network, with its noise evened out."""

from collections.abc import Callable
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ...layers import UnrolledADMM
from ...noise.anscombe import anscombe, inverse_anscombe
from ...noise.images.pixels import WINDOW, PixelNoise, local_mean, span_of
from ...noise.images.stacks import ChannelNoise
from ...noise.spectra import moving_sum
from .motion import following_motion, supported

SMALLEST_HALF = 16
# Halving an image halves the level of white noise. Coarse noise keeps more, by this power of its
# coarseness, as in the simulated cameras.
COARSER = 0.25
# Noise is at most this many levels high: white noise, and any that a judge describes.
HIGHEST_WHITE, HIGHEST = 6, 12
# In spans: what float32 can hold of the faintest noise, and beside the brightest pixel.
FAINTEST, BRIGHTEST = 1e-12, 1e3
WIDEST_IN_FLOAT32 = 1e3  # levels
TOTAL_HALF = 10  # pixels to either side, within which one channel keeps its total
REACH = WINDOW + 2  # of the steps here, apart from the network and the keeping of that total


class FrameNoise(NamedTuple):
    """Of channels that are denoised together, in one frame or in a whole stack.

    ``span`` is from black to white in units of the level: a network knows images from 0 to 1.
    ``factor`` is a frame's level over its stack's.
    """

    found: ChannelNoise
    span: float
    factor: float = 1.0

    @classmethod
    def of(cls, found: ChannelNoise, sample: Tensor, factor: float = 1.0) -> "FrameNoise":
        pairs = zip(sample[:, found.channels].unbind(1), found.noises, strict=True)
        span = max(span_of(noise.evened(one)) if noise.sigma else 1 for one, noise in pairs)
        return cls(found, span, factor)


class TileDenoiser:
    """For tiles ``(C, ...)`` that have that ``noise``."""

    def __init__(self, net: UnrolledADMM, noise: FrameNoise, strength: float, white: bool) -> None:
        noises, self.span = noise.found.noises, noise.span
        self.net, self.noises = net, [one if one.sigma else PixelNoise(1.0) for one in noises]
        self.level, self.coarseness = strength / self.span, noises[0].coarseness
        self.noisy = [bool(one.sigma and self.level > FAINTEST) for one in noises]
        # Cameras clip their colours at black, and there the network must be free to mend the mean.
        self.keeps_total = not white and len(noises) == 1
        self.highest = self.level * (HIGHEST_WHITE if white else HIGHEST / min(self.coarseness, 1))

    def image(self, tile: Tensor, second_look: bool) -> Tensor:
        """A ``second_look``, at half the size, sees twice as far."""

        def estimate(given: Tensor) -> Tensor:
            first = self.net(given, self.level, boundary="open")
            if not second_look or min(given.shape[1:]) < 2 * SMALLEST_HALF:
                return first
            small, before = _halved(given), _halved(first)
            level = self.level / 2 * self.coarseness**COARSER
            change = self.net(small, level, boundary="open") - before
            change = F.interpolate(change[None], scale_factor=2, mode="bilinear")[0]
            return first.add_(change[:, : given.shape[1], : given.shape[2]], alpha=0.5)

        return self._through(estimate, tile)

    def volume(self, tile: Tensor, guide: Tensor) -> Tensor:
        """``guide`` is the result of single frames. Of colours, only the brightness is refined."""
        if not self.net.usage.guided:
            return self._through(lambda given: self.net(given, self.level, boundary="open"), tile)

        def change_for(light: Tensor, before: Tensor) -> Tensor:
            change = self.net(light, self.level, boundary="open", guide=before) - before
            return supported(change, before, self.level)

        def estimate(given: Tensor, alone: Tensor) -> Tensor:
            light, before = (one.sum(0) / len(one) ** 0.5 for one in (given, alone))
            change = following_motion(change_for, light, before, self.level)
            return alone + change / len(alone) ** 0.5

        return self._through(estimate, tile, guide)

    def _through(self, estimate: Callable[..., Tensor], tile: Tensor, *guides: Tensor) -> Tensor:
        """Even the noise out, scale the tile for the network, ``estimate``, and go back."""
        if not any(self.noisy):
            return tile

        noisy = [_in_levels(*pair) for pair in zip(tile, self.noises, strict=True)]
        evened = [anscombe(one, own.growth) for one, own in zip(noisy, self.noises, strict=True)]
        inputs = tile.new_empty(1 + len(guides), *tile.shape, dtype=torch.float32)
        for k, noise in enumerate(self.noises):
            middle = evened[k].flatten()[::31].median()
            for out, values in zip(
                inputs, [evened[k], *(noise.evened(one[k]) for one in guides)], strict=True
            ):
                out[k] = (values - middle).div_(self.span).clamp_(-BRIGHTEST, BRIGHTEST)
            inputs[:, k] -= inputs[0, k].mean()
        inputs = inputs.to(self.net.atoms.device)
        with torch.no_grad():
            removed = _within_reason(inputs[0] - estimate(*inputs), self.highest).to(tile.device)
        results = tile.clone()
        for k, noise in enumerate(self.noises):
            if self.noisy[k]:
                change = self._change(noisy[k], evened[k], self.span * removed[k], noise.growth)
                results[k].add_(change, alpha=noise.sigma)
        return results

    def _change(self, noisy: Tensor, evened: Tensor, removed: Tensor, growth: float) -> Tensor:
        """What ``removed`` from the ``evened`` channel means for the ``noisy`` one, in levels."""
        change = -removed.to(noisy.dtype)
        if growth:
            change = inverse_anscombe(evened + change, evened, growth, local_mean) - noisy
            change = change.masked_fill_(removed == 0, 0)
        if self.keeps_total:
            change = change - _spread(change, 1 + growth * (noisy + change).clamp(min=0))
        return change.maximum(-noisy.clamp(min=0)) if growth else change


def _in_levels(plane: Tensor, noise: PixelNoise) -> Tensor:
    """Above the dark. In float32, which is twice as fast, unless that would round the noise."""
    values = (plane - noise.dark).div_(noise.sigma)
    lowest, highest = values.aminmax()
    return values.float() if max(-lowest, highest) < WIDEST_IN_FLOAT32 else values


def _halved(image: Tensor) -> Tensor:
    if image.shape[1] % 2 or image.shape[2] % 2:
        image = F.pad(image, (0, image.shape[2] % 2, 0, image.shape[1] % 2), "replicate")
    rows = image[:, ::2] + image[:, 1::2]
    return (rows[..., ::2] + rows[..., 1::2]).div_(4)


def _around(values: Tensor) -> Tensor:
    """Sums over squares of each frame."""
    return moving_sum(moving_sum(values.float(), TOTAL_HALF).mT, TOTAL_HALF).mT


def _spread(change: Tensor, shares: Tensor) -> Tensor:
    """The same total, spread over each neighbourhood by its pixels' ``shares`` of the noise."""
    return shares * _around(change / _around(shares))


def _within_reason(removed: Tensor, highest: float) -> Tensor:
    """Where a network removes more than noise can be, it is out of its depth: nothing goes there.

    That happens beside what is far brighter than anything that it was trained on.
    """
    if removed.is_cpu and max(map(abs, removed.aminmax())) <= highest:
        return removed
    heights = removed.abs().amax(0).reshape(-1, *removed.shape[-2:])
    for window in (WINDOW, 1), (1, WINDOW):
        heights = F.max_pool2d(heights, window, 1, (window[0] // 2, window[1] // 2))
    return removed * (3 - 2 * heights / highest).clamp(0, 1).view_as(removed[0])
