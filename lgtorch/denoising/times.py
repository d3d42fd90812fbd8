"""Samples at uneven times, as a signal with gaps on an even grid.

Times may not matter, as in a scan that lingers where much happens. So the order of the samples is
an axis too, and cross-validation chooses the one along which the signal is smoothest.
"""

from collections.abc import Iterator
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
CLEARLY = 0.995  # an axis must leave less than this share of a plainer one's error


class Axis(NamedTuple):
    """``places`` has that of each sample, in cells of the grid from 0; ``times`` that of each cell.

    ``is_exact`` says that the measured samples lie on the cells.
    """

    places: np.ndarray
    times: np.ndarray
    is_exact: bool


def choose_axis(y: np.ndarray, errors: np.ndarray, times: np.ndarray, sparse: bool) -> Axis | None:
    """For ``(signals, N)`` samples with NaN gaps; ``None`` if they are best taken as they come.

    Unless it may be ``sparse``, the grid has a sample in most of its cells.
    """
    measured = np.isfinite(y).any(0)
    steps = np.diff(times)
    one_way = bool(np.all(steps > 0) or np.all(steps < 0))
    if len(knots := np.unique(times[measured])) < 3 or (one_way and _change_slowly(steps)):
        return None
    axes: list[Axis | None] = [None] if one_way or measured.all() else []
    for increments, is_exact in _ways_to_count(np.diff(knots)):
        axis = _axis(times, knots, increments, is_exact)
        if sparse or is_dense(axis, measured) or not axes:
            axes.append(axis)

    best, least = axes[0], np.inf
    for way in axes:
        places = np.arange(len(times), dtype=float) if way is None else way.places
        pairs = zip(y[:MOST_ROWS], errors, strict=False)
        error = np.mean([np.log(best_fit(row, own, places)[1]) for row, own in pairs])
        if error < least + np.log(CLEARLY):
            best, least = way, error
    return best


def is_dense(axis: Axis, measured: np.ndarray) -> bool:
    """Whether the samples are an ordinary signal with a few gaps."""
    cells = axis.places[measured].round()
    alone = len(np.unique(cells)) == len(cells)
    return axis.is_exact and alone and len(cells) > 0.75 * (np.ptp(cells) + 1)


def _change_slowly(steps: np.ndarray) -> bool:
    return bool(np.all(np.abs(np.diff(steps)) < 0.1 * np.abs(steps[1:])))


def _ways_to_count(steps: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
    """The cells from each time to the next, the plainest first; and whether those are whole."""
    from scipy import ndimage

    yield np.ones_like(steps), True
    unit = np.median(steps[steps < 1.5 * np.quantile(steps, 0.05)])
    multiples = steps / unit
    near = multiples[multiples < 2 * CELLS]
    on_lattice = np.mean(np.abs(near - near.round()) < 0.2) > 0.95
    if on_lattice and np.median(multiples) < 2 * CELLS:
        yield multiples.round().clip(1, CELLS * LONGEST_HOLE), True
    # The spacing, less its holes; and of its slow changes, only what chance does not explain.
    short = steps.clip(max=4 * ndimage.median_filter(steps, min(SLOW, len(steps)), mode="reflect"))
    spacing = np.log(ndimage.gaussian_filter1d(short, SLOW / 4))
    usual = np.median(spacing)
    spacing = spacing - (spacing - usual).clip(-CHANCE, CHANCE)
    yield CELLS * (steps / np.exp(spacing)).clip(max=LONGEST_HOLE), False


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
