"""Choosing supports one atom at a time: the arithmetic of OMP."""

import math

import torch
from torch import Tensor

from ..checks import can_inspect

# In units of the machine epsilon, relative to a patch's largest correlation.
ROUNDING = 32


def pursue(
    correlations: Tensor, gram: Tensor, steps: int, limits: Tensor | None, excess: Tensor | None
) -> Tensor:
    """OMP from ``Dᵀp`` and ``DᵀD`` alone, by Gram-Schmidt on the chosen atoms.

    ``excess`` is how much of each patch's energy has to be explained before it may stop.
    """
    rounding = ROUNDING * torch.finfo(gram.dtype).eps
    floor = rounding * correlations.detach().abs().amax(1, keepdim=True)
    codes = torch.zeros_like(correlations)
    active = torch.ones_like(floor, dtype=torch.bool)
    chosen: list[Tensor] = []
    directions: list[Tensor] = []  # Dᵀq for each orthonormal direction q
    coordinates: list[Tensor] = []  # qᵀp
    lengths: list[Tensor] = []  # what was left of each atom after orthogonalising

    for step in range(steps):
        atom = correlations.abs().argmax(1, keepdim=True)
        best = correlations.gather(1, atom)
        direction = gram[atom[:, 0]]
        for earlier in directions:
            direction = direction - earlier.gather(1, atom) * earlier
        square = direction.gather(1, atom)
        active = active & (best.abs() > floor) & (square > rounding)
        if limits is not None:
            active = active & (limits[:, None] > step)
        if excess is not None:
            active = active & (excess[:, None] > 0)
            if can_inspect(active) and not active.any():
                break
        length = torch.where(active, square, math.inf).sqrt()  # a stopped patch adds zeros
        chosen.append(atom)
        lengths.append(length)
        directions.append(direction / length)
        coordinates.append(best / length)
        correlations = correlations - coordinates[-1] * directions[-1]
        if excess is not None:
            excess = excess - coordinates[-1][:, 0].square()

    for step in reversed(range(len(chosen))):
        value = coordinates[step] / lengths[step]
        for before in range(step):
            overlap = directions[before].gather(1, chosen[step])
            coordinates[before] = coordinates[before] - overlap * value
        # An early wrong choice ends with a coefficient of rounding size: it is not in the support.
        codes = codes.scatter_add(1, chosen[step], value * (value.abs() > 4 * floor))
    return codes
