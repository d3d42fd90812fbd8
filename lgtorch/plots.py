"""Pictures. Each function returns a Matplotlib figure, and needs no display."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from torch import Tensor

__all__ = ["atoms", "denoising"]

NOISY, DENOISED, CLEAN, FILLED = "0.7", "tab:blue", "tab:orange", "tab:red"
# Longer signals are drawn as bands between their extremes, with a close-up beside them.
MOST_POINTS = 3000
CLOSE_UP = 600
MOST_SIGNALS = 4
MOST_ATOMS = 256


def atoms(dictionary: Tensor | ArrayLike) -> Figure:
    """The atoms of an ``(n, m)`` dictionary in a grid, each scaled to its own peak."""
    columns = _array(dictionary).T
    if columns.ndim != 2:
        raise ValueError(f"the dictionary must be (n, m), got {columns.T.shape}")
    shown = columns[:MOST_ATOMS]
    across = math.ceil(math.sqrt(1.5 * len(shown)))
    down = math.ceil(len(shown) / across)
    figure = Figure(figsize=(1.3 * across + 0.4, 0.9 * down + 0.6), layout="constrained")
    axes = figure.add_subplot()
    for index, atom in enumerate(shown):
        row, column = divmod(index, across)
        x = column + np.linspace(0, 0.85, len(atom))
        axes.plot(x[[0, -1]], [-row, -row], color="0.88", linewidth=0.8)
        axes.plot(x, 0.36 * atom / (np.abs(atom).max() or 1) - row, color=DENOISED, linewidth=1.2)
        axes.text(column, 0.39 - row, str(index), color="0.45", fontsize=7)
    axes.set_title(f"{len(shown)} of {len(columns)} atoms, {columns.shape[1]} samples each")
    axes.set_axis_off()
    return figure


def denoising(
    noisy: Tensor | ArrayLike,
    denoised: Tensor | ArrayLike,
    *,
    clean: Tensor | ArrayLike | None = None,
    names: Sequence[str] | None = None,
) -> Figure:
    """The input, the result and the residual of the first four of ``(..., N)`` signals.

    ``names`` are shown as they are, never as Matplotlib markup.
    """
    noisy, denoised = _rows(noisy), _rows(denoised)
    truth = None if clean is None else _rows(clean)
    if noisy.shape != denoised.shape:
        raise ValueError(f"noisy is {noisy.shape} and denoised {denoised.shape}; they must match")
    count, length = min(len(noisy), MOST_SIGNALS), noisy.shape[1]
    long = length > MOST_POINTS
    figure = Figure(figsize=(12, 3.8 * count + 0.3), layout="constrained")
    grid = figure.subplots(
        2 * count, 1 + long, height_ratios=[3, 1] * count, sharex="col", squeeze=False
    )
    for index in range(count):
        windows = [slice(0, length), *([_liveliest(denoised[index])] if long else [])]
        for column, window in enumerate(windows):
            top, bottom = grid[2 * index : 2 * index + 2, column]
            before, after = noisy[index], denoised[index]
            _draw(top, window, before, color=NOISY, label="input")
            if truth is not None:
                _draw(top, window, truth[index], color=CLEAN, label="clean")
            _draw(top, window, after, color=DENOISED, label="denoised")
            _draw(bottom, window, before, minus=after, color="0.45")
            if window.stop - window.start <= MOST_POINTS:
                gaps = window.start + np.flatnonzero(np.isnan(before[window]))
                if len(gaps):
                    top.plot(gaps, after[gaps], ".", color=FILLED, markersize=3, label="filled")
            if column:
                top.set_title("close-up", loc="left")
                grid[2 * index, 0].axvspan(window.start, window.stop, color=CLEAN, alpha=0.5)
        if names is not None:
            grid[2 * index, 0].set_title(names[index][:60], loc="left", parse_math=False)
        grid[2 * index + 1, 0].set_ylabel("residual")
    grid[0, -1].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderpad=0)
    for axes in grid[-1]:
        axes.set_xlabel("sample")
    if len(noisy) > count:
        figure.suptitle(f"the first {count} of {len(noisy)} signals")
    return figure


def _draw(
    axes: Axes, window: slice, values: np.ndarray, minus: np.ndarray | None = None, **style: Any
) -> None:
    def part(start: int, stop: int) -> np.ndarray:
        return values[start:stop].astype(float) - (0 if minus is None else minus[start:stop])

    axes.margins(x=0)
    if window.stop - window.start <= MOST_POINTS:
        time = np.arange(window.start, window.stop)
        axes.plot(time, part(window.start, window.stop), linewidth=0.9, **style)
        return
    edges = np.linspace(window.start, window.stop, MOST_POINTS // 4).astype(int)
    parts = map(part, edges[:-1], edges[1:] + 1)
    low, high = np.array([(np.fmin.reduce(p), np.fmax.reduce(p)) for p in parts]).T
    axes.fill_between(edges[:-1], low, high, linewidth=0.6, **style)


def _liveliest(signal: np.ndarray) -> slice:
    """Of a hundred windows along the signal, one that moves more than most."""
    starts = np.linspace(0, len(signal) - CLOSE_UP, 100).astype(int)
    spreads = [signal[start : start + CLOSE_UP].std() for start in starts]
    start = int(starts[np.argsort(spreads)[-5]])
    return slice(start, start + CLOSE_UP)


def _array(values: Tensor | ArrayLike) -> np.ndarray:
    if isinstance(values, Tensor):
        return values.detach().cpu().double().numpy()
    return np.asarray(values)


def _rows(values: Tensor | ArrayLike) -> np.ndarray:
    array = _array(values)
    return array.reshape(-1, array.shape[-1])
