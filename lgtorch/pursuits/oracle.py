"""The best that can be done when the support is known."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..checks import as_dictionary, as_signals, check_finite
from ..core.geometry import Boundary, Geometry
from ..core.supports import check_support, sweep_for
from ..core.sweep import Sweep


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


class _Projection(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, y: Tensor, sweep: Sweep, supports: np.ndarray) -> Tensor:
        ctx.problem = sweep, supports
        rows = y.detach().cpu().double().numpy()
        projected = np.empty(rows.shape)
        for index in np.ndindex(rows.shape[:-1]):
            projected[index], _ = sweep.project(rows[index], supports[index])
        return torch.from_numpy(projected).to(y.dtype).to(y.device)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _Projection.apply(gradients[0], *ctx.problem), None, None  # it is its own adjoint
