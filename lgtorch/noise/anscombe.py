"""Anscombe's transform, which evens out noise whose variance grows in line with the value.

Values are measured from a base. The variance at a value ``x`` is ``1 + growth · x`` times that at
the base, and does not fall below it.
"""

from collections.abc import Callable

from torch import Tensor

SHIFT = 3 / 8  # of a count; added to few counts, it evens their variance best


def anscombe(values: Tensor, growth: Tensor | float) -> Tensor:
    """``∫ dx / deviation(x)``, whose noise is everywhere as at the base."""
    return values / (growth / 4 * values.clamp(min=0)).add_(0.25).sqrt_().add_(0.5)


def inverse_anscombe(
    estimate: Tensor, noisy: Tensor, growth: Tensor | float, local_mean: Callable[[Tensor], Tensor]
) -> Tensor:
    """The values that an ``estimate`` of the transformed ``noisy`` ones stands for.

    The mean of a square exceeds the square of the mean by the variance, which the residual shows.
    Adding it keeps the total, even of counts that are mostly 0.
    """
    above = estimate.clamp(min=0)
    excess = (noisy.clamp(min=0) - above).square() - 2 * above * noisy.clamp(max=0)
    return estimate + growth / 4 * (above.square() + local_mean(excess))
