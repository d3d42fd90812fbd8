"""The model as a union of subspaces, found by extending partial signals one patch at a time.

Going through the closed paths of the dependency graph would be hopeless: with two atoms a patch,
supports that share one atom are already joined. A partial signal carries its values along, so only
real continuations survive, and those that leave the same freedom for the rest are merged.
"""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from ..core.subsets import check_enumerable
from ..core.supports import rank_tolerance
from ..graphs.dependency import Support, independent_supports
from ..support.checks import as_dictionary, check_count
from .classical import normalized

MOST_SUBSPACES = 20_000
MOST_PAIRS = 2_000_000


@dataclass(frozen=True)
class Subspace:
    """Signals so far, by an orthonormal basis in the columns of ``samples``.

    ``first_codes`` are the basis's codes on the first patch's support, and ``code_energy`` is the
    quadratic form ``‖Γ‖²``.
    """

    first: Support
    samples: np.ndarray
    first_codes: np.ndarray
    code_energy: np.ndarray


def model_subspaces(
    dictionary: Tensor, sparsity: int, length: int, *, whole: bool = False
) -> list[Subspace]:
    """Every nonzero ``ker A_S``. Unless ``whole``, just one of those that start and end alike."""
    atoms = normalized(dictionary).cpu().numpy()
    tolerance, size = 10 * rank_tolerance(as_dictionary(dictionary)), len(atoms)
    check_count(length, "length", size)
    supports = independent_supports(dictionary, sparsity)
    check_enumerable(len(supports) ** 2 * length, "pairs of supports", MOST_PAIRS)
    inverses = np.zeros((len(supports), sparsity, size))
    for index, support in enumerate(supports):
        inverses[index, : len(support)] = np.linalg.pinv(atoms[:, support])
    spans = [atoms[:, support] @ inverses[i, : len(support)] for i, support in enumerate(supports)]
    outside = np.eye(size) - np.array(spans)

    frontier = []
    for support, inverse in zip(supports, inverses, strict=True):
        basis = np.linalg.qr(atoms[:, support])[0]
        codes = inverse[: len(support)] @ basis
        frontier.append(Subspace(support, basis, codes, codes.T @ codes))

    for patch in range(1, length):
        window = (patch + np.arange(size)) % length
        kept: dict[tuple, Subspace] = {}
        # A signal that is zero so far may still start; its first support is the empty one.
        for old in frontier:
            grown = _with_free_sample(old) if patch + size - 1 < length else old
            if not grown.samples.size:
                continue
            _, values, vectors = np.linalg.svd(outside @ grown.samples[window])
            ranks = (values > tolerance).sum(1)
            free = grown.samples.shape[1]
            for index in np.flatnonzero((ranks < free) | (free == 1 and not old.first)).tolist():
                rotation = vectors[index, ranks[index] :].T
                samples = grown.samples @ rotation
                codes = inverses[index] @ samples[window]
                # If an atom goes unused, a smaller support gives the same subspace.
                used = np.linalg.norm(codes[: len(supports[index])], axis=1) > tolerance
                if not used.all():
                    continue
                energy = rotation.T @ grown.code_energy @ rotation + codes.T @ codes
                new = Subspace(old.first, samples, grown.first_codes @ rotation, energy)
                kept.setdefault(_identity(new, None if whole else window, tolerance), new)
            if len(kept) > MOST_SUBSPACES:
                raise ValueError(
                    f"the model has more than {MOST_SUBSPACES:,} subspaces to go through; "
                    "use a shorter length, fewer atoms or a lower sparsity"
                )
        frontier = list(kept.values())
    return [subspace for subspace in frontier if subspace.samples.size]


def _with_free_sample(old: Subspace) -> Subspace:
    samples = np.pad(old.samples, (0, 1))
    samples[-1, -1] = 1
    codes = np.pad(old.first_codes, ((0, 0), (0, 1)))
    return Subspace(old.first, samples, codes, np.pad(old.code_energy, (0, 1)))


def _identity(subspace: Subspace, window: np.ndarray | None, tolerance: float) -> tuple:
    """Equal for subspaces that need not both be followed."""
    if window is None:
        basis, extra = subspace.samples, subspace.code_energy
        probe = np.cos(np.arange(len(basis)) ** 2.0) @ basis
        return subspace.first, round(probe @ probe, 6), round(probe @ extra @ probe, 6)
    ends = np.concatenate([subspace.first_codes, subspace.samples[window[1:]]])
    vectors, values, _ = np.linalg.svd(ends, full_matrices=False)
    probe = np.cos(np.arange(len(ends)) ** 2.0) @ vectors[:, values > tolerance]
    return subspace.first, len(probe), round(probe @ probe, 7)
