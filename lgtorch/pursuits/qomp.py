"""Q-OMP: one global OMP, with disagreement as part of the error."""

import math

import torch
from torch import Tensor

from .. import kernels
from ..core.geometry import Geometry, apply
from ..support.execution import can_inspect, full_precision
from .problem import Problem, Result

# One early wrong atom spoils a budget of exactly sN. Given more steps, its value falls to zero.
SPARE = 1.25
MOST_DENSE_ENTRIES = 250_000_000


def qomp(
    y: Tensor,
    dictionary: Tensor,
    sparsity: int | Tensor,
    *,
    beta: float = 1.0,
    literal: bool = False,
    project: bool = False,
) -> Result:
    """OMP of ``[y; 0]`` in ``Q_β = [D_G; β M_*]``, for periodic signals.

    It takes up to ``1.25 sN`` steps and drops the coefficients that ended at zero. If a patch still
    has more than ``s`` atoms, as under noise, it keeps each patch's largest and refits. The search
    runs in float64 on normalised atoms, and is not differentiable. For float32 signals on another
    device it runs on the CPU, so that the device needs no float64.

    Args:
        y: ``(..., N)``.
        dictionary: ``(n, m)``.
        sparsity: ``s``: one number, or one a patch, ``(..., N)``.
        beta: ``β``, the weight of agreement.
        literal: take exactly the paper's ``sN`` steps, and let a patch have any number of atoms.
        project: end by projecting ``y`` onto ``ker A_S``, which is the paper's third step.

    Returns:
        The estimate and its codes.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> model = lg.signals.Signature(length=20, sparsity=1)
        >>> x = model.sample(1).signal
        >>> torch.allclose(lg.qomp(x, model.dictionary, 1).signal, x)
        True
    """
    if not 0 < beta < math.inf:
        raise ValueError(f"beta must be positive, got {beta}")
    with torch.no_grad(), full_precision(y.device):
        problem = Problem(y, dictionary, "periodic")
        steps, limits = problem.sparsity(sparsity)
        device = y.device if problem.rows.dtype == torch.float64 else torch.device("cpu")
        rows, atoms = (part.to(device).double() for part in (problem.rows, problem.atoms))
        limits = torch.full(rows.shape, steps, device=device) if limits is None else limits
        limits = limits.to(device).view(rows.shape)
        eps = torch.finfo(problem.rows.dtype).eps
        allowed = torch.ones(atoms.shape[1], *rows.shape, dtype=torch.bool, device=device)
        budgets = (limits.sum(1).double() * (1 if literal else SPARE)).ceil().long()
        codes = _pursue(rows, atoms, beta, budgets, allowed, eps)
        if not literal:
            allowed = (codes.abs().argsort(0, descending=True).argsort(0) < limits) & (codes != 0)
            crowded = (allowed != (codes != 0)).any(2).any(0)
            if crowded.any():
                allowed = allowed[:, crowded]
                budgets = allowed.sum((0, 2))
                codes[:, crowded] = _pursue(rows[crowded], atoms, beta, budgets, allowed, eps)
        return problem.finish(codes.to(problem.rows.dtype).to(y.device), project)


def normal_operator(codes: Tensor, atoms: Tensor, beta: float) -> Tensor:
    """``Q_βᵀ Q_β Γ`` for codes ``(m, B, N)``."""
    geometry, patches = Geometry(len(atoms)), apply(atoms, codes)
    mismatch = beta**2 * (patches[1:] - geometry.neighbour(patches[:-1], 1))
    back = geometry.extract(geometry.average(patches)) / len(atoms)
    back[1:] += mismatch
    back[:-1] -= geometry.neighbour(mismatch, -1)
    return apply(atoms.T, back)


def _pursue(
    y: Tensor, atoms: Tensor, beta: float, budgets: Tensor, allowed: Tensor, eps: float
) -> Tensor:
    size, count = atoms.shape
    correlations = apply(atoms.T, Geometry(size).extract(y)) / size
    # blocks[j, k, δ] is the inner product of atom k in patch 0 with atom j in patch δ.
    impulses = atoms.new_zeros(count, count, min(y.shape[1], 2 * size + 1))
    impulses[..., 0] = torch.eye(count, device=atoms.device)
    blocks = normal_operator(impulses, atoms, beta)
    squares = blocks[..., 0].diagonal()
    scores = allowed * torch.where(squares > 0, squares.rsqrt(), 0)[:, None, None]
    floors = max(1e-12, 8 * eps) * (correlations.abs() * scores).amax((0, 2))

    steps = int(budgets.max()) if can_inspect(budgets) and len(budgets) else 0
    saving = steps * (5e-4 + len(y) * (3e-8 * count * y.shape[1] + 3e-10 * steps**2))
    if len(y) * steps**2 > MOST_DENSE_ENTRIES:
        saving = math.inf
    if kernels.should_use_kernel(
        "_advance", y, atoms, saving=saving * (correlations.numel() >= 500)
    ):
        from ..kernels.qomp import pursue_rows

        codes = pursue_rows(correlations, scores, floors, budgets, atoms, beta, blocks)
    else:
        codes = _pursue_densely(correlations, scores, floors, budgets, atoms, beta)
    return codes * (codes.abs() > max(1e-8, 100 * eps) * codes.abs().amax((0, 2), keepdim=True))


def _pursue_densely(
    correlations: Tensor,
    scores: Tensor,
    floors: Tensor,
    budgets: Tensor,
    atoms: Tensor,
    beta: float,
) -> Tensor:
    """Gram-Schmidt on the chosen columns. Row ``k`` of ``directions`` combines them into the
    ``k``-th orthonormal one, so memory grows with the square of the budget."""
    count, batch, length = correlations.shape
    steps = min(int(budgets.max()) if batch else 0, count * length)
    if batch * steps**2 > MOST_DENSE_ENTRIES:
        raise ValueError(
            f"{batch} signals of {steps:,} atoms each need too much memory in plain torch; "
            "use fewer signals, or the CPU's kernel"
        )
    correlations, scores = (
        part.transpose(0, 1).flatten(1).clone() for part in (correlations, scores)
    )
    chosen = budgets.new_zeros(batch, steps)
    directions, values = atoms.new_zeros(batch, steps, steps), atoms.new_zeros(batch, steps)

    def spread(index: Tensor, weights: Tensor) -> Tensor:
        flat = torch.zeros_like(correlations).scatter_add_(1, index, weights)
        return flat.view(batch, count, length).transpose(0, 1)

    def gram_times(index: Tensor, weights: Tensor) -> Tensor:
        return normal_operator(spread(index, weights), atoms, beta).transpose(0, 1).flatten(1)

    for step in range(steps):
        best, atom = (correlations.abs() * scores).max(1, keepdim=True)
        active = (best > floors[:, None]) & (budgets[:, None] > step)
        if can_inspect(active) and not active.any():
            break
        chosen[:, step : step + 1] = atom
        scores.scatter_(1, atom, 0)
        column = gram_times(atom, torch.ones_like(best)).gather(1, chosen[:, : step + 1])
        earlier = directions[:, :step, : step + 1]
        direction = -((earlier @ column[..., None]).mT @ earlier)[:, 0]
        direction[:, step] = 1
        square = (direction * column).sum(1, keepdim=True)
        inverse = torch.where(active & (square > 1e-12 * column[:, step:]), square.rsqrt(), 0)
        directions[:, step, : step + 1] = direction * inverse
        change = direction * inverse**2 * correlations.gather(1, atom)
        values[:, : step + 1] += change
        correlations -= gram_times(chosen[:, : step + 1], change)
    return spread(chosen, values)
