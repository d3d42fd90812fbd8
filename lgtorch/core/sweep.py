"""Orthogonal projection onto ``ker A_S``, in time and memory linear in the signal's length.

The sweep takes in one patch at a time and keeps an orthonormal basis of the signals that satisfy
every patch so far. Of each basis vector it needs only the samples that later patches will see, and
the inner product with ``y``. A vector with no such samples left can never be constrained again, so
it is set aside, and the working basis stays below about ``3n`` vectors. A pass backwards through
the recorded rotations turns coordinates into samples. Every step is orthogonal, so nothing is
amplified, as it would be by the normal equations of ``A_S``.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Sweep:
    """Projections for one dictionary.

    Args:
        atoms: ``(n, m)``, of norm 1 or 0.
        tolerance: singular values up to this count as zero.
    """

    def __init__(self, atoms: Array, tolerance: float) -> None:
        self.atoms = atoms
        self.tolerance = tolerance
        self._constraints = lru_cache(maxsize=4096)(self._complement)

    def project(self, y: Array, support: NDArray[np.bool_]) -> tuple[Array, int]:
        """The projection of ``y``, ``(N,)``, and ``dim ker A_S``; ``support`` is ``(P, m)``."""
        size, length = len(self.atoms), len(y)
        first = min(size - 1, length)
        head = first if len(support) == length else 0  # the last patches wrap around to these
        # Rows: the head, then the current patch less its last sample. Columns: basis vectors.
        seen = np.eye(first)[np.r_[:head, np.arange(size - 1) % length]]
        coordinates = y[:first]
        history: list[tuple[int, Array, Array | None]] = []
        dimension = 0

        for patch, atoms in enumerate(support):
            sample = patch + size - 1
            grown = np.zeros((len(seen) + 1, len(coordinates) + (sample < length)))
            grown[:-1, : len(coordinates)] = seen
            if sample < length:
                grown[-1, -1] = 1
                coordinates = np.append(coordinates, y[sample])
            else:
                grown[-1] = seen[sample % length]
            _, rotation = self._split(self._constraints(atoms.tobytes()) @ grown[head:])
            grown[head:-1] = grown[head + 1 :]
            seen, settled = grown[:-1] @ rotation, None
            if patch % size == 0:
                live, done = self._split(seen, self.tolerance * 1e-3)
                finished = rotation @ done
                settled = finished @ (coordinates @ finished)
                dimension += done.shape[1]
                seen, rotation = seen @ live, rotation @ live
            coordinates = coordinates @ rotation
            history.append((sample, rotation, settled))

        dimension += len(coordinates)
        x = np.empty(length)
        for sample, rotation, settled in reversed(history):
            coordinates = rotation @ coordinates
            if settled is not None:
                coordinates += settled
            if sample < length:
                x[sample], coordinates = coordinates[-1], coordinates[:-1]
        x[:first] = coordinates
        return x, dimension

    def project_anywhere(
        self, places: NDArray[np.int64], y: Array, support: NDArray[np.bool_]
    ) -> tuple[Array, int]:
        """As ``project``, for patches at any ``places``, ``(P, n)``, with every sample in view."""
        basis, reached = np.zeros((len(y), 0)), np.zeros(len(y), bool)
        for own, atoms in zip(places, support, strict=True):
            new, reached[own] = np.unique(own[~reached[own]]), True
            basis = np.pad(basis, ((0, 0), (0, len(new))))
            basis[new, basis.shape[1] - len(new) + np.arange(len(new))] = 1
            broken, kept = self._split(self._constraints(atoms.tobytes()) @ basis[own])
            basis = basis @ kept if broken.size else basis
        return basis @ (y @ basis), basis.shape[1]

    def _complement(self, support: bytes) -> Array:
        """Orthonormal rows that vanish on the span of the supported atoms."""
        return self._split(self.atoms[:, np.frombuffer(support, bool)].T)[1].T.copy()

    def _split(self, matrix: Array, tolerance: float | None = None) -> tuple[Array, Array]:
        """Orthonormal bases, as columns, of a matrix's row space and of its kernel."""
        rows, columns = matrix.shape
        _, values, vectors = np.linalg.svd(matrix, full_matrices=rows < columns)
        rank = np.count_nonzero(values > (tolerance or self.tolerance))
        return vectors[:rank].T, vectors[rank:].T
