"""Linear prediction, for gaps in signals far louder than their noise.

A residual network starts a gap from a straight line, and moves no sample by more than a few σ. That
cannot restore a loud peak or oscillation. The signal's own autoregression can (Janssen, Veldhuis
and Vries, 1986), and it takes over where the two differ by much more than σ. Where gaps
are dense, little is left to fit it on, so it is fitted to the network's estimate. Splines join it,
and samples that are held out decide how much each counts.
Only the small systems of equations, a number for each missing sample, go to the host.
"""

from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..support.execution import full_precision, widest_dtype

ORDERS = (32, 8, 2)
LONGEST_GAP = 64
DENSE = 0.85  # gaps are dense if a lower share of the samples has its next one too
SPLINES = np.array([1.0, -2, 1]), np.array([1.0, -3, 3, -1])  # the taps of a cubic and a quintic
MOST_WINDOWS = 1 << 15


class Predictor(NamedTuple):
    """``share`` is how far it replaces the network; ``None`` where their difference decides."""

    taps: np.ndarray
    share: float | None


def fit_predictors(signal: Tensor, floor: float) -> tuple[Predictor, ...]:
    """Where gaps are dense they come with no share, which ``validated`` then measures."""
    observed = signal.isfinite()
    if (observed[1:] & observed[:-1]).sum() < DENSE * (observed.sum() - 1):
        return tuple(Predictor(taps, 0.0) for taps in SPLINES)
    taps = _error_filter(signal, floor)
    return () if taps is None else (Predictor(taps, None),)


def validated(
    estimate: Tensor, gaps: Tensor, hidden: Tensor, floor: float
) -> tuple[Predictor, ...]:
    """Splines, and the autoregression of the network's ``estimate``, each with its best share.

    That is judged on the samples in ``hidden``, which are among the ``gaps``; it is NaN elsewhere.
    """
    from scipy.optimize import nnls

    own, known = _error_filter(estimate, floor), hidden.isfinite()
    filters = SPLINES if own is None else (*SPLINES, own)
    if known.sum() <= len(filters):
        return ()
    changes = [correction(estimate, gaps, Predictor(taps, 1.0), estimate) for taps in filters]
    table = torch.stack([*changes, hidden - estimate], 1)[known].cpu().double().numpy()
    table /= np.abs(table).max() or 1
    shares = nnls(table[:, :-1], table[:, -1])[0]
    shares /= max(shares.sum(), 1)
    return tuple(Predictor(*pair) for pair in zip(filters, shares, strict=True) if pair[1] > 0)


def _error_filter(signal: Tensor, floor: float) -> np.ndarray | None:
    """Taps that give the error of predicting a signal's differences, if enough of it is whole.

    They are fitted as if white noise of deviation ``floor`` were added. Without it, they would take
    filtered noise to be predictable, and swing wildly in a gap.
    """
    differences = signal.to(widest_dtype(signal.device)).diff()
    if len(differences) <= ORDERS[-1]:
        return None
    size = float(differences.nan_to_num().abs().max()) or 1
    for order in (order for order in ORDERS if len(differences) > order):
        windows = (differences / size).unfold(
            0, order + 1, -(-len(differences) // MOST_WINDOWS) | 1
        )
        whole = windows.isfinite().all(1, keepdim=True)
        if (count := int(whole.sum())) >= 10 * order:
            windows = torch.where(whole, windows, 0)
            eye = torch.eye(order + 1, dtype=windows.dtype, device=signal.device)
            white = 2 * eye - F.pad(eye, (1, -1)) - F.pad(eye, (-1, 1))
            with full_precision(signal.device):
                gram = (windows.T @ windows).flip(0, 1) + count * (floor / size) ** 2 * white
                ridge = max(1e-10, 10 * torch.finfo(eye.dtype).eps) * gram[0, 0] + 1e-30
                solved = torch.linalg.solve_ex((gram + ridge * eye)[1:, 1:], gram[1:, 0])
            weights = solved.result.cpu().double().numpy()
            return np.convolve([1, -1], np.r_[1, -weights])
    return None


def correction(estimate: Tensor, gaps: Tensor, predictor: Predictor, sigma: Tensor) -> Tensor:
    """What to add to ``estimate``, ``(N,)``, in its ``gaps``, to lower the error of prediction."""
    from scipy.linalg import solveh_banded

    taps = predictor.taps
    change, reach = torch.zeros_like(estimate), len(taps) - 1
    edges = F.pad(gaps.int(), (1, 1)).diff().nonzero().int().cpu().numpy().reshape(-1, 2)
    runs = [
        np.arange(max(start, reach), min(stop, len(estimate) - reach))
        for start, stop in edges[edges[:, 1] - edges[:, 0] <= LONGEST_GAP].tolist()
    ]
    sizes = np.array([len(run) for run in runs if len(run)])
    if not len(sizes):
        return change
    places = np.concatenate(runs)
    index = torch.from_numpy(places).to(estimate.device)
    products = np.correlate(taps, taps, "full")
    bands = np.zeros((min(reach + 1, len(places)), len(places)))
    by_distance = np.append(products[reach:], 0)
    for offset, band in enumerate(bands):
        distances = places[offset:] - places[: len(places) - offset]
        band[: len(distances)] = by_distance[distances.clip(max=reach + 1)]
    bands[0] *= 1 + 1e-10
    around = estimate.unfold(0, 2 * reach + 1, 1)[index - reach].to(widest_dtype(estimate.device))
    filtering = torch.from_numpy(taps[::-1].copy()).to(around.dtype).to(around.device)
    around = around - around[:, :1]
    errors = sum(tap * around[:, k : k + reach + 1] for k, tap in enumerate(filtering))
    pull = (errors * filtering.flip(0)).sum(-1).to(estimate.dtype).cpu().double().numpy()
    step = -solveh_banded(bands, pull, lower=True) if len(places) > 1 else -pull / bands[0]
    if predictor.share is None:  # the two count alike where they differ by σ, over a gap
        power = np.repeat(np.add.reduceat(step**2, np.cumsum(sizes) - sizes) / sizes, sizes)
        step *= power / np.maximum(power + sigma[index].cpu().numpy() ** 2, 1e-300)
    else:
        step *= predictor.share
    return change.index_copy(0, index, torch.from_numpy(step).to(change.dtype).to(change.device))
