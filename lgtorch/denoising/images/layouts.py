"""How an image's pixels hold the planes that are denoised: plainly, as a mosaic or in false colour.

Blocks and planes are ``(B, C, H, W)``. ``step`` is the pixels from one of a plane to the next.
"""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from ...noise.spectra import constant

BLOCK, FEWEST_BLOCKS = 16, 16
PLAIN_MOSAIC = 5  # how far its pattern stands above the frequencies beside it
MOST_SHADES = 1024  # of a colour map
LUMA = 0.299, 0.587, 0.114
# Of the colours' extent. A map is a short line of small steps, and a picture's palette is neither.
LONGEST_MAP, USUAL_STEP, DETOUR = 2.5, 0.03, 0.1


class Layout:
    """Each channel is a plane."""

    step, name = 1, ""

    def planes(self, block: Tensor) -> Tensor:
        return block

    def merged(self, planes: Tensor, block: Tensor) -> Tensor:
        """``block``, with those ``planes`` for its own."""
        return planes


class Mosaic(Layout):
    """A colour camera's raw pixels. Each place in its 2 × 2 pattern is a plane."""

    step, name = 2, "a colour mosaic"

    def planes(self, block: Tensor) -> Tensor:
        even = F.pad(block, (0, block.shape[3] % 2, 0, block.shape[2] % 2), "reflect")
        return F.pixel_unshuffle(even, 2)

    def merged(self, planes: Tensor, block: Tensor) -> Tensor:
        return F.pixel_shuffle(planes, 2)[..., : block.shape[2], : block.shape[3]]


@dataclass(frozen=True)
class ColourMap(Layout):
    """One plane that is shown in ``colours``, ``(shades, 3)``, which grow ever brighter."""

    colours: Tensor
    name = "false colour"

    def planes(self, block: Tensor) -> Tensor:
        """Each pixel's distance along the map."""
        colours = self.colours.to(block)
        return _looked_up(_luma(block.movedim(1, -1)), _luma(colours), _distances(colours)[:, None])

    def merged(self, planes: Tensor, block: Tensor) -> Tensor:
        """A pixel of another colour stays as far from the map as it was."""
        colours = self.colours.to(block)
        new, old = (
            _looked_up(one[:, 0], _distances(colours), colours)
            for one in (planes, self.planes(block))
        )
        return block + (new - old)


def _luma(colours: Tensor) -> Tensor:
    return (colours * constant(LUMA, colours)).sum(-1)


def _distances(colours: Tensor) -> Tensor:
    return F.pad(colours.diff(dim=0).norm(dim=1).cumsum(0), (1, 0))


def _looked_up(images: Tensor, keys: Tensor, values: Tensor) -> Tensor:
    """``(B, H, W)`` through a table of rising ``keys`` and their ``values``, ``(keys, C)``."""
    above = torch.searchsorted(keys, images.contiguous()).clamp(1, len(keys) - 1)
    share = ((images - keys[above - 1]) / keys.diff()[above - 1]).clamp(0, 1)
    return values[above - 1].lerp(values[above], share[..., None]).movedim(-1, 1)


def find_layout(sample: Tensor, mosaic: bool, may_be_colour: bool) -> Layout:
    """Of ``(crops, C, H, W)``, whose crops begin at even pixels."""
    channels, sides = sample.shape[1], sample.shape[2:]
    if mosaic and (channels > 1 or min(sides) < 2):
        raise ValueError(
            f"a mosaic has one channel of at least 2 × 2 pixels; this image has {channels} of "
            f"{sides[1]} × {sides[0]}"
        )
    if mosaic or (channels == 1 and _shows_mosaic(sample)):
        return Mosaic()
    return (channels == 3 and may_be_colour and _colour_map(sample)) or Layout()


def _shows_mosaic(sample: Tensor) -> bool:
    """Its colours make a chequered pattern, or make both its rows and its columns alternate."""
    counts = [max(side - 2, 0) // BLOCK for side in sample.shape[2:]]
    if len(sample) * counts[0] * counts[1] < FEWEST_BLOCKS:
        return False

    def stands_out(bends: Tensor, *axes: int) -> Tensor:
        """At the highest frequency along ``axes``, in most blocks."""
        for axis in axes:
            signs = 1 - 2 * (torch.arange(bends.shape[axis], device=bends.device) % 2)
            bends = bends * (signs[:, None] if axis == 2 else signs)
        bends = bends if axes[0] == 3 else bends.mT
        halves = F.avg_pool2d(bends, (BLOCK, BLOCK // 2))
        first, second = halves[..., :-1:2], halves[..., 1::2]
        return (first + second).abs().median() > PLAIN_MOSAIC * (first - second).abs().median()

    down, across = sample.diff(n=2, dim=2), sample.diff(n=2, dim=3)
    chequered = stands_out(down.diff(n=2, dim=3), 3, 2)
    return bool(chequered | (stands_out(down, 2) & stands_out(across, 3)))


def _colour_map(sample: Tensor) -> ColourMap | None:
    """If the pixels' colours lie on one line. Grey that was saved as colour needs no map."""
    pixels = sample.movedim(1, -1).flatten(0, 2)
    few = pixels[:: len(pixels) // (4 * MOST_SHADES) + 1].cpu()
    if (few == few[:, :1]).all() or len(_luma(few).unique()) > MOST_SHADES:
        return None
    shades, index = _luma(pixels := pixels.cpu()).float().unique(return_inverse=True)
    colours = pixels.new_empty(len(shades), 3).index_put_((index,), pixels)
    extent = float((colours.amax(0) - colours.amin(0)).norm())
    steps = F.pad(_distances(colours).diff(), (1, 1))
    colours = colours[steps[1:].minimum(steps[:-1]) < DETOUR * extent]  # not those of a label
    distances = _distances(colours)
    is_line = (
        distances[-1] < LONGEST_MAP * extent and distances.diff().median() < USUAL_STEP * extent
    )
    return ColourMap(colours) if is_line else None
