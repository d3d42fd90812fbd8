"""Tiles of images or of a volume through a network, with their noise evened out."""

from collections.abc import Callable, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from ...layers import UnrolledADMM
from ...noise.anscombe import anscombe, inverse_anscombe
from ...noise.images.pixels import WINDOW, PixelNoise, local_mean
from ...noise.spectra import constant, moving_sum
from .flashes import lost_flashes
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


def keeps_total(white: bool, channels: int) -> bool:
    """Cameras clip their colours at black, and there the network must be free to mend the mean."""
    return not white and channels != 3


class TileDenoiser:
    """For tiles ``(B, C, ...)`` whose channels have those ``noises``; each has one of ``spans``."""

    def __init__(
        self,
        net: UnrolledADMM,
        noises: Sequence[PixelNoise],
        spans: list[float],
        strength: float,
        white: bool,
    ) -> None:
        self.net, self.noises, self.spans, self.strength = net, noises, spans, strength
        self.levels = constant([strength / span for span in spans], net.atoms).float()
        self.coarseness, self.keeps_total = noises[0].coarseness, keeps_total(white, len(noises))
        self.highest = strength * (HIGHEST_WHITE if white else HIGHEST / min(self.coarseness, 1))

    def images(self, tiles: Tensor, coarser_scale: bool) -> Tensor:
        """A ``coarser_scale``, of half the size, sees twice as far."""

        def estimate(given: Tensor) -> Tensor:
            first = self.net(given, self.levels, boundary="open")
            if not coarser_scale or min(given.shape[2:]) < 2 * SMALLEST_HALF:
                return first
            small, before = _halved(given), _halved(first)
            levels = self.levels / 2 * self.coarseness**COARSER
            change = self.net(small, levels, boundary="open") - before
            change = F.interpolate(change, scale_factor=2, mode="bilinear")
            return first.add_(change[..., : given.shape[2], : given.shape[3]], alpha=0.5)

        return self._stabilised(estimate, tiles)

    def volume(self, tile: Tensor, guide: Tensor) -> Tensor:
        """One ``(C, D, H, W)``, whose frames gave ``guide``. Only the brightness is refined."""
        level = self.strength / self.spans[0]
        if not self.net.usage.guided:
            return self._stabilised(lambda y: self.net(y, level, boundary="open"), tile[None])[0]

        def change_for(light: Tensor, before: Tensor) -> Tensor:
            change = self.net(light, level, boundary="open", guide=before) - before
            flashes = level * lost_flashes(light / level, (before + change) / level)
            return supported(change + flashes, before, level)

        def estimate(given: Tensor, alone: Tensor) -> Tensor:
            light, before = (one[0].sum(0) / len(tile) ** 0.5 for one in (given, alone))
            return alone + following_motion(change_for, light, before, level) / len(tile) ** 0.5

        return self._stabilised(estimate, tile[None], guide[None])[0]

    def _stabilised(
        self, estimate: Callable[..., Tensor], tiles: Tensor, *guides: Tensor
    ) -> Tensor:
        """Even the noise out, scale the tiles for the network, ``estimate``, and go back."""
        noises = [one if one.sigma else PixelNoise(1.0) for one in self.noises]
        noisy = [_in_levels(*pair) for pair in zip(tiles.unbind(1), noises, strict=True)]
        evened = [anscombe(one, own.growth) for one, own in zip(noisy, noises, strict=True)]
        inputs = tiles.new_empty(1 + len(guides), *tiles.shape, dtype=torch.float32)
        each = (-1, *[1] * (tiles.ndim - 2))
        spans = constant(self.spans, inputs).view(each)
        for k, noise in enumerate(noises):
            middle = evened[k].flatten(1)[:, ::31].median(1).values.view(each)
            planes = [evened[k], *(noise.evened(one[:, k]) for one in guides)]
            for out, values in zip(inputs, planes, strict=True):
                out[:, k] = (values - middle).div_(spans).clamp_(-BRIGHTEST, BRIGHTEST)
            inputs[:, :, k] -= inputs[0, :, k].flatten(1).mean(1).view(each)
        inputs = inputs.to(self.net.atoms.device)
        with torch.no_grad():
            removed = (inputs[0] - estimate(*inputs)).to(tiles.device).mul_(spans[:, None])
        removed, results = _within_reason(removed, self.highest), tiles.clone()
        for k, noise in enumerate(self.noises):
            if noise.sigma:
                change = self._change(noisy[k], evened[k], removed[:, k], noise.growth)
                results[:, k].add_(change, alpha=noise.sigma)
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


def _halved(images: Tensor) -> Tensor:
    if images.shape[2] % 2 or images.shape[3] % 2:
        images = F.pad(images, (0, images.shape[3] % 2, 0, images.shape[2] % 2), "replicate")
    rows = images[:, :, ::2] + images[:, :, 1::2]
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
    heights = removed.abs().amax(1).reshape(-1, *removed.shape[-2:])
    for window in (WINDOW, 1), (1, WINDOW):
        heights = F.max_pool2d(heights, window, 1, (window[0] // 2, window[1] // 2))
    return removed * (3 - 2 * heights / highest).clamp(0, 1).view_as(removed[:, :1])
