"""Following what moves from frame to frame, as a volume's patches reach only straight ahead.

A *flow* is ``(frames, 2, rows, columns)``: a shift across and a shift down, as a share of half the
frame, on a grid of any fineness.
"""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from ...noise.spectra import by_degrees, constant

CELL, COARSEST = 4, 10  # pixels of a level of the pyramid: for each vector, and on its least side
# The rest are in squared levels of the noise. A flow keeps its coarser value where the squared
# gradients are below this, plus that share of the mismatch, which may be something else passing by.
RIDGE, MISMATCH_SHARE = 0.01, 0.05
LEFT_IN_GUIDE = 0.05
# Following begins to pay where it lowers the logarithm of two frames' mismatch by this much. Below
# that, the network copes, and slices of a solid are better left as they lie.
WORTH_FOLLOWING = 0.3, 0.6
ALIKE = 0.3, 0.7  # the correlation of two frames' detail, over which they come to help each other
STANDS_OUT = 0.4, 1.2  # in levels
MEMORY = 0.9  # of a distortion, from frame to frame; so it stays bounded in a long film
# The levels by which a way there and back may change the guide. Beyond, something was hidden, or
# is too sharp to be moved by a part of a pixel.
ROUND_TRIP = 0.05, 0.3
FAINTEST = 1e-4  # of the range; the squares of squares of a lower level would leave float32's


def following_motion(
    change_for: Callable[[Tensor, Tensor], Tensor], noisy: Tensor, guide: Tensor, level: float
) -> Tensor:
    """``change_for(noisy, guide)``, found with the ``(D, H, W)`` frames moved onto one another.

    Only the change is moved back, so nothing that stays is blurred. What leaves a frame on one side
    comes in on the other, so that a long pan needs no larger canvas.
    """
    size = guide.shape[1:]
    if len(guide) < 2 or min(size) < 2 * COARSEST:
        return change_for(noisy, guide)
    if not (steps := flow_of(guide / max(level, FAINTEST))).any():
        return change_for(noisy, guide)
    middle = len(steps) // 2
    there = torch.cat([_summed(-steps[:middle].flip(0))[1:].flip(0), _summed(steps[middle:])])
    back = -there
    for _ in range(4):
        back = -_moved(there, back)
    moved = _moved(torch.stack([noisy, guide], 1), _resized(there, size), "bicubic")
    moved[:, 0] = change_for(*moved.unbind(1))
    change, again = _moved(moved, _resized(back, size), "bicubic").split(1, 1)
    lost = _around(((again - guide[:, None]) / level).abs(), 1)
    return (change * _resized(1 - by_degrees(lost, *ROUND_TRIP), size))[:, 0]


def supported(change: Tensor, guide: Tensor, level: float) -> Tensor:
    """``change``, where a frame before or after has the same detail as the ``guide``.

    Where none has, further frames have nothing to add, and a network would only fade that detail.
    A change that stands out from the noise is no such fading, but gives back a flash.
    """
    frames, size = guide[:, None] / level, guide.shape[1:]
    means = _around(frames, 1)
    detail = (frames - _resized(means, size)).tanh()  # or one flash would outweigh all around it
    power, shared = _around(detail**2), _around(detail[1:] * detail[:-1])
    likeness = (4 * shared + LEFT_IN_GUIDE) / (2 * (power[1:] + power[:-1]) + LEFT_IN_GUIDE)
    likeness = F.pad(by_degrees(likeness, *ALIKE), (0, 0) * 3 + (1, 1))
    support = _resized(likeness[1:].maximum(likeness[:-1]), size)[:, 0]
    return change * support.maximum(by_degrees(change.abs() / level, *STANDS_OUT))


def flow_of(frames: Tensor) -> Tensor:
    """From each frame to the next, by Lucas and Kanade's method; 0 where not worth following."""
    pyramid = [F.avg_pool2d(frames[:, None], 2)]
    while min(pyramid[-1].shape[2:]) >= 2 * COARSEST:
        pyramid.append(F.avg_pool2d(_blurred(pyramid[-1], 1), 2))
    flow = frames.new_zeros(len(frames) - 1, 2, 1, 1)
    for level in [one for one in pyramid[:0:-1] for _ in range(2)] + pyramid[:1]:
        flow = _improved(flow, level[:-1], level[1:])
    first, second = frames[:-1, None], frames[1:, None]  # at full size, as fine patterns mislead
    moved, inside = _onto(second, flow)
    before, after = (
        (_around(inside * (one - first) ** 2) + LEFT_IN_GUIDE).log().mean((1, 2, 3), keepdim=True)
        for one in (second, moved)
    )
    return flow * by_degrees(before - after, *WORTH_FOLLOWING)


def _improved(flow: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """A step of Gauss and Newton's, for each cell and its surroundings."""
    half = _half(first)
    moved, inside = _onto(second, flow)
    down, across = (inside * one / 2 for one in torch.gradient(first + moved, dim=(2, 3)))
    slopes, mismatch = torch.cat([across, down], 1), inside * (first - moved)
    wanted = mismatch + (slopes * _resized(flow * half, first.shape[2:])).sum(1, keepdim=True)
    sums = _around(torch.cat([slopes**2, slopes * wanted, across * down, mismatch**2], 1))
    squares, targets, mixed, mismatch = sums.split([2, 2, 1, 1], 1)
    ridge = RIDGE + MISMATCH_SHARE * mismatch
    squares = squares + ridge
    targets = targets + ridge * _blurred(_resized(flow * half, sums.shape[2:]))
    determinant = (squares.prod(1, keepdim=True) - mixed**2).maximum(
        1e-5 * squares.sum(1, True) ** 2
    )
    return (squares.flip(1) * targets - mixed * targets.flip(1)) / determinant / half


def _summed(steps: Tensor) -> Tensor:
    """The flow from a first frame to itself and to each that follows."""
    flows = [steps.new_zeros(1, *steps.shape[1:])]
    for step in steps.split(1) if len(steps) else []:
        shift = flows[-1].mean((2, 3), keepdim=True)
        flows.append(shift.lerp(flows[-1], MEMORY) + _moved(step, flows[-1]))
    return torch.cat(flows)


def _half(frames: Tensor) -> Tensor:
    """The pixels in a flow of 1."""
    return constant([frames.shape[-1], frames.shape[-2]], frames)[:, None, None] / 2


def _places(flow: Tensor) -> Tensor:
    down, across = (
        (2 * torch.arange(n, dtype=flow.dtype, device=flow.device) + 1) / n - 1
        for n in flow.shape[2:]
    )
    return torch.stack([across + flow[:, 0], down[:, None] + flow[:, 1]], -1)


def _moved(values: Tensor, flow: Tensor, mode: str = "bilinear") -> Tensor:
    return F.grid_sample(values, (_places(flow) + 1) % 2 - 1, mode, "border", align_corners=False)


def _onto(frames: Tensor, flow: Tensor) -> tuple[Tensor, Tensor]:
    """``frames`` as seen from where ``flow`` starts, and whether each place is inside them."""
    places = _places(_resized(flow, frames.shape[2:]))
    moved = F.grid_sample(frames, places, "bilinear", "border", align_corners=False)
    return moved, (places[:, None, ..., 0].abs() < 1) & (places[:, None, ..., 1].abs() < 1)


def _resized(flow: Tensor, size: torch.Size) -> Tensor:
    return F.interpolate(flow, size, mode="bilinear")


def _blurred(values: Tensor, times: int = 3) -> Tensor:
    for _ in range(times):
        values = F.avg_pool2d(F.pad(values, (1, 1, 1, 1), "replicate"), 3, 1)
    return values


def _around(values: Tensor, blurs: int = 3) -> Tensor:
    """Means about each cell."""
    return _blurred(F.avg_pool2d(values, CELL, ceil_mode=True), blurs)
