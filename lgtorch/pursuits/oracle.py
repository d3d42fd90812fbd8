"""The best that can be done when the support is known."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core.geometry import Boundary, Geometry
from ..core.layout import laid_out
from ..core.supports import check_support, sweep_for
from ..support.checks import as_dictionary, check_finite

MOST_VALUES = 4096


def oracle(
    y: Tensor,
    dictionary: Tensor,
    support: Tensor,
    *,
    boundary: Boundary = "periodic",
    patch: Sequence[int] | None = None,
    stride: int = 1,
    channels: int | None = None,
) -> Tensor:
    """``argmin ‖y − x‖ subject to A_S x = 0``: every patch of ``x`` is spanned by its support.

    The projection is exact, for any dictionary and support, in time and memory linear in ``N``.
    It is computed on the CPU in float64, and is differentiable in ``y``. An image or a volume takes
    time cubic in its values, of which it may have 4,096.

    Args:
        y: ``(..., N)``.
        dictionary: ``(n, m)``. Its dtype says how exactly its atoms overlap, so do not cast a
            float32 dictionary up.
        support: ``S``, boolean, ``(..., P, m)``; ``P`` is ``N``, or ``N − n + 1`` with open ends.
        boundary: ``"periodic"`` or ``"open"``.
        patch: its sides, for images and volumes, as for ``UnrolledADMM``. Atoms are flat patches,
            and patches count with the last axis fastest.
        stride: the pixels from one patch to the next.
        channels: how many a patch spans. With it, three sides are those of a volume.

    Returns:
        The projection, in the shape of ``y``.

    Examples:
        >>> from lgtorch.dictionaries import heaviside
        >>> flat = torch.tensor([False, True]).expand(4, 2)
        >>> oracle(torch.tensor([1.0, 2.0, 3.0, 6.0]), heaviside(2), flat)
        tensor([3., 3., 3., 3.])
    """
    dictionary = as_dictionary(dictionary)
    rows, geometry = laid_out(y, len(dictionary), boundary, patch, stride, channels)
    check_finite(rows, "y")
    return project_in(geometry, rows, dictionary, support).unflatten(-1, y.shape[rows.ndim - 1 :])


def project_in(geometry: Geometry, y: Tensor, dictionary: Tensor, support: Tensor) -> Tensor:
    check_support(support, dictionary, geometry.count(y.shape[-1]))
    try:
        batch = torch.broadcast_shapes(y.shape[:-1], support.shape[:-2])
    except RuntimeError:
        raise ValueError(
            f"y {tuple(y.shape)} and support {tuple(support.shape)} differ in their batch shapes"
        ) from None
    supports = np.broadcast_to(support.cpu().numpy(), (*batch, *support.shape[-2:]))
    sweep = sweep_for(dictionary)
    project = sweep.project
    if not geometry.plain:
        if y.shape[-1] > MOST_VALUES:
            raise ValueError(
                f"the oracle takes images and volumes of up to {MOST_VALUES:,} values; crop it"
            )
        places = geometry.extract(torch.arange(y.shape[-1])[None])[:, 0].T.numpy()
        project = partial(sweep.project_anywhere, places)
    return _Projection.apply(y.expand(*batch, -1), project, supports)


class _Projection(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, y: Tensor, project: Callable, supports: np.ndarray) -> Tensor:
        ctx.problem = project, supports
        rows = y.detach().cpu().double().numpy()
        projected = np.empty(rows.shape)
        for index in np.ndindex(rows.shape[:-1]):
            projected[index], _ = project(rows[index], supports[index])
        return torch.from_numpy(projected).to(y.dtype).to(y.device)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _Projection.apply(gradients[0], *ctx.problem), None, None  # it is its own adjoint
