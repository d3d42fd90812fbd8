"""Supports: which atoms each patch uses, and what those span."""

import torch
from torch import Tensor

from ..dictionaries import unit_atoms
from ..support.checks import as_dictionary
from .sweep import Sweep


def check_support(support: Tensor, dictionary: Tensor, patches: int | None = None) -> None:
    if not isinstance(support, Tensor) or support.dtype != torch.bool:
        raise TypeError("support must be a boolean tensor, such as codes != 0")
    rows = "P" if patches is None else patches
    if (
        support.ndim < 2
        or support.shape[-1] != dictionary.shape[1]
        or patches not in (None, support.shape[-2])
    ):
        raise ValueError(
            f"support must be (..., {rows}, {dictionary.shape[1]}), a row a patch; "
            f"got {tuple(support.shape)}"
        )


def rank_tolerance(dictionary: Tensor) -> float:
    """Singular values up to this are rounding: 4e-10 in float64, and 7e-5 in float32."""
    return torch.finfo(dictionary.dtype).eps ** 0.6


def sweep_for(dictionary: Tensor) -> Sweep:
    atoms = unit_atoms(dictionary.detach().cpu().double())[0]
    return Sweep(atoms.numpy(), rank_tolerance(dictionary))


def pseudoinverses(atoms: Tensor, dictionary: Tensor, support: Tensor) -> Tensor:
    """``D_S⁺`` for a support ``(B, P, m)``, as ``(B, P, m, n)`` with zero rows off it.

    ``atoms`` is ``dictionary`` normalised. The coarser of their dtypes decides the rank.
    """
    tolerance = max(map(rank_tolerance, (atoms, as_dictionary(dictionary))))
    distinct, index = support.flatten(0, 1).unique(dim=0, return_inverse=True)
    inverses = torch.linalg.pinv(atoms * distinct[:, None, :], atol=tolerance, rtol=0)
    inverses = inverses * distinct[..., None]
    return inverses[index.view(support.shape[:2])]
