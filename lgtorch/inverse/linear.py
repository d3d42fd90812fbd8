"""A linear operator with its adjoint, and a user's function or object as one."""

import math
from typing import Any

import torch
from torch import Tensor

from ..support.checks import as_real
from .conjugate_gradients import TINY, Map, conjugate_gradients

# Relative errors. Some adjoints are approximate by design, as those of tomography often are.
LINEARITY_TOLERANCE, ADJOINT_TOLERANCE = 1e-2, 0.1


class LinearOperator:
    """``A`` and its adjoint."""

    # A prior fills in what is not measured at all only at levels above this share of the deviation.
    faintest_level = 0.02

    def __call__(self, x: Tensor) -> Tensor:
        raise NotImplementedError

    def adjoint(self, y: Tensor) -> Tensor:
        raise NotImplementedError

    def squared_gain(self, y: Tensor) -> Tensor:
        """``‖Ax‖²/‖x‖²`` for ``x = Aᵀy``, which is near the largest that it can be."""
        x = self.adjoint(y)
        ratio = power(self(x)).sum() / power(x).sum().clamp(min=TINY)
        return ratio.where(ratio > 0, 1)

    def ridge_solution(
        self, y: Tensor, weights: Tensor, curvature: Tensor, penalty: Tensor
    ) -> Tensor:
        """``(AᵀWA + penalty)⁻¹ AᵀW y``, where ``curvature`` is the typical size of ``AᵀWA``."""
        pushed = conjugate_gradients(
            self.adjoint(weights * y),
            lambda x: x / (curvature + penalty),
            lambda x: self.adjoint(weights * self(x)) - curvature * x,
            torch.sum,
            (penalty / (curvature + penalty)).min(),
        )
        return pushed / (curvature + penalty)


class _Wrapped(LinearOperator):
    """A user's two functions, for a ``real`` or a complex unknown."""

    def __init__(self, apply: Map, adjoint: Map, real: bool) -> None:
        self._apply, self._adjoint, self._real = apply, adjoint, real

    def __call__(self, x: Tensor) -> Tensor:
        return self._apply(x)

    def adjoint(self, y: Tensor) -> Tensor:
        return self._adjoint(y).real if self._real else self._adjoint(y)


def as_numbers(values: Tensor, name: str) -> Tensor:
    """A tensor of real or complex floats."""
    return values if isinstance(values, Tensor) and values.is_complex() else as_real(values, name)


def power(values: Tensor) -> Tensor:
    return (values.conj() * values).real


def as_operator(operator: Any, y: Tensor, start: Tensor | None) -> tuple[LinearOperator, Tensor]:
    """A function, or an object with ``A`` and ``A_adjoint``; and a first guess, by default 0."""
    if isinstance(operator, LinearOperator):
        return operator, torch.zeros_like(operator.adjoint(y)) if start is None else start
    apply, adjoint = getattr(operator, "A", operator), getattr(operator, "A_adjoint", None)
    if not callable(apply):
        raise TypeError(
            "operator must be a function, or have the methods A and A_adjoint; for a matrix M, "
            f"give lambda x: M @ x. Got {type(operator).__name__}"
        )
    advice = "; give a start with the shape and dtype of the result" if start is None else ""
    if start is None:
        start = torch.zeros_like(y if adjoint is None else adjoint(y))
    try:
        measured, adjoint = (apply(start), adjoint) if adjoint else _linearised(apply, start)
    except (RuntimeError, IndexError) as error:
        raise ValueError(f"the operator failed on {_kind(start)}{advice}: {error}") from error
    if measured.shape != y.shape or measured.is_complex() != y.is_complex():
        raise ValueError(
            f"the operator turns {_kind(start)} into {_kind(measured)}, and y is {_kind(y)}{advice}"
        )
    return _Wrapped(apply, adjoint, real=not start.is_complex()), start


def _kind(values: Tensor) -> str:
    return f"{str(values.dtype).removeprefix('torch.')} {tuple(values.shape)}"


def _linearised(apply: Map, like: Tensor) -> tuple[Tensor, Map]:
    """``A 0``, and the adjoint: for a linear function that is its vector-Jacobian product."""
    with torch.inference_mode(False), torch.enable_grad():
        zero = torch.zeros_like(like, requires_grad=True)
        measured = apply(zero)
    if not isinstance(measured, Tensor) or not measured.requires_grad:
        raise ValueError(
            "autograd cannot follow the operator; write it in torch, or give it A and A_adjoint"
        )

    def adjoint(values: Tensor) -> Tensor:
        learning = torch.is_grad_enabled()
        return torch.autograd.grad(measured, zero, values, True, create_graph=learning)[0]

    return measured, adjoint


@torch.no_grad()
def check_linear(operator: LinearOperator, like: Tensor, y: Tensor) -> None:
    """Try it on random unknowns, of which one is larger than the measurement ``y``."""
    generator = torch.Generator().manual_seed(0)
    first, second = torch.randn(2, *like.shape, dtype=like.dtype, generator=generator).to(like)
    measured = operator(first)
    size = float(power(measured).sum())
    if size == 0:
        raise ValueError("the operator gives 0 for every input, so it measures nothing")
    for factor in -2, 1 + float(y.nan_to_num().abs().max()):
        wanted = factor * measured + operator(second)
        error = power(operator(factor * first + second) - wanted).sum() / power(wanted).sum()
        if not error < LINEARITY_TOLERANCE**2:
            raise ValueError(
                "the operator is not linear: A(a·x + z) is not a·A(x) + A(z). Subtract any offset "
                "from y, and leave noise, clipping and magnitudes out of the operator"
            )
    returned = float((first.conj() * operator.adjoint(measured)).real.sum())
    if not math.isclose(returned, size, rel_tol=ADJOINT_TOLERANCE):
        raise ValueError("A_adjoint is not the adjoint of A; give A alone, and autograd finds it")
