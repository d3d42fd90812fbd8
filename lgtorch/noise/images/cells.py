"""What the judge sees of an image: the power of its detail in small cells, at three scales.

The features do not depend on the image's units or offset. They belong to the shipped judges, and
cannot change without them.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

CELL = 8  # pixels a side
SCALES = 3  # each half the size of the last
MOST_CELLS = 400  # more than these are not told apart, so that no size is unfamiliar
SILENCE = 1e-4  # of the usual cell's power


class Cells(NamedTuple):
    """Of ``B`` crops. Values are in units of ``scale``, and measured from ``base``.

    ``power``, ``height`` and ``live`` are ``(B, rows, columns)``: each cell's log power, its mean,
    and whether it varies at all. ``features`` have one more axis.
    """

    features: Tensor
    power: Tensor
    height: Tensor
    live: Tensor
    base: Tensor
    scale: Tensor


def describe_cells(crops: Tensor) -> Cells:
    """``crops`` of one image are ``(B, C, H, W)``, with one channel or three, and not all blank."""
    base, top = crops.amin(), crops.amax()
    clipped = torch.stack([crops == base, crops == top], 1).float().mean(2)
    pixels = ((crops - base) / (top - base)).float()
    pixels, clipped = _whole_cells(pixels), _whole_cells(clipped)
    channels, planes, bands = pixels.shape[1], _planes(pixels), []
    for halvings in range(SCALES):
        bands.append(
            torch.cat([_band_powers(one, CELL >> halvings) for one in planes.split(1, 1)], 1)
        )
        planes = 2 * F.avg_pool2d(planes, 2)  # white noise keeps its deviation
    power = (bands[0] + bands[1])[:, :channels, 2:7].mean((1, 2)) / 2 + 1e-3 * bands[0][
        :, 0, :2
    ].mean(1)
    live = power > 0
    usual = power.where(live, torch.nan).nanmedian().nan_to_num(1).clamp(min=1e-24)
    power = (power / usual + SILENCE).log()
    seen = [_chosen(own / usual, channels) for own in bands]
    relative = (torch.cat(seen, 1) + SILENCE).log() - power[:, None]

    means = F.avg_pool2d(pixels, CELL) / usual.sqrt()
    height = means.mean(1)
    darkest = height.where(live, torch.inf).amin().nan_to_num(posinf=0)
    above = (height - darkest).clamp(min=0)
    span = above.mean() + above.std(correction=0) + 1
    whole = span.log(), darkest.log1p(), live.sum().clamp(max=MOST_CELLS).float().log1p() - 5
    features = [
        relative.clamp(-12, 12) / 2,
        torch.stack([power.clamp(max=16) / 3, above.log1p() / 3, (above / span).clamp(max=4)], 1),
        torch.stack([(one / 3).clamp(max=3).expand_as(power) for one in whole], 1),
        F.avg_pool2d(clipped, CELL).sqrt(),
        ((means - height[:, None]) / span).tanh()[:, : channels - 1],
    ]
    scale = (top - base) * usual.sqrt()
    return Cells(torch.cat(features, 1).movedim(1, -1), power, height, live, base, scale)


def _whole_cells(pixels: Tensor) -> Tensor:
    """Cut to whole cells. A side that is shorter than two, the least in training, is mirrored."""
    for axis in (2, 3):
        side = pixels.shape[axis]
        index = torch.arange(max(side // CELL, 2) * CELL, device=pixels.device) % (2 * side)
        pixels = pixels.index_select(axis, index.minimum(2 * side - 1 - index))
    return pixels


def _planes(pixels: Tensor) -> Tensor:
    """The one channel; or brightness, two tints, and the three colours."""
    if pixels.shape[1] == 1:
        return pixels
    red, green, blue = pixels.unbind(1)
    opponents = (
        (red + green + blue) / 3**0.5,
        (red - blue) / 2**0.5,
        (red + blue - 2 * green) / 6**0.5,
    )
    return torch.stack([*opponents, red, green, blue], 1)


def _three_cosines(values: Tensor, axis: int) -> list[Tensor]:
    """The mean, slope and bend of three neighbours, each by a filter of norm 1."""
    first, middle, last = (values.narrow(axis, k, values.shape[axis] - 2) for k in range(3))
    return [
        (first + middle + last) / 3**0.5,
        (last - first) / 2**0.5,
        (first - middle + (last - middle)) / 6**0.5,
    ]


def _band_powers(planes: Tensor, cell: int) -> Tensor:
    """``(B, planes, 9, rows, columns)``: seven bands, and two as their mean sizes show them.

    Noise is dense and detail is sparse, so the two kinds of mean tell them apart.
    """
    down = _three_cosines(F.pad(planes, (1, 1, 1, 1), "reflect"), 2)
    (_, a, b), (c, d, e), (f, g, h) = (_three_cosines(part, 3) for part in down)
    squares = [a * a, c * c, b * b, f * f, d * d, (e * e + g * g) / 2, h * h]
    sizes = [(b.abs() + f.abs() + d.abs()) / 3, (e.abs() + g.abs() + h.abs()) / 3]
    means = torch.stack([one.unflatten(2, (-1, cell)).mean(3) for one in squares + sizes], 2)
    means = means.unflatten(4, (-1, cell)).mean(5)
    return torch.cat([means[:, :, :7], torch.pi / 2 * means[:, :, 7:].square()], 2)


def _chosen(bands: Tensor, channels: int) -> Tensor:
    """All bands of the brightness, and sums of those of the other planes."""
    if channels == 1:
        return bands[:, 0]
    tints, colours = bands[:, 1:3], bands[:, 3:]
    sums = [tints[:, :, band].mean(2) for band in (slice(2), slice(2, 4), slice(4, 6), slice(6, 7))]
    return torch.cat([bands[:, 0], *sums, tints[:, :, 7], colours[:, :, 2:7].mean(2)], 1)
