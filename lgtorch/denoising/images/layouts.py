"""How an image's pixels hold the planes that are denoised: plainly, as a mosaic or in false colour.

Blocks and planes are ``(B, C, H, W)``. ``step`` is the pixels from one of a plane to the next.
"""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

BLOCK, FEWEST_BLOCKS = 16, 16
PLAIN_MOSAIC = 5  # how far its pattern stands above the frequencies beside it
MOST_SHADES = 1024  # of a colour map
PIXELS_A_SHADE = 8  # at least; or any few pixels would make a colour map
OFF_THE_MAP = 0.01  # the share of pixels that may have other colours, as a scale bar has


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
        return block.mean(1, keepdim=True)

    def merged(self, planes: Tensor, block: Tensor) -> Tensor:
        """A pixel of another colour stays as far from the map as it was."""
        return block + (self.shown(planes) - self.shown(self.planes(block)))

    def shown(self, planes: Tensor) -> Tensor:
        colours = self.colours.to(planes)
        shades, grey = colours.mean(1), planes[:, 0].contiguous()
        above = torch.searchsorted(shades, grey).clamp(1, len(shades) - 1)
        share = ((grey - shades[above - 1]) / shades.diff()[above - 1]).clamp(0, 1)
        return colours[above - 1].lerp(colours[above], share[..., None]).movedim(-1, 1)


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
    """If a pixel's brightness tells its colour. Grey that was saved as colour needs no map."""
    pixels = sample.movedim(1, -1).flatten(0, 2)
    few = pixels[:: max(len(pixels) // (PIXELS_A_SHADE * MOST_SHADES), 1)]
    if torch.equal(few[:, 0], few[:, 1]) and torch.equal(few[:, 0], few[:, 2]):
        return None
    if not 2 < len(few.cpu().unique(dim=0)) <= min(MOST_SHADES, len(few) / PIXELS_A_SHADE):
        return None
    pixels = pixels.cpu()
    shades, index = pixels.mean(1).unique(return_inverse=True)
    counts, order = index.bincount(), index.argsort()
    colours = pixels[order[counts.cumsum(0) - 1 - counts // 2]]
    on_the_map = (colours[index] == pixels).all(1).float().mean()
    return ColourMap(colours) if len(shades) > 2 and on_the_map > 1 - OFF_THE_MAP else None
