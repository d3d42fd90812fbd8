"""Running a stack of fused layers, and its gradient, over a batch on all threads."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..core.geometry import Boundary
from ..core.tiles import pieces, tiles
from .blocks import ROWS, as_weights
from .layer import PRECISION, SIGNALS, TRUST, Weights, Workspace, X, Y
from .runtime import round_up, row_length, zeros
from .stack import DILATION, HOP, Plan, reverse_layers, run_layers
from .threads import share
from .vector import LANES

# A piece is this many times the network's reach, so that little work goes into margins.
PIECE_OVER_REACH = 24
# Up to this many bytes of workspaces wait for the gradient. Beyond it, pieces are run again.
MOST_KEPT = 384 << 20
WITH_NEIGHBOURS = ("transfer", "to_threshold", "to_confidence")

Matrices = dict[str, Tensor | None]  # by the names in ``Weights``; the first axis is the layers

# Workspaces of the latest layout that training used. New memory costs as much as a pass over it.
_spare: dict[Any, list[Workspace]] = {}


class Reused(NamedTuple):
    """What one call can take over from the last: packed matrices, and each thread's workspace."""

    weights: Weights
    spaces: dict[int, tuple[int, Workspace]]  # by thread, with its width


class Measured(NamedTuple):
    """The ``y``, ``observed`` and ``precision`` of a ``State``, each ``(B, N)``."""

    y: Tensor
    trust: Tensor | None
    precision: Tensor | None

    def map(self, function: Callable[[Tensor], Tensor]) -> "Measured":
        return Measured._make(None if part is None else function(part) for part in self)


class Stack:
    """The layers with their input. Long rows go in overlapping pieces.

    ``precisions`` are ``(layers, atoms, B)``.
    """

    def __init__(
        self,
        measured: Measured,
        matrices: Matrices,
        precisions: Tensor | None,
        plan: Plan,
        boundary: Boundary,
        reach: int,
        reused: Reused | None = None,
    ) -> None:
        y, self.matrices, self.plan = measured.y, matrices, plan
        self.rows = y.detach().numpy()
        self.trust, self.precision = (
            None if part is None else part.detach().numpy() for part in measured[1:]
        )
        self.weights, self.spaces = reused or Reused(pack(matrices), {})
        self.precisions = (
            np.ones((len(y), *self.weights.synthesis.shape[:2]), np.float32)
            if precisions is None
            else precisions.permute(2, 0, 1).contiguous().numpy()
        )
        length, threads = y.shape[1], torch.get_num_threads()
        most = max(PIECE_OVER_REACH * reach, 2048)
        if len(y) == 1 and length > 4 * reach * threads:  # the same share for every thread
            most = -(-length // round_up(len(pieces(length, most)), threads))
        self.periodic = length <= most and boundary == "periodic"
        self.margin = 0 if length <= most else reach
        self.stretches = tiles([length], most, self.margin, boundary)
        self.jobs = len(y) * len(self.stretches)
        self.kept: dict[int, Workspace] = {}

        w, (hop, dilation) = self.weights, plan.layers[:, [HOP, DILATION]].max(0).tolist()
        size, atoms, features = (m.shape[2] for m in (w.synthesis, w.from_targets, w.to_features))
        self.halo = round_up(hop, LANES)
        covered = self.stretches[0].own[0].stop + 1 + 2 * self.margin + size * dilation
        self.width = row_length(covered + 2 * self.halo + LANES)
        self.wide = len(SIGNALS), 2 * ROWS, size, atoms, features, atoms, atoms
        self.tiles = size, size, size, size, atoms, atoms, features, ROWS
        self.layout = self.width, plan.layers.tobytes(), tuple(m.shape for m in w)

    def estimate(self, learning: bool) -> Tensor:
        estimate, layers = np.empty(self.rows.shape, np.float32), len(self.plan.layers)
        each = 4 * layers * sum(self.wide + self.tiles) * self.width
        keep = learning and self.jobs * each <= MOST_KEPT

        def work(first: int, last: int) -> None:
            space = None if keep else self._for_thread()
            for job in range(first, last):
                own = space or self.kept.setdefault(job, self._for_gradient())
                row, stretch, core, _ = self._run(job, own)
                estimate[row, stretch] = own.signals[-1, X, core]

        share(self.jobs, work)
        return torch.from_numpy(estimate)

    def gradients(self, of_estimate: Tensor) -> tuple[Tensor, Matrices]:
        """Those of ``y`` and of the matrices."""
        given, w = of_estimate.numpy(), self.weights
        back = pack({name: _transposed(name, m) for name, m in self.matrices.items()})

        def work(first: int, last: int) -> tuple[np.ndarray, Weights]:
            g, of_y = self._new(1, keep=True), np.zeros(self.rows.shape, np.float32)
            sums = Weights._make(map(np.zeros_like, w))
            for job in range(first, last):
                if (space := self.kept.pop(job, None)) is None:
                    self._run(job, space := self._for_gradient())
                row, stretch, core, seen = self._place(job)
                signals = g.signals[0]
                signals.fill(0)
                signals[X, core] = given[row, stretch]
                reverse_layers(w, back, sums, self.plan, space, g, len(seen), self.periodic)
                of_piece = (signals[Y] + signals[X])[: len(seen)]
                np.add.at(of_y[row], np.arange(seen.start, seen.stop) % len(of_y[row]), of_piece)
                if np.isfinite(of_piece).all():  # what is left in it is multiplied by 0 next time
                    _spare.get(self.layout, []).append(space)
            return of_y, sums

        of_ys, shares = zip(*share(self.jobs, work), strict=True)
        of_matrices = {
            name: _unpack(sum(getattr(part, name) for part in shares), matrix)
            for name, matrix in self.matrices.items()
        }
        return torch.from_numpy(sum(of_ys)), of_matrices

    def _for_thread(self) -> Workspace:
        if self.spaces.get(thread := threading.get_ident(), (0,))[0] != self.width:
            self.spaces[thread] = self.width, self._new(1, keep=False)
        return self.spaces[thread][1]

    def _for_gradient(self) -> Workspace:
        if self.layout not in _spare:
            _spare.clear()
        with suppress(IndexError):
            return _spare.setdefault(self.layout, []).pop()
        return self._new(len(self.plan.layers), keep=True)

    def _new(self, layers: int, keep: bool) -> Workspace:
        shapes = [(layers, rows, self.width) for rows in self.wide]
        shapes += [(layers, rows, self.width if keep else LANES) for rows in self.tiles]
        shapes.append((layers, 1, self.wide[-1]))
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        parts = zip(np.split(zeros((ends[-1],), np.float32), ends[:-1]), shapes, strict=True)
        return Workspace._make([*(part.reshape(to) for part, to in parts), self.halo, int(keep)])

    def _place(self, job: int) -> tuple[int, slice, slice, range]:
        """The row, the stretch's place in it and in the piece, and the samples of the piece."""
        row, number = divmod(job, len(self.stretches))
        (own,), (seen,), (inner,) = self.stretches[number]
        return row, own, inner, range(seen.start, seen.stop)

    def _run(self, job: int, space: Workspace) -> tuple[int, slice, slice, range]:
        row, _, _, seen = place = self._place(job)
        index: Any = slice(seen.start, seen.stop)
        if seen.start < 0 or seen.stop > self.rows.shape[1]:
            index = np.arange(seen.start, seen.stop) % self.rows.shape[1]
        signals = space.signals[0, :, : len(seen)]
        signals[Y] = signals[X] = self.rows[row, index]
        signals[TRUST] = 1 if self.trust is None else self.trust[row, index]
        signals[PRECISION] = 1 if self.precision is None else self.precision[row, index]
        run_layers(self.weights, self.plan, space, self.precisions[row], len(seen), self.periodic)
        return place


def fits(matrices: Matrices, size: int, atoms: int) -> bool:
    """Whether every matrix has the shape that the kernels index it by. They check no bounds.

    Their ``maximum`` would also hide a weight that is NaN.
    """
    features, passed = (
        0 if matrix is None else matrix.shape[1]
        for matrix in (matrices["to_features"], matrices["passthrough"])
    )
    shapes = {
        "from_targets": (atoms, size),
        "from_codes": (atoms, atoms),
        "transfer": (atoms, 3 * atoms),
        "to_features": (features, atoms),
        "feature_bias": (features, 1),
        "from_gaps": (features, size),
        "to_threshold": (atoms, 3 * features),
        "log_threshold": (atoms, 1),
        "to_confidence": (size, 3 * features),
        "passthrough": (passed, size),
        "synthesis": (size, atoms),
        "from_passed": (size, passed),
        "rho": (1, 1),
        "dual_step": (1, 1),
    }
    needed = ["log_threshold", *["to_features", "feature_bias", "to_threshold"] * bool(features)]
    return passed <= ROWS and all(
        name not in needed
        if matrix is None
        else matrix.shape[1:] == shapes[name]
        and matrix.numel() > 0
        and not math.isnan(matrix.detach().sum())
        for name, matrix in matrices.items()
    )


def pack(matrices: Matrices) -> Weights:
    none = np.zeros((max(len(m) for m in matrices.values() if m is not None), 0, 0), np.float32)
    return Weights(**{name: none if m is None else as_weights(m) for name, m in matrices.items()})


def _unpack(weights: Any, like: Tensor | None) -> Tensor | None:
    return None if like is None else torch.from_numpy(weights.mT[:, : like.shape[1]])


def _transposed(name: str, matrix: Tensor | None) -> Tensor | None:
    """Going back, what came from a left neighbour goes to the right."""
    if matrix is None:
        return None
    return (torch.cat(matrix.chunk(3, 2)[::-1], 1) if name in WITH_NEIGHBOURS else matrix).mT
