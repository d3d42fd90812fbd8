"""Hot and dead pixels: ones and pairs that stand far out, with no shoulders around them."""

import torch
import torch.nn.functional as F
from torch import Tensor

from .pixels import PixelNoise

REACH = 2
HEIGHT = 4  # deviations of the noise, beyond all neighbours but one
# The narrowest star's neighbours have a fifth of its height, and so a quarter of what it adds.
STEEPNESS = 4
SHOULDER_NOISE = 2  # deviations, by which noise alone lifts the higher neighbours


def without_hot_pixels(images: Tensor, noise: PixelNoise) -> Tensor:
    """``(..., H, W)``, with each such pixel replaced by the median of its eight neighbours."""
    if min(images.shape[-2:]) <= REACH:
        return images
    flat = images.reshape(-1, *images.shape[-2:])
    padded = F.pad(flat, (REACH,) * 4, "reflect")
    least = noise.sigma / noise.coarseness
    standing_out = (flat - F.avg_pool2d(padded[:, 1:-1, 1:-1], 3, 1)).abs() > HEIGHT / 2 * least
    frames, rows, columns = standing_out.nonzero(as_tuple=True)
    around = padded.unfold(1, 5, 1).unfold(2, 5, 1)[frames, rows, columns]
    near = around[:, 1:4, 1:4].flatten(1)
    own, near = near[:, 4], torch.cat([near[:, :4], near[:, 5:]], 1).sort(1).values
    outer = (
        torch.cat([around[:, ::4].flatten(1), around[:, 1:4, ::4].flatten(1)], 1).median(1).values
    )
    middle = near[:, 3:5].mean(1)
    sign, second = (own - middle).sign(), torch.where(own > middle, near[:, -2], near[:, 1])
    above = (second - noise.dark).clamp(min=0)
    deviation = (noise.sigma**2 + noise.gain * above).sqrt() / noise.coarseness
    shoulder = (sign * (second - outer) - SHOULDER_NOISE * deviation).clamp(min=0)
    hot = sign * (own - second) > HEIGHT * deviation + STEEPNESS * shoulder
    return flat.index_put((frames, rows, columns), torch.where(hot, middle, own)).view_as(images)
