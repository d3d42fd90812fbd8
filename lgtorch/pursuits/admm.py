"""The paper's ADMM pursuit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from .. import kernels
from ..checks import can_inspect, full_precision
from ..coding.omp import ROUNDING
from ..geometry import Boundary
from ..progress import progress_bar
from .iteration import Consensus, Pairwise, State, iterate, omp_step
from .problem import Problem, Result
from .schedule import RISING, Schedule, expand_schedule

# At most: signals stop once they have converged. A faster rise of ρ freezes some wrong supports.
ITERATIONS = 12_000
TOLERANCE = 1e-5


@dataclass(frozen=True)
class ADMMResult(Result):
    """A ``Result``, with a report. Residuals are relative to the norm of the patches of ``y``.

    Attributes:
        residuals: ``‖ÃΓ − B̃Z‖`` after each iteration, ``(..., K)``: how far the patches disagree.
        dual_residuals: how far ``B̃Z`` moved in each iteration, ``(..., K)``.
        iterations: how many each signal took, ``(...)``. Its residuals repeat after that.
        converged: whether both residuals ended below the tolerance, ``(...)``.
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

        work = codes.numel() * len(schedule)
        if kernels.suit(problem.rows, problem.atoms, large=work >= 1e6):
            from ..kernels.admm import solve

            codes, history = solve(
                problem.geometry, problem.rows, problem.atoms, codes, steps, limits,
                schedule, stop_below * size, ROUNDING, advance,
            )  # fmt: skip
        else:
            state = Pairwise().start(state, codes)
            iterates = _iterates(state, partial(omp_step, steps=steps, limits=limits), schedule)
            codes, history = _run(iterates, stop_below * size, advance)
        result = problem.finish(codes, project)

    taken = (history.amax(0) >= stop_below * size[:, None]).sum(-1) + 1
    history = (history / size[:, None]).reshape(2, *problem.batch, history.shape[-1])
    converged = history[..., -1].amax(0) < (TOLERANCE if tolerance is None else tolerance)
    taken = taken.clamp(max=history.shape[-1]).reshape(problem.batch)
    residuals, dual_residuals = history.to(result.signal.dtype)
    return ADMMResult(result.signal, result.codes, residuals, dual_residuals, taken, converged)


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
