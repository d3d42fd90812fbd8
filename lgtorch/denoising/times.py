"""Samples at uneven times, as a signal with gaps on an even grid.

Times may not matter, as in a scan that lingers where much happens. So the order of the samples is
an axis too, and cross-validation chooses the one along which the signal is smoothest.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.tiles import pieces

CELLS = 3  # of the grid, for each usual step
LONGEST_HOLE = 20  # usual steps; a longer one is shortened to this, which bounds the grid
SLOW = 129  # steps, over which the spacing may change without that counting as uneven
CHANCE = 0.35  # by which the log spacing of random times differs over so many
# Local polynomials: their samples to either side, and their degree.
FITS = (1, 1), (3, 3), (6, 2), (16, 2)
JUDGED, MOST_ROWS = 4096, 4  # samples and signals
BETTER, FAR_BETTER = 0.995, 0.9  # an axis must leave less than this share of a plainer one's error
ROUGHLY, TRUE_TO_TIME = 0.1, 0.02  # by how much steps may differ and count as equal


class Axis(NamedTuple):
    """``places`` has that of each sample, in cells of the grid from 0; ``times`` that of each cell.

    ``is_exact`` says that the measured samples lie on the cells.
    """

    places: np.ndarray
    times: np.ndarray
    is_exact: bool


def choose_axis(
    y: np.ndarray, errors: np.ndarray, times: np.ndarray, sparse: bool, proportional: bool = False
) -> Axis | None:
    """For ``(signals, N)`` samples with NaN gaps; ``None`` if they are best taken as they come.

    Unless it may be ``sparse``, the grid has a sample in most of its cells. A derivative needs an
    axis that is ``proportional`` to time, as far as the signal allows.
    """
    measured, steps = np.isfinite(y).any(0), np.diff(times)
    one_way = bool(np.all(steps > 0) or np.all(steps < 0))
    tolerance = TRUE_TO_TIME if proportional else ROUGHLY
    changes_slowly = one_way and np.all(np.abs(np.diff(steps)) < tolerance * np.abs(steps[1:]))
    if len(knots := np.unique(times[measured])) < 3 or changes_slowly:
        return None
    axes: list[Axis | None] = [None] if (one_way or measured.all()) and not proportional else []
    for increments, is_exact in _ways_to_count(np.diff(knots), proportional):
        axis = _axis(times, knots, increments, is_exact)
        if sparse or is_dense(axis, measured) or not axes:
            axes.append(axis)

    best, least = axes[0], np.inf
    for way in axes:
        places = np.arange(len(times), dtype=float) if way is None else way.places
        pairs = zip(y[:MOST_ROWS], errors, strict=False)
        error = np.mean([np.log(best_fit(row, own, places)[1]) for row, own in pairs])
        if error < least + np.log(FAR_BETTER if proportional else BETTER):
            best, least = way, error
    return best


def evened(times: np.ndarray) -> np.ndarray:
    """Times that keep to a line, but for their rounding or a clock's jitter, as that line."""
    line = np.linspace(times[0], times[-1], len(times))
    return line if np.abs(times - line).max() < np.ptp(line) / len(line) / 3 else times


def is_dense(axis: Axis, measured: np.ndarray) -> bool:
    """Whether the samples are an ordinary signal with a few gaps."""
    cells = axis.places[measured].round()
    alone = len(np.unique(cells)) == len(cells)
    return axis.is_exact and alone and len(cells) > 0.75 * (np.ptp(cells) + 1)


def _ways_to_count(steps: np.ndarray, proportional: bool) -> list[tuple[np.ndarray, bool]]:
    """The cells from each time to the next, the plainest first; and whether those are whole."""
    from scipy import ndimage

    ways = [] if proportional else [(np.ones_like(steps), True)]
    multiples = steps / np.median(steps[steps < 1.5 * np.quantile(steps, 0.05)])
    near = multiples[multiples < 2 * CELLS]
    on_lattice = np.abs(near - near.round()) < (TRUE_TO_TIME if proportional else 2 * ROUGHLY)
    if on_lattice.mean() > 0.95 and np.median(multiples) < 2 * CELLS:
        ways.append((multiples.round().clip(1, CELLS * LONGEST_HOLE), True))
    usual = ndimage.median_filter(steps, min(SLOW, len(steps)), mode="reflect")
    ways.append((_in_cells(steps, steps.clip(max=4 * usual)), False))
    if (
        np.mean(steps > LONGEST_HOLE * usual) > 2 / SLOW
    ):  # clusters, each of which may be one sample
        ways.insert(0 if proportional else len(ways), (_in_cells(steps, steps), False))
    return ways


def _in_cells(steps: np.ndarray, spacings: np.ndarray) -> np.ndarray:
    """Of the slow changes in the ``spacings``, only what chance does not explain is taken out."""
    from scipy import ndimage

    spacing = np.log(ndimage.gaussian_filter1d(spacings, SLOW / 4))
    spacing = spacing - (spacing - np.median(spacing)).clip(-CHANCE, CHANCE)
    return CELLS * (steps / np.exp(spacing)).clip(max=LONGEST_HOLE)


def _axis(times: np.ndarray, knots: np.ndarray, increments: np.ndarray, is_exact: bool) -> Axis:
    """Times beyond the measured ``knots`` go on at the usual pace, as far as a hole would."""
    places, pace = np.r_[0, increments.cumsum()], np.median(np.diff(knots) / increments)
    before, after = knots[0] - times.min(), times.max() - knots[-1]
    margins = [min(np.ceil(one / pace), CELLS * LONGEST_HOLE) + 1 for one in (before, after)]
    ends = max(before, margins[0] * pace), max(after, margins[1] * pace)
    knots = np.r_[knots[0] - ends[0], knots, knots[-1] + ends[1]]
    places = np.r_[-margins[0], places, places[-1] + margins[1]]
    own = np.interp(times, knots, places)
    first, last = np.floor(own.min()), np.ceil(own.max())
    return Axis(own - first, np.interp(np.arange(first, last + 1), places, knots), is_exact)


def best_fit(y: np.ndarray, errors: np.ndarray, places: np.ndarray) -> tuple[int, float]:
    """Which of ``FITS`` best foretells each sample of one signal from the others, and how well."""
    order = sorted_samples(y, places)
    order = order[max(len(order) - JUDGED, 0) // 2 :][:JUDGED]
    y, errors, places = y[order], errors[order], places[order]
    misses = [np.abs(y - local_fit(y, errors, places, *fit)[0]) / errors for fit in FITS]
    means = np.mean(misses, 1) + 1e-300
    return int(means.argmin()), float(means.min())


def sorted_samples(y: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The numbers of those that are not NaN, by their places."""
    measured = np.flatnonzero(np.isfinite(y))
    return measured[np.argsort(places[measured], kind="stable")]


def local_fit(
    y: np.ndarray, errors: np.ndarray, places: np.ndarray, half: int, degree: int
) -> np.ndarray:
    """``(2, N)``: the value and the slope at each sorted sample, from its neighbours alone."""
    size, fits = min(2 * half + 1, len(y)), []
    powers = np.arange(min(degree, max(size - 2, 0)) + 1)
    for start, stop in pieces(len(y), 1 << 15):
        own = np.arange(start, stop)
        first = (own - half).clip(0, len(y) - size)
        values, sigmas, around = (sliding_window_view(v, size)[first] for v in (y, errors, places))
        weights = (sigmas.min(1, keepdims=True) / sigmas).clip(min=0.03) ** 2
        weights *= first[:, None] + np.arange(size) != own[:, None]
        around, values = around - places[own, None], values - y[own, None]
        width = np.abs(around).max(1, keepdims=True) + 1
        basis = (around / width)[..., None] ** powers
        weighted = (basis * weights[..., None]).swapaxes(1, 2)
        # The ridge keeps samples within one cell of each other from showing a steep slope.
        ridge = (0.03 * (powers > 0) / width ** (2 * powers) + 1e-12)[..., None] * np.eye(
            len(powers)
        )
        solved = np.linalg.solve(weighted @ basis + ridge, weighted @ values[..., None])[..., 0]
        slope = solved[:, 1:2].sum(1) / width[:, 0]
        fits.append([y[own] + solved[:, 0], slope])
    return np.concatenate(fits, 1)
