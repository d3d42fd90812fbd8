"""The paper's ADMM pursuit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from .. import kernels
from ..core.geometry import Boundary, to_columns
from ..core.greedy import ROUNDING
from ..core.iteration import Consensus, Pairwise, State, iterate
from ..support.execution import can_inspect, full_precision
from ..support.progress import progress_bar
from .omp import omp_step
from .problem import Problem, Result
from .qomp import qomp
from .schedule import RISING, Schedule, expand_schedule

# At most: signals stop once they have converged. A faster rise of ρ freezes some wrong supports.
ITERATIONS = 12_000
TOLERANCE = 1e-5
STUCK = 1e-3
LONGEST_FOR_RESTART = 500  # Q-OMP's time grows with the square of the length


@dataclass(frozen=True)
class ADMMResult(Result):
    """A ``Result``, with a report. Residuals are relative to the norm of the patches of ``y``.

    Attributes:
        signal: the estimate, ``(..., N)``.
        codes: ``Γ``, ``(..., P, m)``.
        residuals: ``‖ÃΓ − B̃Z‖`` after each iteration, ``(..., K)``: how far the patches disagree.
        dual_residuals: how far ``B̃Z`` moved in each iteration, ``(..., K)``.
        iterations: how many each signal took, ``(...)``. Its residuals repeat after that.
        converged: whether both residuals ended below the tolerance, ``(...)``.

    Examples:
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant(length=60)
        >>> x, codes, support = model.sample(2)
        >>> result = lg.admm(x, model.dictionary, 2, iterations=5)
        >>> result.residuals.shape
        torch.Size([2, 5])
    """

    residuals: Tensor
    dual_residuals: Tensor
    iterations: Tensor
    converged: Tensor


def admm(
    y: Tensor,
    dictionary: Tensor,
    sparsity: int | Tensor,
    *,
    rho: Schedule = RISING,
    iterations: int | None = None,
    tolerance: float | None = None,
    project: bool = False,
    boundary: Boundary = "periodic",
    progress: bool = False,
) -> ADMMResult:
    """Seek ``min Σ ‖R_i y − Dα_i‖²`` with ``S_B Dα_i = S_T Dα_{i+1}`` and ``‖α_i‖₀ ≤ s``.

    It starts from each patch's own OMP code, and returns ``D_G Γ`` of the last ``α``. The atoms
    are normalised first, so their norms do not matter. Under strong noise, or with more atoms
    allowed than a patch needs, it sticks in wrong supports; ``graph_search`` does better there.

    With the default ``rho`` and ``iterations``, a periodic signal of up to 500 samples on the CPU
    whose patches still disagree is run again from Q-OMP's codes, and that run counts if they agree.

    Args:
        y: ``(..., N)``.
        dictionary: ``(n, m)``.
        sparsity: ``s``: one number, or one a patch, ``(..., P)``.
        rho: a number; a pair ``(first, last)`` to rise between geometrically; or one an iteration.
        iterations: up to 12,000, unless ``rho`` lists them.
        tolerance: a signal stops once both residuals are below this. By default 1e-5, but if
            ``iterations`` is given, all of them are run.
        project: end by projecting ``y`` onto ``ker A_S`` for the support that was found.
        boundary: ``"periodic"`` or ``"open"``.
        progress: show a progress bar.

    Returns:
        The estimate, its codes, and how the iteration went.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant(length=60)
        >>> x, codes, support = model.sample(2)
        >>> y = x + 0.01 * torch.randn_like(x)
        >>> result = lg.admm(y, model.dictionary, support.sum(-1), iterations=50)
        >>> bool((result.signal - x).std() < 0.01)
        True
    """
    problem = Problem(y, dictionary, boundary)
    steps, limits = problem.sparsity(sparsity)
    schedule = expand_schedule(rho, iterations, ITERATIONS, "iterations")
    if tolerance is not None and not tolerance >= 0:
        raise ValueError(f"tolerance must not be negative, got {tolerance}")
    stop_below = (TOLERANCE if iterations is None else 0.0) if tolerance is None else tolerance

    with (
        full_precision(y.device),
        progress_bar(progress, len(schedule), "ADMM", "steps") as advance,
    ):
        state = State(problem.rows, problem.atoms, problem.geometry)
        codes = omp_step(*Consensus().subproblem(state, None), steps=steps, limits=limits).codes
        assert codes is not None
        size = problem.geometry.extract(problem.rows.detach()).square().sum((0, 2)).sqrt()
        size = torch.where(size > 0, size, 1)

        solve = partial(_solve, steps=steps, schedule=schedule)
        codes, history = solve(state, codes, limits, stop_below * size, advance)

        stuck = history[0, :, -1] > STUCK * size
        suits = problem.geometry.periodic and y.shape[-1] <= LONGEST_FOR_RESTART and can_inspect(y)
        if rho is RISING and iterations is None and suits and stuck.any():
            again = replace(state, y=problem.rows[stuck])
            own = None if limits is None else limits.view(len(stuck), -1)[stuck]
            first = to_columns(qomp(again.y, problem.atoms, steps if own is None else own).codes)
            own = None if own is None else own.flatten()
            newer, later = solve(again, first, own, stop_below * size[stuck], lambda _: None)
            later = later[..., torch.arange(history.shape[-1]).clamp(max=later.shape[-1] - 1)]
            agreed = later[0, :, -1] < STUCK * size[stuck]
            rows = stuck.nonzero()[agreed, 0]
            codes = codes.index_copy(1, rows, newer[:, agreed])
            history = history.index_copy(1, rows, later[:, agreed])
        result = problem.finish(codes, project)

    taken = (history.amax(0) >= stop_below * size[:, None]).sum(-1) + 1
    history = (history / size[:, None]).reshape(2, *problem.batch, history.shape[-1])
    converged = history[..., -1].amax(0) < (TOLERANCE if tolerance is None else tolerance)
    taken = taken.clamp(max=history.shape[-1]).reshape(problem.batch)
    residuals, dual_residuals = history.to(result.signal.dtype)
    return ADMMResult(result.signal, result.codes, residuals, dual_residuals, taken, converged)


def _solve(
    state: State,
    codes: Tensor,
    limits: Tensor | None,
    stop_below: Tensor,
    advance: Callable[[float], object],
    *,
    steps: int,
    schedule: list[float],
) -> tuple[Tensor, Tensor]:
    """From ``z = codes``: the last codes, and the residuals ``(2, B, K)``."""
    saving = len(schedule) * (6e-4 + 4e-8 * codes.numel()) * (codes.numel() * len(schedule) >= 1e6)
    if kernels.should_use_kernel("_iterate", state.y, state.dictionary, saving=saving):
        from ..kernels.admm import solve

        return solve(
            state.geometry, state.y, state.dictionary, codes, steps, limits,
            schedule, stop_below, ROUNDING, advance,
        )  # fmt: skip
    code_step = partial(omp_step, steps=steps, limits=limits)
    return _run(_iterates(Pairwise().start(state, codes), code_step, schedule), stop_below, advance)


def _iterates(
    state: State, code_step: Callable[..., State], schedule: list[float]
) -> Iterator[tuple[Tensor, Tensor]]:
    """Each iteration's codes, and its two residuals, ``(2, B)``."""
    agreement = Pairwise()
    for rho in torch.tensor(schedule, dtype=state.y.dtype, device=state.y.device):
        before, state = state.agreed, iterate(state, code_step, agreement, rho)
        assert state.codes is not None and state.agreed is not None and before is not None
        changes = torch.stack([agreement.held(state) - state.agreed, state.agreed - before])
        yield state.codes, changes.detach().square().sum((1, 3)).sqrt()


def _run(
    iterates: Iterator[tuple[Tensor, Tensor]],
    stop_below: Tensor,
    advance: Callable[[float], object],
) -> tuple[Tensor, Tensor]:
    """The last codes, and the residuals ``(2, B, K)``. A signal that has converged is left be."""
    codes, residuals = next(iterates)
    history = [residuals]
    advance(1)
    for newer_codes, newer_residuals in iterates:
        done = history[-1].amax(0) < stop_below
        # Looking makes a GPU wait, so there it happens only now and then.
        look = can_inspect(done) or (len(history) % 100 == 0 and not done.is_meta)
        if look and done.all():
            break
        codes = torch.where(done[:, None], codes, newer_codes)
        history.append(torch.where(done, history[-1], newer_residuals))
        advance(1)
    return codes, torch.stack(history, -1)
