"""Convolution with a point spread function, by FFT."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..core.geometry import Boundary, extend
from .conjugate_gradients import conjugate_gradients
from .linear import LinearOperator, power

# Beside its network, a signal's transforms cost little, so its edges are solved more exactly.
CAUTION = {1: 0.02, 2: 1, 3: 1}


class Blur(LinearOperator):
    """Blurs the last axes by ``psf``, which sums to 1 and has its origin at ``shape // 2``.

    The measurement has ``shape``. With open edges the unknown is larger, by the margin that
    blurs into it from outside.
    """

    faintest_level = 0.0  # a blur weakens detail by degrees, and each lower level finds more

    def __init__(self, psf: Tensor, shape: Sequence[int], boundary: Boundary) -> None:
        self.axes, self.boundary = tuple(range(-psf.ndim, 0)), boundary
        self.margins = margins(psf) if boundary == "open" else [(0, 0)] * psf.ndim
        pairs = list(zip(shape, self.margins, strict=True))
        sides = [side + sum(margin) for side, margin in pairs]
        self.measured: Any = (..., *(slice(before, before + side) for side, (before, _) in pairs))
        self.unknown: Any = (..., *map(slice, sides))
        self.grid = list(map(_fast_length, sides)) if boundary == "open" else sides
        self.response = torch.fft.rfftn(_wrapped(psf, self.grid))
        self._power = power(self.response)

    def __call__(self, x: Tensor) -> Tensor:
        return self._filtered(x, self.response)[self.measured]

    def adjoint(self, y: Tensor) -> Tensor:
        return self._filtered(self._on_grid(y), self.response.conj())[self.unknown]

    def squared_gain(self, y: Tensor) -> Tensor:
        return self._power.max()

    def ridge_solution(
        self, y: Tensor, weights: Tensor, curvature: Tensor, penalty: Tensor
    ) -> Tensor:
        """With periodic edges and even weights this is a filter, which preconditions the rest.

        The solution has the form ``Aᵀv``. Solving for ``v`` takes a third of the transforms.
        """
        typical = curvature / self.squared_gain(y)
        inverse = 1 / (typical * self._power + penalty)
        fitted, uneven = self._power * inverse, self._on_grid(weights) - typical
        pushed = conjugate_gradients(
            self._on_grid(weights * y),
            lambda v: self._filtered(v, fitted),
            uneven.mul,
            lambda v: v.sum(self.axes, keepdim=True),
            CAUTION[len(self.axes)] * penalty / (curvature + penalty),
        )
        return self._filtered(pushed, self.response.conj() * inverse)[self.unknown]

    def extended(self, y: Tensor) -> Tensor:
        """A first guess at the unknown: ``y``, mirrored into the margin."""
        for axis, margin in zip(self.axes, self.margins, strict=True):
            y = extend(y, *margin, "open", axis)
        return y

    def _on_grid(self, y: Tensor) -> Tensor:
        padded = y.new_zeros(*y.shape[: -len(self.axes)], *self.grid)
        padded[self.measured] = y
        return padded

    def _filtered(self, x: Tensor, response: Tensor) -> Tensor:
        spectrum = torch.fft.rfftn(x, self.grid, self.axes)
        return torch.fft.irfftn(spectrum * response, self.grid, self.axes)


def margins(psf: Tensor) -> list[tuple[int, int]]:
    """Along each axis, how many samples before and after a measured one blur into it."""
    return [(side - 1 - side // 2, side // 2) for side in psf.shape]


def _wrapped(psf: Tensor, grid: Sequence[int]) -> Tensor:
    """On a periodic ``grid``, with its origin first."""
    for axis, (side, length) in enumerate(zip(psf.shape, grid, strict=True)):
        places = (torch.arange(side, device=psf.device) - side // 2) % length
        shape = *psf.shape[:axis], length, *psf.shape[axis + 1 :]
        psf = psf.new_zeros(shape).index_add(axis, places, psf)
    return psf


def _fast_length(least: int) -> int:
    """The next even length that has no prime factor above 5."""
    length = least + least % 2
    while 30 ** length.bit_length() % length:
        length += 2
    return length
