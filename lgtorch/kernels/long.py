"""Running layers without a gradient: in a single pass where that applies, or as a ``Stack``."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.geometry import Boundary
from ..core.tiles import pieces
from . import should_use_kernel
from .network import WITH_NEIGHBOURS, Matrices, Measured, Stack, pack
from .runtime import round_up, zeros
from .single_pass import Lanes, run_single_pass
from .stack import DILATION, HOP, Plan
from .threads import share
from .vector import LANES

# In reaches, each taken for at least ``SHORTEST_REACH`` samples. Below the first, the margins and
# the ends cost more than the single pass saves.
LONG, PIECE, SHORTEST_REACH = 12, 64, 500


def estimate(
    measured: Measured,
    matrices: Matrices,
    precisions: Tensor | None,
    plan: Plan,
    boundary: Boundary,
    reach: int,
) -> Tensor:
    """The arguments are those of ``Stack``."""
    y = measured.y
    applies = plan.residual and all(matrices[name] is not None for name in WITH_NEIGHBOURS)
    applies = applies and y.shape[1] >= LONG * max(reach, SHORTEST_REACH)
    if not (
        applies and should_use_kernel("run_single_pass", saving=1e-7 * y.numel() * len(plan.layers))
    ):
        return Stack(measured, matrices, precisions, plan, boundary, reach).estimate(False)
    result = _around(measured, matrices, precisions, plan, reach)
    if boundary == "open":
        outer = measured.map(lambda part: torch.cat([part[:, : 2 * reach], part[:, -2 * reach :]]))
        precisions = None if precisions is None else precisions.repeat(1, 1, 2)
        ends = Stack(outer, matrices, precisions, plan, "open", reach).estimate(False)
        result[:, :reach], result[:, -reach:] = ends[: len(y), :reach], ends[len(y) :, reach:]
    return result


def _around(
    measured: Measured,
    matrices: Matrices,
    precisions: Tensor | None,
    plan: Plan,
    reach: int,
) -> Tensor:
    """The estimate of signals that are taken to be periodic."""
    w, (batch, length) = pack(_for_single_pass(matrices, plan)), measured.y.shape
    stretches = pieces(length, PIECE * max(reach, SHORTEST_REACH))
    if batch == 1:  # the same share for every thread
        threads = min(torch.get_num_threads(), length // (4 * reach))
        stretches = pieces(length, -(-length // round_up(len(stretches), threads)))
    count = -(-(stretches[0][1] + 1 + 2 * reach) // LANES)
    size, atoms, features = w.from_targets.shape[1], w.transfer.shape[2], w.to_features.shape[2]
    hop, dilation = plan.layers[:, [HOP, DILATION]].max(0).tolist()
    halo, rows = 4 * hop + size * dilation + len(plan.layers), max(size + 3, atoms, features)
    places = count + 2 * halo
    shapes = [(places,)] * 6 + [(places, size), (places, features), (4, size)]
    shapes += [(4, rows)] * 4 + [(rows,)] * 2 + [(2 * size,)]
    levels = torch.ones(len(plan.layers), atoms, batch) if precisions is None else precisions
    by_row = levels.permute(2, 0, 1).float().contiguous().numpy()
    result = np.empty((batch, length), np.float32)

    def work(first: int, last: int) -> None:
        s = Lanes._make([*(zeros((*shape, LANES), np.float32) for shape in shapes), halo])
        own, s.trust[:], s.precision[:] = slice(halo, halo + count), 1, 1
        for job in range(first, last):
            row, (start, stop) = job // len(stretches), stretches[job % len(stretches)]
            samples = np.arange(start - reach, start - reach + count * LANES) % length
            for lanes, part in zip((s.y, s.trust, s.precision), measured, strict=True):
                if part is not None:
                    lanes[own] = part.detach().numpy()[row][samples].reshape(LANES, count).T
            run_single_pass(w, plan, s, by_row[row], count)
            result[row, start:stop] = s.x[own].T.ravel()[reach : reach + stop - start]

    share(batch * len(stretches), work)
    return torch.from_numpy(result)


def _for_single_pass(matrices: Matrices, plan: Plan) -> Matrices:
    """The transfer takes in the fit. Then each matrix over neighbours gets its four blocks."""
    own = {name: matrix for name, matrix in matrices.items() if matrix is not None}
    atoms = own["transfer"].shape[1]
    whole = own["transfer"] + F.pad(torch.eye(atoms, dtype=torch.float32), (atoms, atoms))
    own["transfer"] = torch.cat([side @ own["from_targets"] for side in whole.chunk(3, -1)], -1)
    size = own["from_targets"].shape[2]
    own["from_codes"] = windows = whole.new_zeros(len(whole), atoms, 2 * size)
    for layer, hop in enumerate((plan.layers[:, HOP] // plan.layers[:, DILATION]).tolist()):
        for side, part in enumerate(own["transfer"][layer].chunk(3, -1) if 2 * hop <= size else ()):
            windows[layer, :, side * hop : side * hop + size] += part
    for name in WITH_NEIGHBOURS:
        a, b, c = own[name].chunk(3, -1)
        own[name] = torch.cat([a, (a + b + c) / 2, (a - b + c) / 2, c], -1)
    return matrices | own
