"""Exact risks ``E‖x̂ − x‖²`` on a known support, summed over the samples as in the paper."""

import torch
from torch import Tensor

from ..core.geometry import Boundary
from ..operators import average, kernel_dimension, matrix, support_residual
from ..operators.membership import signal_length
from ..support.checks import as_dictionary, check_count


def oracle_risk(
    dictionary: Tensor, support: Tensor, sigma: float = 1.0, *, boundary: Boundary = "periodic"
) -> Tensor:
    """``σ² dim ker A_S``, for supports ``(..., P, m)``.

    Args:
        dictionary: ``D``, ``(n, m)``.
        support: booleans, ``(..., P, m)``.
        sigma: the noise's deviation.
        boundary: ``"periodic"`` or ``"open"``.

    Returns:
        The oracle's expected summed squared error, ``(...)``.

    Examples:
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant(length=60)
        >>> x, codes, support = model.sample(2)
        >>> lg.analysis.oracle_risk(model.dictionary, support, 1.0).tolist()
        [2.0, 2.0]
    """
    dimension = kernel_dimension(dictionary, support, boundary=boundary)
    return sigma**2 * dimension.to(as_dictionary(dictionary).dtype)


def lpa_risk(
    dictionary: Tensor, support: Tensor, sigma: float = 1.0, *, boundary: Boundary = "periodic"
) -> Tensor:
    """``σ² tr(M_A M_Aᵀ)`` with ``M_A = (1/n) Σ R_iᵀ P_{s_i} R_i``, for supports ``(..., P, m)``.

    It forms ``M_A``, so the limit of ``operators.matrix`` applies.

    Args:
        dictionary: ``D``, ``(n, m)``.
        support: booleans, ``(..., P, m)``.
        sigma: the noise's deviation.
        boundary: ``"periodic"`` or ``"open"``.

    Returns:
        LPA's expected summed squared error, ``(...)``.

    Examples:
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant(length=60)
        >>> x, codes, support = model.sample(2)
        >>> lg.analysis.lpa_risk(model.dictionary, support, 0.1).shape
        torch.Size([2])
    """
    dictionary = as_dictionary(dictionary)
    length = signal_length(dictionary, support, boundary)

    def risk(one: Tensor) -> float:
        def lpa(y: Tensor) -> Tensor:
            outside = support_residual(y, dictionary, one, boundary=boundary)
            return y - average(outside, boundary=boundary)

        return matrix(lpa, (length,), like=dictionary).square().sum().item()

    risks = [risk(one) for one in support.reshape(-1, *support.shape[-2:])]
    return sigma**2 * dictionary.new_tensor(risks).reshape(support.shape[:-2])


def segment_risk(patch_size: int, length: int) -> float:
    """``R(n, α)``: LPA's risk over ``σ²`` on one flat segment of ``α = length`` samples.

    The oracle's is 1. Each patch replaces the part of the segment that it covers by its mean.

    Args:
        patch_size: ``n``, the samples in a patch.
        length: ``α``, the samples in the segment.

    Returns:
        The expected summed squared error, over ``σ²``.

    Examples:
        >>> round(segment_risk(4, 8), 6)
        1.963542
    """
    size, length = check_count(patch_size, "patch_size"), check_count(length, "length")
    if length > 2 * size:  # each further sample adds the same
        return segment_risk(size, 2 * size) + (length - 2 * size) * (2 + size**-2) / (3 * size)
    # Samples i ≤ j share the patches that start from j − n + 1 to i.
    starts = torch.arange(1 - size, length, dtype=torch.float64)
    covered = (starts + size).clamp(max=length) - starts.clamp(min=0)
    running = torch.nn.functional.pad((1 / covered).cumsum(0), (1, 0))
    total = 0.0
    for distance in range(min(size, length)):
        shared = running[size : size + length - distance] - running[distance:length]
        total += (2 if distance else 1) * shared.square().sum().item()
    return total / size**2
