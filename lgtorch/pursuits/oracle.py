"""The best that can be done when the support is known."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..checks import as_dictionary, as_signals, check_finite
from ..dictionaries import unit_atoms
from ..geometry import Boundary, Geometry
from .sweep import Sweep


def oracle(
    y: Tensor, dictionary: Tensor, support: Tensor, *, boundary: Boundary = "periodic"
) -> Tensor:
    """``argmin ‖y − x‖ subject to A_S x = 0``: every patch of ``x`` is spanned by its support.

    The projection is exact, for any dictionary and support, in time and memory linear in ``N``.
    It is computed on the CPU in float64, and is differentiable in ``y``.

    Args:
        y: ``(..., N)``.
        dictionary: ``(n, m)``. Its dtype says how exactly its atoms overlap, so do not cast a
            float32 dictionary up.
        support: ``S``, boolean, ``(..., P, m)``; ``P`` is ``N``, or ``N − n + 1`` with open ends.
        boundary: ``"periodic"`` or ``"open"``.

    >>> from lgtorch.dictionaries import heaviside
    >>> flat = torch.tensor([False, True]).expand(4, 2)
    >>> oracle(torch.tensor([1.0, 2.0, 3.0, 6.0]), heaviside(2), flat)
    tensor([3., 3., 3., 3.])
    """
    y = as_signals(y)
    check_finite(y, "y")
    dictionary = as_dictionary(dictionary)
    check_support(support, dictionary, Geometry(len(dictionary), boundary).count(y.shape[-1]))
    try:
        batch = torch.broadcast_shapes(y.shape[:-1], support.shape[:-2])
    except RuntimeError:
        raise ValueError(
            f"y {tuple(y.shape)} and support {tuple(support.shape)} differ in their batch shapes"
        ) from None
    supports = np.broadcast_to(support.cpu().numpy(), (*batch, *support.shape[-2:]))
    return _Projection.apply(y.expand(*batch, -1), sweep_for(dictionary), supports)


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


class _Projection(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, y: Tensor, sweep: Sweep, supports: np.ndarray) -> Tensor:
        ctx.problem = sweep, supports
        rows = y.detach().cpu().double().numpy()
        projected = np.empty(rows.shape)
        for index in np.ndindex(rows.shape[:-1]):
            projected[index], _ = sweep.project(rows[index], supports[index])
        return torch.from_numpy(projected).to(y)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _Projection.apply(gradients[0], *ctx.problem), None, None  # it is its own adjoint
