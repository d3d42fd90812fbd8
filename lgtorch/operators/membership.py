"""Which signals a support allows, and whether a signal lies in the model."""

import numpy as np
import torch
from torch import Tensor

from ..core.geometry import Boundary, Geometry
from ..core.greedy import pursue
from ..core.subsets import best_subset_error
from ..core.supports import check_support, rank_tolerance, sweep_for
from ..dictionaries import unit_atoms
from ..support.checks import as_dictionary, as_signals, check_finite, check_sparsity
from .maps import extract, matrix, support_residual


def kernel_basis(dictionary: Tensor, support: Tensor, *, boundary: Boundary = "periodic") -> Tensor:
    """Orthonormal columns ``(N, d)`` that span ``ker A_S``, for one support ``(P, m)``.

    It takes an SVD of the explicit ``A_S``, so the limit of ``matrix`` applies.

    Args:
        dictionary: ``D``, ``(n, m)``.
        support: booleans, ``(P, m)``.
        boundary: ``"periodic"`` or ``"open"``.

    Returns:
        The basis.

    Examples:
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant(length=60)
        >>> x, codes, support = model.sample(2)
        >>> lg.operators.kernel_basis(model.dictionary, support[0]).shape
        torch.Size([60, 2])
    """
    dictionary = as_dictionary(dictionary)
    length = signal_length(dictionary, support, boundary)
    if support.ndim != 2:
        raise ValueError(f"support must be one (P, m), got {tuple(support.shape)}")
    precise = dictionary.double()
    dense = matrix(
        lambda y: support_residual(y, dictionary, support, boundary=boundary),
        (length,),
        like=precise,
    )
    _, values, vectors = torch.linalg.svd(dense, full_matrices=False)
    return vectors[values <= rank_tolerance(dictionary)].T.to(dictionary.dtype)


def kernel_dimension(
    dictionary: Tensor, support: Tensor, *, boundary: Boundary = "periodic"
) -> Tensor:
    """``dim ker A_S`` for supports ``(..., P, m)``, in time linear in ``P``.

    Args:
        dictionary: ``D``, ``(n, m)``.
        support: booleans, ``(..., P, m)``.
        boundary: ``"periodic"`` or ``"open"``.

    Returns:
        Each signal's degrees of freedom, ``(...)``.

    Examples:
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant(length=60)
        >>> x, codes, support = model.sample(2)
        >>> lg.operators.kernel_dimension(model.dictionary, support).tolist()
        [2, 2]
    """
    dictionary = as_dictionary(dictionary)
    zeros, sweep = np.zeros(signal_length(dictionary, support, boundary)), sweep_for(dictionary)
    supports = support.reshape(-1, *support.shape[-2:]).cpu().numpy()
    dimensions = [sweep.project(zeros, one)[1] for one in supports]
    return torch.tensor(dimensions, device=support.device).reshape(support.shape[:-2])


def in_model(
    y: Tensor, dictionary: Tensor, sparsity: int, *, boundary: Boundary = "periodic"
) -> Tensor:
    """Whether every patch of ``y`` is a combination of at most ``sparsity`` atoms, ``(...)``.

    OMP can miss an exact code, so patches that it fails on are tried against every support. That
    is refused if there are more than a million. "Is" means to 100 rounding errors of a signal's
    largest patch; integers are exact.

    Args:
        y: the signals, ``(..., N)``.
        dictionary: ``D``, ``(n, m)``.
        sparsity: ``s``, the most atoms in a patch.
        boundary: ``"periodic"`` or ``"open"``.

    Returns:
        A boolean for each signal.

    Examples:
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant(length=60)
        >>> x, codes, support = model.sample(2)
        >>> lg.operators.in_model(x, model.dictionary, 2).tolist()
        [True, True]
    """
    dictionary = as_dictionary(dictionary)
    sparsity = check_sparsity(sparsity, dictionary)
    y = as_signals(y) if as_signals(y) is y else y.double()
    tolerance = max(1e-12, *(100 * torch.finfo(part.dtype).eps for part in (y, dictionary)))
    patches = extract(y.double(), len(dictionary), boundary=boundary)
    check_finite(y, "the data")
    atoms = unit_atoms(as_dictionary(dictionary, patches))[0]
    codes = pursue(patches.flatten(0, -2), atoms, sparsity)
    errors = (patches - (codes @ atoms.T).view_as(patches)).norm(dim=-1)
    bounds = tolerance * patches.norm(dim=-1).amax(-1, keepdim=True)
    inside = torch.ones(y.shape[:-1], dtype=torch.bool, device=y.device)
    for index in np.ndindex(inside.shape):
        doubtful = patches[index][errors[index] > bounds[index]]
        parts = doubtful.split(64) if len(doubtful) else ()
        fits = (best_subset_error(part, atoms, sparsity) <= bounds[index] for part in parts)
        inside[index] = all(map(torch.all, fits))
    return inside


def signal_length(dictionary: Tensor, support: Tensor, boundary: Boundary) -> int:
    check_support(support, dictionary)
    geometry = Geometry(len(dictionary), boundary)
    return support.shape[-2] + (0 if geometry.periodic else geometry.overhang)
