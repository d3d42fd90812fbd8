"""Measures of a dictionary that ignore how patches overlap."""

import math

import torch
from torch import Tensor

from ..core.subsets import check_enumerable, columns, subsets
from ..core.supports import rank_tolerance
from ..dictionaries import unit_atoms
from ..support.checks import as_dictionary, check_count


def normalized(dictionary: Tensor) -> Tensor:
    return unit_atoms(as_dictionary(dictionary).detach().double())[0]


def overlaps(dictionary: Tensor) -> Tensor:
    """``|⟨d_i, d_j⟩|`` of the normalised atoms, with a zero diagonal."""
    atoms = normalized(dictionary)
    return (atoms.T @ atoms).abs().fill_diagonal_(0)


def coherence(dictionary: Tensor) -> float:
    """``μ = max |⟨d_i, d_j⟩|`` over ``i ≠ j``.

    Args:
        dictionary: ``D``, ``(n, m)``.

    Returns:
        A number from 0, for orthogonal atoms, to 1.

    Examples:
        >>> import lgtorch as lg
        >>> round(lg.analysis.coherence(lg.dictionaries.heaviside(3)), 2)
        0.82
    """
    return overlaps(dictionary).max().item()


def babel(dictionary: Tensor, sparsity: int) -> float:
    """Tropp's ``μ₁(s)``: the largest ``Σ_{j ∈ S} |⟨d_i, d_j⟩|`` with ``|S| = s`` and ``i ∉ S``.

    Args:
        dictionary: ``D``, ``(n, m)``.
        sparsity: ``s``, the most atoms in a patch.

    Returns:
        A number; lower is better for OMP.

    Examples:
        >>> import lgtorch as lg
        >>> round(lg.analysis.babel(lg.dictionaries.heaviside(3), 2), 2)
        1.52
    """
    gram = overlaps(dictionary)
    if check_count(sparsity, "sparsity", 0) >= len(gram):
        raise ValueError(f"sparsity must be below the {len(gram)} atoms, got {sparsity}")
    return gram.topk(sparsity).values.sum(1).max().item()


def spark(dictionary: Tensor) -> float:
    """``σ(D)``: the fewest atoms that are linearly dependent, or infinity if none are.

    Args:
        dictionary: ``D``, ``(n, m)``.

    Returns:
        A number of atoms, or infinity.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> lg.analysis.spark(torch.tensor([[1.0, 0, 1], [0, 1, 1]]))
        3
    """
    atoms, tolerance = normalized(dictionary), rank_tolerance(as_dictionary(dictionary))
    count = atoms.shape[1]
    rank = int(torch.linalg.matrix_rank(atoms, atol=tolerance, rtol=0))
    if rank == count:
        return math.inf
    if not atoms.any(0).all():
        return 1
    if 1 - coherence(atoms) < 1e-6 and any_dependent(atoms, 2, tolerance):
        return 2
    if not any_dependent(atoms, rank, tolerance):  # the usual case, settled by one size
        return rank + 1
    check_enumerable(sum(math.comb(count, k) for k in range(2, rank)), "supports")
    return next(k for k in range(2, rank + 1) if any_dependent(atoms, k, tolerance))


def any_dependent(atoms: Tensor, size: int, tolerance: float) -> bool:
    return size > len(atoms) or any(
        (torch.linalg.svdvals(columns(atoms, index))[:, -1] <= tolerance).any()
        for index in subsets(atoms.shape[1], size, atoms.device)
    )


def rip_constant(dictionary: Tensor, sparsity: int) -> float:
    """``δ_k``: the least ``δ`` with ``|‖Dα‖² − ‖α‖²| ≤ δ ‖α‖²`` whenever ``‖α‖₀ ≤ k``.

    Args:
        dictionary: ``D``, ``(n, m)``.
        sparsity: ``k``.

    Returns:
        ``δ``; 0 means that norms are kept.

    Examples:
        >>> import lgtorch as lg
        >>> round(lg.analysis.rip_constant(lg.dictionaries.heaviside(3), 2), 2)
        0.82
    """
    atoms = normalized(dictionary)
    size = min(check_count(sparsity, "sparsity"), atoms.shape[1])
    return max(distortion(atoms, index) for index in subsets(atoms.shape[1], size, atoms.device))


def distortion(atoms: Tensor, index: Tensor) -> float:
    """How far from 1 an eigenvalue of ``D_Sᵀ D_S`` gets, over the supports ``(K, size)``."""
    chosen = columns(atoms, index)
    return (torch.linalg.eigvalsh(chosen.mT @ chosen) - 1).abs().max().item()
