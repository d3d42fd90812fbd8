"""The data step of a restoration: weighted least squares near an estimate."""

import torch
from torch import Tensor

from .linear import LinearOperator, power

LEAST_PENALTY = 1e-6  # of the measurement's weight; float32 would lose a smaller one


class LeastSquares:
    """The measurement ``y = A x + noise``, whose noise has the deviation ``sigma``.

    ``sigma`` is shaped like ``y``, and is infinite in gaps. The first ``batch`` axes of ``x`` and
    ``y`` hold items that each have their own statistics. Those are shaped to go with ``x``.
    """

    def __init__(
        self, operator: LinearOperator, y: Tensor, sigma: Tensor, start: Tensor, batch: int
    ) -> None:
        self.operator, self.y, self.batch = operator, y, batch
        self._shape = (*start.shape[:batch], *[1] * (start.ndim - batch))
        self.observed = sigma.isfinite()
        self.weights = sigma.where(self.observed, 1) ** -2 * self.observed
        self.squared_gain = operator.squared_gain(y)
        logarithm = self.total(sigma.where(self.observed, 1).log())
        self.typical_sigma = (logarithm / self.total(self.observed).clamp(min=1)).exp()

    def total(self, values: Tensor) -> Tensor:
        """The sum over each item."""
        return values.reshape(*values.shape[: self.batch], -1).sum(-1).reshape(self._shape)

    def mean(self, values: Tensor) -> Tensor:
        return self.total(values) / values.shape[self.batch :].numel()

    @property
    def noise_level(self) -> Tensor:
        """The typical deviation of the noise, in the units of ``x``."""
        return self.typical_sigma / self.squared_gain.sqrt()

    def with_best_offset(self, x: Tensor) -> Tensor:
        """``x`` plus the constant that fits the measurement best, or 0 if none shows in it."""
        flat = self.operator(torch.ones_like(x)) * self.observed
        fit = self.total(flat.conj() * (self.y - self.operator(x)))
        fit = fit / (self.total(power(flat) + 1e-5 * self.squared_gain))
        return x + (fit if x.is_complex() else fit.real)

    def deviation(self, x: Tensor) -> Tensor:
        """Roughly that of the unknown: of ``x`` after one step towards the measurement."""
        misfit = (self.y - self.operator(x)) * self.observed
        x = x + self.operator.adjoint(misfit) / self.squared_gain
        return (self.mean(power(x - self.mean(x))) + self.noise_level**2).sqrt()

    def solve(self, anchor: Tensor, penalty: Tensor) -> Tensor:
        """``argmin ‖(A x − y) / σ‖² + penalty·‖x − anchor‖²``."""
        curvature = self.noise_level**-2
        misfit, penalty = self.y - self.operator(anchor), penalty.maximum(LEAST_PENALTY * curvature)
        return anchor + self.operator.ridge_solution(misfit, self.weights, curvature, penalty)
