"""Choosing supports one atom at a time: the arithmetic of OMP."""

import math

import torch
from torch import Tensor

from ..support.execution import has_values

# In units of the machine epsilon, relative to a patch's largest correlation.
ROUNDING = 32


def pursue(
    patches: Tensor,
    atoms: Tensor,
    steps: int,
    limits: Tensor | None = None,
    max_error: float | None = None,
) -> Tensor:
    """OMP of ``(K, n)`` patches in unit ``atoms``, by Gram-Schmidt on the chosen ones.

    It follows the residual ``r`` as ``Dᵀr``. For ``max_error`` it follows ``r`` itself too: as a
    difference of energies, the error would be lost in float32 under an offset.
    """
    count = atoms.shape[1]
    left, table = patches @ atoms, atoms.T @ atoms
    rounding = ROUNDING * torch.finfo(table.dtype).eps
    floor = rounding * left.detach().abs().amax(1, keepdim=True)
    if max_error is not None:
        left, table = torch.cat([left, patches], 1), torch.cat([table, atoms.T], 1)
    active: Tensor | bool = True
    chosen: list[Tensor] = []
    coordinates: list[Tensor] = []  # qᵀp for each orthonormal direction q
    lengths: list[Tensor] = []  # what was left of each atom after orthogonalising
    overlaps: list[Tensor] = []  # of each atom with the earlier directions
    directions = left.new_empty(len(left), 0, left.shape[1])  # Dᵀq, and q if r is followed

    for step in range(steps):
        size, atom = left[:, :count].detach().abs().max(1, keepdim=True)
        direction = table[atom[:, 0]]
        overlap = directions.gather(2, atom[:, None].expand(-1, step, -1))
        if step:
            direction = direction - (overlap * directions).sum(1)
        square = direction.gather(1, atom)
        going = (size > floor) & (square > rounding)
        if limits is not None:
            going = going & (limits[:, None] > step)
        if max_error is not None:
            going = going & (left[:, count:].detach().norm(dim=1, keepdim=True) > max_error)
        active = going & active if step else going
        # Looking makes a GPU wait, which is still far cheaper than the steps that it saves.
        if max_error is not None and step and has_values(active) and not active.any():
            break
        lengths.append(torch.where(active, square, math.inf).sqrt())  # a stopped patch adds zeros
        coordinates.append(left.gather(1, atom) / lengths[-1])
        chosen.append(atom)
        overlaps.append(overlap[..., 0])
        if step < steps - 1:
            direction = direction / lengths[-1]
            directions = torch.cat([directions, direction[:, None]], 1)
            left = torch.addcmul(left, coordinates[-1], direction, value=-1)

    codes = torch.zeros_like(left[:, :count])
    if not chosen:
        return codes
    rest, values = torch.cat(coordinates, 1), []
    for step in reversed(range(len(chosen))):
        values.append(rest[:, step:] / lengths[step])
        if step:
            rest = torch.addcmul(rest[:, :step], overlaps[step], values[-1], value=-1)
    found = torch.cat(values[::-1], 1)
    # An early wrong choice ends with a coefficient of rounding size: it is not in the support.
    return codes.scatter_add(1, torch.cat(chosen, 1), found * (found.abs() > 4 * floor))
