"""Local patch averaging."""

from collections.abc import Sequence

from torch import Tensor

from ..core.geometry import Boundary, apply, to_columns, to_rows
from ..core.supports import check_support, pseudoinverses
from ..support.checks import check_count
from ..support.execution import full_precision
from .omp import omp
from .problem import Problem, Result


def lpa(
    y: Tensor,
    dictionary: Tensor,
    sparsity: int | Tensor | None = None,
    *,
    max_error: float | None = None,
    support: Tensor | None = None,
    iterations: int = 1,
    project: bool = False,
    boundary: Boundary = "periodic",
    patch: Sequence[int] | None = None,
    stride: int = 1,
    channels: int | None = None,
) -> Result:
    """Code each patch on its own, and average: ``x = (1/n) Σ R_iᵀ D α_i``.

    The codes come from OMP, or from least squares on a known ``support``. On a known support this
    is the paper's linear map ``M_A``, whose powers converge to the oracle if ``y`` is periodic.
    With open ends, a sample is divided by its number of patches instead of ``n``.

    Args:
        y: ``(..., N)``.
        dictionary: ``(n, m)``.
        sparsity: OMP's ``s``: one number, or one a patch, ``(..., P)``.
        max_error: OMP's bound on each patch's ``‖R_i y − Dα_i‖₂``.
        support: boolean, ``(..., P, m)``, instead of those two.
        iterations: how often to apply it, each time to the last result.
        project: end by projecting ``y`` onto ``ker A_S`` for the support that was found.
        boundary: ``"periodic"`` or ``"open"``.
        patch: its sides, for images and volumes, as for ``UnrolledADMM``. Atoms are flat patches,
            and patches count with the last axis fastest.
        stride: the pixels from one patch to the next.
        channels: how many a patch spans. With it, three sides are those of a volume.

    Returns:
        The estimate and its codes.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant(length=60)
        >>> x, codes, support = model.sample(2)
        >>> result = lg.lpa(x, model.dictionary, support=support)
        >>> torch.allclose(result.signal, x)
        True
    """
    problem = Problem(y, dictionary, boundary, patch, stride, channels)
    geometry, atoms = problem.geometry, problem.atoms
    if (support is None) == (sparsity is None and max_error is None):
        raise ValueError("give either support, or sparsity, max_error or both")

    with full_precision(y.device):
        if support is not None:
            check_support(support, atoms, problem.count)
            try:
                support = support.expand(*problem.batch, -1, -1).reshape(-1, *support.shape[-2:])
            except RuntimeError:
                shapes = f"support {tuple(support.shape)} and y {tuple(y.shape)}"
                raise ValueError(f"{shapes} differ in their batch shapes") from None
            inverses = pseudoinverses(problem.atoms, dictionary, support)

        def code(rows: Tensor) -> Tensor:
            if support is not None:
                return problem.fit(rows, inverses)
            patches = to_rows(geometry.extract(rows), problem.batch)
            return to_columns(omp(patches, atoms, sparsity, max_error=max_error))

        codes = code(problem.rows)
        for _ in range(check_count(iterations, "iterations") - 1):
            codes = code(geometry.average(apply(atoms, codes)))
        return problem.finish(codes, project)
