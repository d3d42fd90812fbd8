"""Preconditioned conjugate gradients, which autograd can follow and no device has to wait for."""

from collections.abc import Callable

from torch import Tensor

from ..support.execution import can_inspect

Map = Callable[[Tensor], Tensor]

# They stop after this many steps, or once the error is sure to have fallen by this factor.
STEPS, TOLERANCE = 24, 0.07
TINY = 1e-30


def conjugate_gradients(
    right: Tensor, inverse: Map, remainder: Map, total: Map, smallest: Tensor
) -> Tensor:
    """``M x`` for the ``x`` that solves ``(M + E) x = right``, with both sides positive definite.

    Args:
        right: the right-hand side.
        inverse: ``M⁻¹``, the preconditioner. ``M`` itself is never needed.
        remainder: ``E``.
        total: the sum over each of the systems that are solved together.
        smallest: about the least eigenvalue of ``M⁻¹ (M + E)``. An error in what is hardly
            measured, such as the edges of a blur, leaves a residual that is smaller by so much.
    """
    solution, residual = 0 * right, right
    direction, pushed = inverse(right), right  # pushed is M·direction
    size = total((residual.conj() * direction).real)
    enough = (TOLERANCE**2 * smallest * size).detach() + TINY
    for _ in range(STEPS):
        active = size > enough
        if can_inspect(active) and not active.any():
            break
        image = pushed + remainder(direction)
        step = size * active / total((direction.conj() * image).real).where(active, 1)
        solution, residual = solution.addcmul(step, pushed), residual.addcmul(-step, image)
        improved = inverse(residual)
        size, before = total((residual.conj() * improved).real), size
        kept = size * active / before.where(active, 1)
        direction, pushed = improved.addcmul(kept, direction), residual.addcmul(kept, pushed)
    return solution
