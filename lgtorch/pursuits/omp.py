"""Orthogonal matching pursuit on batches of patches."""

from dataclasses import replace

import torch
from torch import Tensor

from .. import kernels
from ..core.geometry import apply
from ..core.greedy import ROUNDING, pursue
from ..core.iteration import State
from ..dictionaries import unit_atoms
from ..support.checks import as_dictionary, as_real, check_count, check_finite, check_sparsity
from ..support.execution import full_precision


def omp(
    patches: Tensor,
    dictionary: Tensor,
    sparsity: int | Tensor | None = None,
    *,
    max_error: float | None = None,
) -> Tensor:
    """Greedily solve ``min ‖p − Dα‖ subject to ‖α‖₀ ≤ s`` for every patch ``p``.

    Each step adds the atom whose normalised column correlates best with the residual, and refits.
    A patch stops early once it is fitted exactly. Gradients flow to the patches and the dictionary
    with the support held fixed.

    Args:
        patches: ``(..., n)``.
        dictionary: ``D``, ``(n, m)``; its atoms may have any norm.
        sparsity: ``s``, one number or one a patch, ``(...)``.
        max_error: stop a patch once ``‖p − Dα‖₂`` is at most this.

    Returns:
        The codes ``α``, ``(..., m)``.

    Examples:
        >>> omp(torch.tensor([0.0, 3.0, -1.0]), torch.eye(3), 1)
        tensor([0., 3., 0.])
    """
    patches = as_real(patches, "patches")
    # The CPU's kernel finds the error as a difference of energies, which float32 would lose.
    precise = patches.double() if max_error is not None and patches.is_cpu else patches
    atoms, norms = unit_atoms(as_dictionary(dictionary, precise))
    size, count = atoms.shape
    if patches.shape[-1:] != (size,):
        raise ValueError(
            f"patches must be (..., {size}) to fit a {size} × {count} dictionary, "
            f"got {tuple(patches.shape)}"
        )
    if sparsity is None and max_error is None:
        raise ValueError("give sparsity, max_error or both")
    if max_error is not None and not max_error >= 0:
        raise ValueError(f"max_error must not be negative, got {max_error}")
    steps, limits = as_sparsity(
        min(size, count) if sparsity is None else sparsity, atoms, patches.shape[:-1]
    )
    rows = patches.reshape(-1, size).to(atoms.dtype)
    codes = code_rows(rows, atoms, norms, steps, limits, max_error)
    return codes.reshape(*patches.shape[:-1], count).to(patches.dtype)


def as_sparsity(
    sparsity: int | Tensor, dictionary: Tensor, shape: tuple[int, ...]
) -> tuple[int, Tensor | None]:
    """The largest sparsity, and each patch's own, flattened, if they are given one by one."""
    limits = None
    if hasattr(sparsity, "ndim") and sparsity.ndim > 0:
        limits = torch.as_tensor(sparsity)
        if limits.is_floating_point() or limits.dtype == torch.bool:
            raise TypeError(f"sparsity must hold whole numbers, got {limits.dtype}")
        sparsity = min(dictionary.shape)
        if not limits.is_meta and limits.numel():
            check_count(int(limits.min()), "sparsity", 0)
            sparsity = int(limits.max())
        try:
            limits = limits.to(dictionary.device).expand(shape).flatten()
        except RuntimeError:
            raise ValueError(
                f"sparsity has shape {tuple(limits.shape)}; give one number, or one a patch: "
                f"shape {tuple(shape)}"
            ) from None
    steps = check_sparsity(
        sparsity.item() if isinstance(sparsity, Tensor) else sparsity, dictionary
    )
    return steps, limits


def code_rows(
    rows: Tensor,
    atoms: Tensor,
    norms: Tensor,
    steps: int,
    limits: Tensor | None = None,
    max_error: float | None = None,
) -> Tensor:
    """OMP of ``(K, n)`` patches in the dictionary ``atoms · norms``, by the faster way open."""
    with full_precision(rows.device):
        name = "omp_singly" if atoms.shape[1] > kernels.MANY_ATOMS else "_omp"
        work = rows.shape[0] * atoms.shape[1] * (steps if max_error is None else 4)
        if kernels.should_use_kernel(name, rows, atoms, saving=1e-8 * work * (work >= 1e5)):
            from ..kernels.omp import omp_rows

            return omp_rows(rows, atoms, norms, steps, limits, max_error, ROUNDING)
        check_finite(rows, "the data")
        return pursue(rows, atoms, steps, limits, max_error) / norms


def omp_step(
    state: State, dictionary: Tensor, targets: Tensor, *, steps: int, limits: Tensor | None
) -> State:
    """The paper's code step: OMP with at most ``steps`` atoms, or ``limits`` patch by patch."""
    rows = code_rows(targets.flatten(1).T, *unit_atoms(dictionary), steps, limits)
    codes = rows.T.reshape(dictionary.shape[1], *targets.shape[1:])
    return replace(state, codes=codes, patches=apply(state.dictionary, codes))
