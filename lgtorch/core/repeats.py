"""What a signal does each time that it repeats itself, as a heart's beats do.

It is non-local means (Buades, Coll and Morel, 2005): each stretch is predicted by the mean of those
most like it. They are compared by their sharp features, which slow artefacts do not hide. The
stretch itself is left out, so its own noise is all in what remains.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from .smoothing import smoothed, taper

# In sixths of the compared length: the step between stretches is 1, the part that is averaged 3,
# and a match is sought in each 2, up to this far away. Model files rely on these numbers.
SEARCHED = 128
MATCHES, TOLERANCE = 20, 1.5
AT_ONCE = 64  # stretches
FAR = 1e30


def repeats_reach(size: int) -> int:
    return (SEARCHED + 12) * (size // 6)


def repeated(rows: Tensor, size: int) -> Tensor:
    """The prediction of ``(B, N)`` signals from stretches of ``size``, a multiple of 12."""
    hop, length = size // 6, rows.shape[1]
    sharp = smoothed(rows.detach(), 3) - smoothed(rows.detach(), max(size // 16, 8))
    peak = sharp.abs().amax(1, keepdim=True)
    sharp = F.pad(sharp / torch.where(peak > 0, peak, 1), (3 * hop, 8 * hop))
    values = F.pad(rows, (2 * hop, 5 * hop))
    count = length // hop + 2
    if torch.compiler.is_exporting():  # no loop, so its memory grows with the square of the length
        parts = _predicted(sharp, values, length, hop, 0, count, 0, length)
    else:
        parts = torch.cat(
            [_nearby(sharp, values, length, hop, k, count) for k in range(0, count, AT_ONCE)], 1
        )
    # Three tapers overlap at each sample, and sum to 1.
    parts = parts * taper(3 * hop, rows) / 1.5
    thirds = [
        F.pad(parts[..., k * hop : (k + 1) * hop].flatten(1), (k * hop, (2 - k) * hop))
        for k in range(3)
    ]
    index = torch.arange(length, device=rows.device) + 3 * hop // 2
    return (thirds[0] + thirds[1] + thirds[2])[:, index]


def _nearby(sharp: Tensor, values: Tensor, length: int, hop: int, first: int, count: int) -> Tensor:
    last = min(first + AT_ONCE, count)
    start, stop = max(first - SEARCHED, 0) * hop, min((last + SEARCHED + 2) * hop, length)
    rows = zip(sharp.split(4), values.split(4), strict=True)
    return torch.cat([_predicted(*row, length, hop, first, last, start, stop) for row in rows])


def _predicted(
    sharp: Tensor,
    values: Tensor,
    length: int,
    hop: int,
    first: int,
    last: int,
    start: int,
    stop: int,
) -> Tensor:
    """Stretches ``first`` to ``last``, ``(B, count, 3·hop)``, from ``start`` to ``stop``."""
    device, cell = sharp.device, 2 * hop
    centres, taps = (
        torch.arange(first, last, device=device) * hop,
        torch.arange(3 * hop, device=device) * 2,
    )
    places = torch.arange(((stop - start) // cell + 1) * cell, device=device) + start
    if torch.compiler.is_exporting():
        others = sharp[:, taps[:, None] + places]
    else:
        others = sharp[:, start:].unfold(1, len(places), 2)[:, : len(taps)].contiguous()
    own, window = sharp[:, centres[:, None] + taps], taper(len(taps), sharp)
    energies = (own.square() @ window)[..., None] + (window @ others.square())[:, None]
    distances = torch.baddbmm(energies, own * window, others, alpha=-2)
    apart = (places - centres[:, None]).abs()
    allowed = (apart >= 3 * hop // 2) & (apart <= SEARCHED * hop) & (places < length)
    nearest, within = torch.where(allowed, distances, FAR).unflatten(2, (-1, cell)).min(-1)
    nearest, cells = F.pad(nearest, (0, MATCHES), value=FAR).topk(MATCHES, largest=False)
    found = start + cells * cell + F.pad(within, (0, MATCHES)).gather(2, cells)
    # Matches count by how they compare with the third best. A stretch with fewer gets none.
    third = nearest[..., 2:3].clamp(min=1e-6)
    weights = (-nearest / third / TOLERANCE).softmax(-1) * (third < FAR)
    index = found.clamp(max=length - 1)[..., None] + torch.arange(
        hop // 2, hop // 2 + 3 * hop, device=device
    )
    matched = values.gather(1, index.flatten(1)).view(index.shape)
    return (weights[..., None] * matched).sum(2)
