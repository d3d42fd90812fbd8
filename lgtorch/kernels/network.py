"""Running a stack of fused layers, and its gradient, over a batch on all threads."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core.geometry import Boundary, pieces, with_margins
from .blocks import ROWS, as_weights
from .layer import TRUST, Options, Weights, Workspace, X, Y, hand_on, layer
from .layer_gradient import layer_gradient
from .runtime import round_up, share

# A piece is this many times the network's reach, so that little work goes into margins.
PIECE_OVER_REACH = 24
WITH_NEIGHBOURS = ("transfer", "to_threshold", "to_confidence")

Matrices = dict[str, Tensor | None]  # by the names in ``Weights``


class Stack:
    """The layers with their input ``y``, ``(B, N)``. Long rows go in overlapping pieces."""

    def __init__(
        self,
        y: Tensor,
        observed: Tensor | None,
        matrices: list[Matrices],
        precisions: list[Tensor | None],
        options: list[Options],
        boundary: Boundary,
        reach: int,
    ) -> None:
        self.rows, self.matrices, self.options = y.detach().numpy(), matrices, options
        self.trust = (y.new_ones(()).expand_as(y) if observed is None else observed).numpy()
        self.weights = [_pack(own) for own in matrices]
        self.precisions = [
            np.ones((1, len(y)), np.float32) if own is None else own.numpy() for own in precisions
        ]
        self.atoms = len(self.weights[0].synthesis)
        # Each layer finishes the dual update of the one before, unless the dilation changes.
        self.carries = [o.dilation == o.dilation_before for o in options]
        self.dual_steps = [
            float(self.weights[k - 1].dual_step.sum()) * carries
            for k, carries in enumerate(self.carries)
        ]
        length, threads = y.shape[1], torch.get_num_threads()
        self.stretches = pieces(length, max(PIECE_OVER_REACH * reach, 2048))
        if len(y) == 1 and length > 4 * reach * threads:  # the same share for every thread
            self.stretches = pieces(length, -(-length // round_up(len(self.stretches), threads)))
        whole = len(self.stretches) == 1
        self.boundary, self.periodic = boundary, whole and boundary == "periodic"
        self.margin = 0 if whole else reach

    def estimate(self) -> Tensor:
        estimate = np.empty(self.rows.shape, np.float32)

        def work(first: int, last: int) -> None:
            spaces = [self._workspace(keep=False)] * len(self.weights)
            for row, stretch, core, _ in self._run(spaces, first, last):
                estimate[row, stretch] = spaces[-1].signals[X, core]

        share(len(self.rows) * len(self.stretches), work)
        return torch.from_numpy(estimate)

    def gradients(self, of_estimate: Tensor) -> tuple[Tensor, list[Matrices]]:
        """Those of ``y`` and of the matrices. Each piece is run again, and reversed in cache."""
        given = of_estimate.numpy()
        backs = [
            _pack({name: _transposed(name, m) for name, m in own.items()}) for own in self.matrices
        ]

        def work(first: int, last: int) -> tuple[np.ndarray, list[Weights]]:
            *spaces, g = (self._workspace(keep=True) for _ in range(len(self.weights) + 1))
            of_y = np.zeros(self.rows.shape, np.float32)
            sums: list[Any] = [Weights._make(map(np.zeros_like, w)) for w in self.weights]
            for row, stretch, core, seen in self._run(spaces, first, last):
                for values in (g.signals, g.dual, g.codes, g.features):
                    values.fill(0)
                g.signals[X, core] = given[row, stretch]
                for k in reversed(range(len(spaces))):
                    of_dual_step = layer_gradient(
                        self.weights[k], backs[k], sums[k], self.options[k], spaces[k], g,
                        spaces[k - 1].codes, len(seen), self.periodic, self.dual_steps[k],
                    )  # fmt: skip
                    if self.carries[k] and len(sums[k - 1].dual_step):
                        sums[k - 1].dual_step[0, 0] += of_dual_step
                index = np.arange(seen.start, seen.stop) % self.rows.shape[1]
                np.add.at(of_y[row], index, (g.signals[Y] + g.signals[X])[: len(seen)])
            return of_y, sums

        of_ys, shares = zip(*share(len(self.rows) * len(self.stretches), work), strict=True)
        of_matrices = [
            {
                name: _unpack(sum(getattr(part[k], name) for part in shares), m)
                for name, m in own.items()
            }
            for k, own in enumerate(self.matrices)
        ]
        return torch.from_numpy(sum(of_ys)), of_matrices

    def _workspace(self, keep: bool) -> Workspace:
        longest = self.stretches[0][1] + 1 + 2 * self.margin
        return Workspace.create(self.weights[0], self.options, longest, keep)

    def _run(
        self, spaces: list[Workspace], first: int, last: int
    ) -> Iterator[tuple[int, slice, slice, range]]:
        """Take each piece through the layers, each of which works in its own of ``spaces``.

        Yields the row, the stretch's place in it and in the piece, and the samples of the piece.
        """
        length = self.rows.shape[1]
        for job in range(first, last):
            row, number = divmod(job, len(self.stretches))
            start, stop = self.stretches[number]
            seen = with_margins(start, stop, length, self.margin, self.boundary)
            index: Any = slice(seen.start, seen.stop)
            if seen.start < 0 or seen.stop > length:
                index = np.arange(seen.start, seen.stop) % length
            signals = spaces[0].signals[:, : len(seen)]
            signals[Y] = signals[X] = self.rows[row, index]
            signals[TRUST] = self.trust[row, index]
            for k, space in enumerate(spaces):
                if k and space.keep:
                    hand_on(spaces[k - 1], space)
                space.precisions[0, : self.atoms] = self.precisions[k][:, row]
                layer(
                    self.weights[k],
                    self.options[k],
                    space,
                    len(seen),
                    self.periodic,
                    self.dual_steps[k],
                )
            yield row, slice(start, stop), slice(start - seen.start, stop - seen.start), seen


def fits(matrices: list[Matrices], size: int, atoms: int) -> bool:
    """Whether every matrix has the shape that the kernels index it by. They check no bounds."""
    first = matrices[0]
    features = 0 if first["to_features"] is None else len(first["to_features"])
    passed = 0 if first["passthrough"] is None else len(first["passthrough"])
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
        else matrix.shape == shapes[name] and matrix.numel() > 0
        for own in matrices
        for name, matrix in own.items()
    )


def _pack(matrices: Matrices) -> Weights:
    return Weights(**{name: as_weights(matrix) for name, matrix in matrices.items()})


def _unpack(weights: Any, like: Tensor | None) -> Tensor | None:
    return None if like is None else torch.from_numpy(weights.T[: len(like)])


def _transposed(name: str, matrix: Tensor | None) -> Tensor | None:
    """Going back, what came from a left neighbour goes to the right."""
    if matrix is None:
        return None
    return torch.cat(matrix.chunk(3, 1)[::-1]).T if name in WITH_NEIGHBOURS else matrix.T
