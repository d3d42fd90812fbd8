"""Finding supports by a search along the dependency graph. This is not in the paper.

ADMM decides each patch's support from that patch alone, and then cannot get out of a region of
wrong ones. Here an atom, followed along the graph in both directions, becomes a *track*: a signal
of the model that spans the whole length, such as a step or a shift of the base. We choose tracks
that minimise ``‖y − x‖²/σ² + penalty · tracks``, adding, dropping and swapping one at a time, so
every decision rests on all the samples.
"""

import math

import numpy as np
import torch
from torch import Tensor

from ..core.geometry import Boundary, to_columns
from ..core.subsets import columns, subsets
from ..core.supports import sweep_for
from ..support.checks import as_dictionary, as_sigma
from .problem import Problem, Result

# Tracks are held as dense signals: one for each atom and position, less the duplicates.
MOST_ENTRIES = 100_000_000
MOST_MOVES = 1000
MOST_CONTINUATIONS = 50_000  # supports to try, for the one that continues an atom
# A track must explain this many σ². It is a low bar: the sparsity rules out most false tracks.
PRICE = 4.5
CUTS = 2

Move = tuple[float, list[int]]  # a cost, and the tracks that have it


def graph_search(
    y: Tensor,
    dictionary: Tensor,
    sparsity: int | Tensor,
    sigma: float | Tensor,
    *,
    boundary: Boundary = "periodic",
) -> Result:
    """Find supports that agree by following atoms along the dictionary's dependency graph.

    It suits dictionaries whose atoms continue in one way, such as Heaviside, signature,
    multi-signature and convolutional ones. It runs on the CPU, is not differentiable, and needs
    ``m·N²`` to stay below 100 million.

    Args:
        y: ``(..., N)``.
        dictionary: ``(n, m)``.
        sparsity: the most atoms a patch may have: one number, or one a patch, ``(..., P)``.
        sigma: the noise's deviation: one number, or one a signal.
        boundary: ``"periodic"`` or ``"open"``.

    Returns:
        The estimate and its codes.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant(length=60)
        >>> x, codes, support = model.sample(2)
        >>> y = x + 0.01 * torch.randn_like(x)
        >>> result = lg.graph_search(y, model.dictionary, 2, sigma=0.01)
        >>> bool((result.signal - x).std() < 0.01)
        True
    """
    with torch.no_grad():
        problem = Problem(y, dictionary, boundary)
        steps, limits = problem.sparsity(sparsity)
        (size, count), patches = problem.atoms.shape, problem.count
        if count * patches * (patches + size) > MOST_ENTRIES:
            raise ValueError(
                f"{count} atoms × {patches}² samples is above graph_search's limit of "
                f"{MOST_ENTRIES:,}; cut the signal into pieces"
            )
        tracks = Tracks(as_dictionary(dictionary), patches)
        rows = problem.rows.cpu().double().numpy()
        sigmas = as_sigma(sigma, problem.y.cpu().double())[:, 0].tolist()
        budgets = np.full((len(rows), patches), steps)
        if limits is not None:
            budgets[:] = limits.view(-1, patches).cpu().numpy()
        fit = tracks.fit_periodic if problem.geometry.periodic else tracks.fit
        codes = np.zeros((len(rows), patches, count))
        for row, level in enumerate(sigmas):
            codes[row] = fit(rows[row], level, budgets[row])
        return problem.finish(to_columns(torch.from_numpy(codes)).to(problem.atoms), project=False)


class Tracks:
    """The distinct tracks over ``patches`` open patches, as unit columns of ``signals``."""

    def __init__(self, dictionary: Tensor, patches: int) -> None:
        self.sweep = sweep_for(dictionary)
        atoms, tolerance = torch.from_numpy(self.sweep.atoms), self.sweep.tolerance
        forward = _follow(atoms[1:], atoms[:-1], atoms, tolerance)
        backward = _follow(atoms[:-1], atoms[1:], atoms, tolerance)
        size, count = atoms.shape
        # orbit[patches − 1 + d, j] is the code, d patches on, of the track through atom j.
        orbit = np.zeros((2 * patches - 1, count, count))
        orbit[patches - 1] = np.eye(count)
        for step in range(1, patches):
            orbit[patches - 1 + step] = orbit[patches - 2 + step] @ forward
            orbit[patches - 1 - step] = orbit[patches - step] @ backward
        orbit[np.abs(orbit) < tolerance * np.abs(orbit).max(2, keepdims=True)] = 0
        shapes = orbit @ atoms.numpy().T
        waves = np.concatenate([shapes[:, :, 0], shapes[-1, :, 1:].T])
        windows = np.lib.stride_tricks.sliding_window_view(waves, patches + size - 1, axis=0)

        norms = np.sqrt(np.einsum("ijk,ijk->ij", windows, windows))
        probes = np.random.default_rng(0).normal(size=(windows.shape[2], 2))
        marks = np.abs(windows @ probes) / np.maximum(norms, 1e-300)[..., None]
        alive = np.argwhere(norms > tolerance)
        _, first = np.unique(marks[*alive.T].round(round(-math.log10(tolerance)) - 2), True, axis=0)
        self.orbit, self.patches, self.places = orbit, patches, alive[first]
        self.norms = norms[*self.places.T]
        self.signals = windows[*self.places.T].T / self.norms
        # A constant costs nothing. Without it a level near 0 would be fitted as exactly 0, and
        # the atom that this saves would go to a spike of noise.
        self.constant = np.flatnonzero(np.ptp(self.signals, axis=0) < tolerance)[:1].tolist()

    def codes(self, chosen: list[int], weights: np.ndarray) -> np.ndarray:
        total = np.zeros((self.patches, self.orbit.shape[2]))
        for track, weight in zip(chosen, weights, strict=True):
            start, atom = self.places[track]
            total += weight / self.norms[track] * self.orbit[start : start + self.patches, atom]
        return total

    def fit_periodic(self, y: np.ndarray, sigma: float, budget: np.ndarray) -> np.ndarray:
        """Tracks have ends, so cut the circle open at quiet places, and keep what closes best."""
        atoms = self.sweep.atoms
        unrolled = np.arange(len(y) + len(atoms) - 1) % len(y)
        trials = [self.fit(y[unrolled], sigma, budget)]
        used = (trials[0] != 0).sum(1).clip(1)
        offsets = np.arange(-len(atoms), len(atoms) + 1)
        bustle = used[(np.arange(len(y))[:, None] + offsets) % len(y)] @ 0.8 ** np.abs(offsets)
        for part in np.array_split(np.arange(len(y)), min(CUTS, len(y))):
            cut = int(part[bustle[part].argmin()])
            rolled = np.roll(budget, -cut)
            if used[cut] < used.max():
                rolled[[0, -1]] = np.minimum(rolled[[0, -1]], used[[cut, cut - 1]])
            trials.append(np.roll(self.fit(np.roll(y, -cut)[unrolled], sigma, rolled), cut, 0))

        price = PRICE * sigma**2
        closings = [self.sweep.project(y, codes != 0) for codes in trials]
        costs = [np.sum((y - closed) ** 2) + price * tracks for closed, tracks in closings]
        codes, (closed, _) = trials[np.argmin(costs)], closings[np.argmin(costs)]
        if np.sum((y - closed) ** 2) > np.sum((y - codes @ atoms[0]) ** 2) + 10 * price:
            return codes  # the supports disagree at the cut, and projecting would ruin them
        patches = np.lib.stride_tricks.sliding_window_view(closed[unrolled], len(atoms))
        for code, patch in zip(codes, patches, strict=True):
            code[code != 0] = np.linalg.lstsq(atoms[:, code != 0], patch)[0]
        return codes

    def fit(self, y: np.ndarray, sigma: float, budget: np.ndarray) -> np.ndarray:
        """The codes ``(P, m)`` of the best set of tracks that a local search finds.

        One misplaced track can use up the sparsity that two right ones need. So a second search
        starts with an atom to spare, and then gives up its least useful tracks.
        """
        price = max(PRICE * sigma**2, 1e-12 * (y @ y))
        bare = [] if self._excess(y, self.constant, budget) else self.constant
        _, loose = self._descend(y, bare, len(bare), price, budget + 1)
        while excess := self._excess(y, loose, budget):
            options = _one_less(loose, len(bare))
            helpful = [kept for kept in options if self._excess(y, kept, budget) < excess]
            loose = min(helpful or options, key=lambda kept: self._moves(y, kept, price)[0])
        _, best = min(self._descend(y, first, len(bare), price, budget) for first in (bare, loose))
        return self._solve(y, best)

    def _descend(
        self, y: np.ndarray, chosen: list[int], fixed: int, price: float, budget: np.ndarray
    ) -> Move:
        """Take the best move until none helps. The first ``fixed`` tracks stay."""
        cost, _ = self._moves(y, chosen, price)[0]
        for _ in range(MOST_MOVES):
            starts = chosen, *_one_less(chosen, fixed)
            moves = sorted(move for kept in starts for move in self._moves(y, kept, price))
            better = (move for move in moves if move[0] < cost - 1e-6 * price)
            move = next((move for move in better if not self._excess(y, move[1], budget)), None)
            if move is None:
                break
            cost, chosen = move
        return cost, chosen

    def _excess(self, y: np.ndarray, chosen: list[int], budget: np.ndarray) -> int:
        return int(((self._solve(y, chosen) != 0).sum(1) - budget).clip(0).sum())

    def _moves(self, y: np.ndarray, kept: list[int], price: float) -> list[Move]:
        """The cost of ``kept`` as it is, and with each of the most useful tracks added."""
        basis = np.linalg.qr(self.signals[:, kept])[0]
        residual = y - basis @ (y @ basis)
        novelty = 1 - np.square(basis.T @ self.signals).sum(0)
        gains = np.square(residual @ self.signals) / np.where(novelty > 1e-9, novelty, np.inf)
        cost = residual @ residual + price * len(kept)
        best = [track for track in np.argsort(-gains)[:40].tolist() if gains[track] > 0]
        return [(cost, kept), *((cost + price - gains[track], [*kept, track]) for track in best)]

    def _solve(self, y: np.ndarray, chosen: list[int]) -> np.ndarray:
        codes = self.codes(chosen, np.linalg.lstsq(self.signals[:, chosen], y)[0])
        return codes * (np.abs(codes) > 1e-9 * np.abs(codes).max())


def _one_less(chosen: list[int], fixed: int) -> list[list[int]]:
    return [chosen[:index] + chosen[index + 1 :] for index in range(fixed, len(chosen))]


def _follow(source: Tensor, target: Tensor, atoms: Tensor, tolerance: float) -> np.ndarray:
    """Row ``j`` is the sparsest code whose ``target`` part continues atom ``j``'s ``source`` part.

    Among equally good atoms, the one most like atom ``j`` is taken: a flat patch stays flat.
    """
    count = target.shape[1]
    target = target * (target.norm(dim=0) > tolerance)
    codes = atoms.new_zeros(count, count)
    pending = source.norm(dim=0) > tolerance
    for size in range(1, min(4, len(target)) + 1):
        if not pending.any() or math.comb(count, size) > MOST_CONTINUATIONS:
            break
        likeness = torch.full((count,), -1.0).double()
        for index in subsets(count, size, atoms.device):
            chosen = columns(target, index)
            weights = torch.linalg.pinv(chosen) @ source
            exact = (chosen @ weights - source).norm(dim=1) <= 10 * tolerance
            alike = (columns(atoms, index).mT @ atoms).abs().amax(1)
            score, best = torch.where(exact, alike, -1).max(0)
            for atom in torch.nonzero(pending & (score > likeness))[:, 0]:
                likeness[atom], codes[atom] = score[atom], 0
                codes[atom, index[best[atom]]] = weights[best[atom], :, atom]
        pending &= likeness < 0
    if not pending.any():
        return codes.numpy()
    raise ValueError(
        f"no few atoms continue atom {int(pending.nonzero()[0])} into the next patch, so this "
        "dictionary has no dependency graph to search; use lg.admm"
    )
