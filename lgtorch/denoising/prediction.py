"""Linear prediction, for gaps in signals far louder than their noise.

A residual network starts a gap from a straight line, and moves no sample by more than a few σ. That
cannot restore a loud peak or oscillation. The signal's own autoregression can (Janssen, Veldhuis
and Vries, 1986), and it takes over where the two differ by much more than σ.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

ORDERS = (32, 8, 2)
LONGEST_GAP = 64
# The two fills count alike where they differ by this many σ, in the mean square over a gap.
EVEN_AT = 1.0


def error_filter(signal: np.ndarray, floor: float) -> np.ndarray | None:
    """Taps that give the error of predicting a signal's differences, if enough of it is whole.

    They are fitted as if white noise of deviation ``floor`` were added. Without it, they would take
    filtered noise to be predictable, and swing wildly in a gap.
    """
    differences = np.diff(signal)
    size = np.nan_to_num(np.abs(differences)).max(initial=0) or 1
    differences = differences / size
    for order in (order for order in ORDERS if len(differences) > order):
        windows = sliding_window_view(differences, order + 1)[:, ::-1]
        windows = windows[~np.isnan(windows).any(1)]
        if len(windows) >= 10 * order:
            white = 2 * np.eye(order + 1) - np.eye(order + 1, k=1) - np.eye(order + 1, k=-1)
            gram = windows.T @ windows + len(windows) * (floor / size) ** 2 * white
            weights = np.linalg.lstsq(gram[1:, 1:], gram[1:, 0], 1e-10)[0]
            return np.convolve([1, -1], np.r_[1, -weights])
    return None


def correction(
    estimate: np.ndarray, gaps: np.ndarray, taps: np.ndarray, sigma: float
) -> np.ndarray:
    """What to add to ``estimate``, ``(N,)``, in its ``gaps``, to lower the error of prediction."""
    from scipy.linalg import solveh_banded

    change, reach = np.zeros(len(estimate)), len(taps) - 1
    gap = np.cumsum(gaps & ~np.r_[False, gaps[:-1]])
    short = gaps & (np.bincount(gap, gaps) <= LONGEST_GAP)[gap]
    places = reach + np.flatnonzero(short[reach:-reach])
    if not len(places):
        return change
    products = np.correlate(taps, taps, "full")
    bands = np.zeros((min(reach + 1, len(places)), len(places)))
    by_distance = np.append(products[reach:], 0)
    for offset, band in enumerate(bands):
        distances = places[offset:] - places[: len(places) - offset]
        band[: len(distances)] = by_distance[distances.clip(max=reach + 1)]
    bands[0] *= 1 + 1e-10
    pull = np.convolve(estimate - estimate[0], products, "same")[places]
    step = -solveh_banded(bands, pull, lower=True) if len(places) > 1 else -pull / bands[0]
    _, own, sizes = np.unique(gap[places], return_inverse=True, return_counts=True)
    power = (np.bincount(own, step**2) / sizes)[own]
    change[places] = step * power / np.maximum(power + (EVEN_AT * sigma) ** 2, 1e-300)
    return change
