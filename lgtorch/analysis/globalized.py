"""Measures that count only the supports which signals of the model can have.

``allowed`` is the paper's ``T``, as ``allowed_supports`` returns it: tuples of atom indices.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

import numpy as np
import torch
from torch import Tensor

from ..core.subsets import check_enumerable, columns
from ..core.supports import rank_tolerance
from ..graphs.dependency import Support
from ..support.checks import as_dictionary
from .classical import any_dependent, distortion, normalized, overlaps
from .subspaces import model_subspaces


def allowed_supports(dictionary: Tensor, sparsity: int, length: int) -> list[Support]:
    """``T``: every support that a patch has in a minimal code of a periodic signal of the model.

    The search is exponential, and refuses at once if candidate supports² × length is above two
    million; also later, should it come to hold 20,000 subspaces of partial signals.

    Args:
        dictionary: ``D``, ``(n, m)``.
        sparsity: ``s``, the most atoms in a patch.
        length: ``N``, the samples in a signal.

    Returns:
        The supports, each a tuple of atoms, smallest first.

    Examples:
        >>> import lgtorch as lg
        >>> D = lg.dictionaries.heaviside(3)
        >>> lg.analysis.allowed_supports(D, 1, 4)
        [(), (2,)]
    """
    # The model is shift invariant, so the first patch shows every support. A subspace counts if
    # its signals use each atom of that support, as one of them then uses them all.
    found = {
        subspace.first
        for subspace in model_subspaces(dictionary, sparsity, length)
        if (np.linalg.norm(subspace.first_codes, axis=1) > 1e-7).all()
    }
    return sorted(found | {()}, key=lambda support: (len(support), support))


def globalized_spark(dictionary: Tensor, allowed: Collection[Support]) -> float:
    """``σ*``: the smallest dependent union of two allowed supports, or infinity if none is.

    Args:
        dictionary: ``D``, ``(n, m)``.
        allowed: the supports ``T``, as from ``allowed_supports``.

    Returns:
        A number of atoms, or infinity.

    Examples:
        >>> import lgtorch as lg
        >>> D = lg.dictionaries.heaviside(3)
        >>> allowed = lg.analysis.allowed_supports(D, 1, 4)
        >>> lg.analysis.globalized_spark(D, allowed)
        inf
    """
    atoms, tolerance = normalized(dictionary), rank_tolerance(as_dictionary(dictionary))
    for index in _by_size(_unions(allowed), atoms.device):
        ranks = torch.linalg.matrix_rank(columns(atoms, index), atol=tolerance, rtol=0)
        if (ranks < index.shape[1]).any():
            return index.shape[1]
    return math.inf


def globalized_babel(dictionary: Tensor, allowed: Collection[Support], sparsity: int) -> float:
    """``μ₁*(s)``: the largest ``Σ_{k ∈ S∖j} |⟨d_j, d_k⟩|``, ``j ∈ S``, over unions ``S`` of two
    allowed supports with ``|S| = s``; 0 if there are none.

    Args:
        dictionary: ``D``, ``(n, m)``.
        allowed: the supports ``T``, as from ``allowed_supports``.
        sparsity: ``s``, the atoms in a union.

    Returns:
        A number, at most the Babel function of ``s − 1``.

    Examples:
        >>> import lgtorch as lg
        >>> D = lg.dictionaries.heaviside(3)
        >>> allowed = lg.analysis.allowed_supports(D, 1, 4)
        >>> lg.analysis.globalized_babel(D, allowed, 2)
        0.0
    """
    gram = overlaps(dictionary)
    unions = (union for union in _unions(allowed) if len(union) == sparsity)
    sums = (gram[index].sum(1).gather(1, index) for index in _by_size(unions, gram.device))
    return max((part.max().item() for part in sums), default=0.0)


def globalized_eta(dictionary: Tensor, allowed: Collection[Support], sparsity: int) -> float:
    """``η₁*(s)``: over allowed ``S`` with ``|S| ≤ s``, the largest overlap with ``S`` of an atom
    inside it plus that of an atom outside. Below 1, OMP finds every patch's support.

    Args:
        dictionary: ``D``, ``(n, m)``.
        allowed: the supports ``T``, as from ``allowed_supports``.
        sparsity: ``s``, the most atoms in a patch.

    Returns:
        A number; lower is better.

    Examples:
        >>> import lgtorch as lg
        >>> D = lg.dictionaries.heaviside(3)
        >>> allowed = lg.analysis.allowed_supports(D, 1, 4)
        >>> round(lg.analysis.globalized_eta(D, allowed, 1), 2)
        0.82
    """
    gram, best = overlaps(dictionary), 0.0
    for index in _by_size((s for s in allowed if len(s) <= sparsity), gram.device):
        sums = gram[index].sum(1)
        inside, outside = sums.gather(1, index).amax(1), sums.scatter(1, index, 0).amax(1)
        best = max(best, (inside + outside).max().item())
    return best


def globalized_rip_constant(
    dictionary: Tensor, allowed: Collection[Support], sparsity: int
) -> float:
    """``δ_{k,M}``: the RIP constant over allowed supports of at most ``k`` atoms.

    Args:
        dictionary: ``D``, ``(n, m)``.
        allowed: the supports ``T``, as from ``allowed_supports``.
        sparsity: ``k``.

    Returns:
        ``δ``; 0 means that norms are kept.

    Examples:
        >>> import lgtorch as lg
        >>> D = lg.dictionaries.heaviside(3)
        >>> allowed = lg.analysis.allowed_supports(D, 1, 4)
        >>> round(lg.analysis.globalized_rip_constant(D, allowed, 1), 2)
        0.0
    """
    atoms = normalized(dictionary)
    groups = _by_size((s for s in allowed if len(s) <= sparsity), atoms.device)
    return max((distortion(atoms, index) for index in groups), default=0.0)


def generalized_rip_constant(dictionary: Tensor, sparsity: int, length: int) -> float:
    """``δ_k^(N)``: the least ``δ`` with ``|‖D_G Γ‖² − ‖Γ‖²| ≤ δ ‖Γ‖²`` whenever ``MΓ = 0`` and
    ``‖Γ‖₀,∞ ≤ k``. The limits of ``allowed_supports`` apply.

    Args:
        dictionary: ``D``, ``(n, m)``.
        sparsity: ``k``.
        length: ``N``, the samples in a signal.

    Returns:
        ``δ``; 0 means that norms are kept.

    Examples:
        >>> import lgtorch as lg
        >>> round(lg.analysis.generalized_rip_constant(lg.dictionaries.heaviside(3), 1, 4), 2)
        0.67
    """
    worst = 0.0
    for subspace in model_subspaces(dictionary, sparsity, length, whole=True):
        worst = max(worst, np.abs(1 / np.linalg.eigvalsh(subspace.code_energy) - 1).max())
    # Codes on dependent atoms can cancel to a zero signal, which no minimal code shows.
    atoms, tolerance = normalized(dictionary), rank_tolerance(as_dictionary(dictionary))
    return float(max(worst, any_dependent(atoms, min(sparsity, atoms.shape[1]), tolerance)))


def _unions(allowed: Collection[Support]) -> set[Support]:
    check_enumerable(math.comb(len(allowed) + 1, 2), "pairs of supports")
    pairs = itertools.combinations_with_replacement(allowed, 2)
    return {tuple(sorted({*first, *second})) for first, second in pairs}


def _by_size(supports: Iterable[Support], device: torch.device) -> Iterator[Tensor]:
    """The supports that are not empty, as index batches ``(K, size)`` of rising size."""
    groups = defaultdict(list)
    for support in filter(None, supports):
        groups[len(support)].append(support)
    for size in sorted(groups):
        yield from torch.tensor(groups[size], device=device).split(4096)
