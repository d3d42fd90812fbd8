"""Pictures. Each function returns a Matplotlib figure, and needs no display."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from torch import Tensor

from .noise import Noise

__all__ = ["atoms", "denoising", "images"]

Curve = Callable[[int, int], np.ndarray]
Place = Callable[[np.ndarray], np.ndarray]

COLOURS = {"input": "0.7", "clean": "tab:orange", "denoised": "tab:blue"}
HALVES: dict[str, Callable[[Any], Any]] = {"real part": np.real, "imaginary part": np.imag}
ORDERS = {1: "first derivative", 2: "second derivative"}
# Longer signals are drawn as bands between their extremes, with a close-up beside them.
MOST_POINTS = 3000
CLOSE_UP, IMAGE_CLOSE_UP = 600, 160
MOST_SIGNALS = 4
MOST_ATOMS = 256


def atoms(dictionary: Tensor | ArrayLike) -> Figure:
    """The atoms of an ``(n, m)`` dictionary in a grid, each scaled to its own peak.

    Args:
        dictionary: ``D``, ``(n, m)``.

    Returns:
        A Matplotlib figure, to ``.savefig`` or to show in a notebook.

    Examples:
        >>> import lgtorch as lg
        >>> figure = lg.plots.atoms(lg.load("pwc").dictionary)
    """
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
        axes.plot(x, 0.36 * atom / (np.abs(atom).max() or 1) - row, color="tab:blue", linewidth=1.2)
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
    noise: Noise | None = None,
    x: ArrayLike | None = None,
    x_label: str = "sample",
    errors: Tensor | ArrayLike | None = None,
    derivative: int = 0,
) -> Figure:
    """The input, the result and the residual of the first four of ``(..., N)`` signals.

    ``names`` are shown as they are, never as Matplotlib markup. With ``noise``, from
    ``estimate_noise``, each signal's spectrum is drawn too, with that of the noise in it.
    ``x`` has the place of each sample, such as its time or wavelength. Samples are drawn in the
    order of ``x``, unless that sweeps to and fro. A complex signal is drawn as its two parts.

    Args:
        noisy: ``(..., N)``.
        denoised: of the same shape.
        clean: the truth, if it is known.
        names: one a signal.
        noise: what ``estimate_noise`` found.
        x: ``(N,)``.
        x_label: the name of ``x``.
        errors: error bars, shaped like ``noisy``; NaN where there is none.
        derivative: 1 or 2, if ``denoised`` and ``clean`` are derivatives of that order. They are
            then drawn in place of the residual.

    Returns:
        A Matplotlib figure, to ``.savefig`` or to show in a notebook.

    Examples:
        >>> import numpy as np
        >>> import lgtorch as lg
        >>> y = np.random.default_rng(0).normal(size=500)
        >>> figure = lg.plots.denoising(y, lg.denoise(y), noise=lg.estimate_noise(y))
    """
    before, after = _rows(noisy), _rows(denoised)
    if before.shape != after.shape:
        raise ValueError(f"noisy is {before.shape} and denoised {after.shape}; they must match")
    if derivative not in (0, *ORDERS):
        raise ValueError(f"derivative must be 0, 1 or 2, got {derivative!r}")
    total, length = before.shape
    (place, order), long = _places(x, length), length > MOST_POINTS
    sources = {"input": before, "denoised": after}
    if clean is not None:
        sources["clean"] = _rows(clean)
    if errors is not None:
        sources["errors"] = _rows(errors)
        if sources["errors"].shape != before.shape:
            raise ValueError(f"errors must be shaped like noisy, got {sources['errors'].shape}")
    halves = HALVES if np.iscomplexobj(before[0:1, 0:1]) else {"": np.real}
    shown = [(signal, half) for signal in range(min(total, MOST_SIGNALS)) for half in halves]
    shown, noise = shown[:MOST_SIGNALS], None if derivative else noise
    count, residual = len(shown), ORDERS[derivative] if derivative else "residual"
    figure = Figure(figsize=(12 + 4 * bool(noise), 3.8 * count + 0.3), layout="constrained")
    widths = [3 / (1 + long)] * (1 + long) + [1] * bool(noise)
    heights = [3, 3 if derivative else 1] * count
    cells = figure.add_gridspec(2 * count, len(widths), height_ratios=heights, width_ratios=widths)
    grid = np.array(
        [[figure.add_subplot(cells[row, c]) for c in range(1 + long)] for row in range(2 * count)]
    )
    panel = _derivative_panel if derivative else _panel
    for row, (signal, half) in enumerate(shown):
        curves = {
            label: _curve(rows, signal, order, np.real if label == "errors" else halves[half])
            for label, rows in sources.items()
        }
        axes = grid[2 * row : 2 * row + 2]
        panel(axes[:, 0], curves, place, 0, length)
        if long:
            start = _liveliest(curves["denoised"], length)
            panel(axes[:, 1], curves, place, start, start + CLOSE_UP)
            ends = place(np.array([start, start + CLOSE_UP - 1]))
            axes[0, 0].axvspan(*ends, color="tab:orange", alpha=0.4, zorder=0)
            axes[0, 1].set_title("close-up", loc="left")
        title = ", ".join(filter(None, ["" if names is None else names[signal][:60], half]))
        axes[0, 0].set_title(title, loc="left", parse_math=False)
        axes[1, 0].set_ylabel(residual)
        if noise:
            powers = noise.spectrum.reshape(-1, noise.spectrum.shape[-1])
            spectra = figure.add_subplot(cells[2 * row : 2 * row + 2, -1])
            _spectra(spectra, curves, length, powers[min(signal, len(powers) - 1)])
    grid[0, -1].legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, borderpad=0
    )
    for bottom in grid[-1]:
        bottom.set_xlabel(x_label, parse_math=False)
    if total > (drawn := count // len(halves)):
        figure.suptitle(f"the first {drawn} of {total} signals")
    return figure


def images(noisy: Tensor | ArrayLike, denoised: Tensor | ArrayLike) -> Figure:
    """An image before and after, and the residual; of a large one, a close-up too.

    Both are ``(H, W)``, or ``(H, W, 3)`` in colour, in any units.

    Args:
        noisy: the image before.
        denoised: the image after.

    Returns:
        A Matplotlib figure, to ``.savefig`` or to show in a notebook.

    Examples:
        >>> import numpy as np
        >>> import lgtorch as lg
        >>> image = np.random.default_rng(0).normal(size=(40, 60))
        >>> figure = lg.plots.images(image, lg.denoise_image(image))
    """
    before, after = (np.atleast_3d(_array(image)) for image in (noisy, denoised))
    if before.shape != after.shape or before.shape[2] not in (1, 3):
        raise ValueError(
            f"noisy is {before.shape} and denoised {after.shape}; give one image twice"
        )
    height, width = before.shape[:2]
    step, side = -(-max(height, width) // 1000), IMAGE_CLOSE_UP
    views = [np.s_[::step, ::step]]
    if min(height, width) > 1.5 * side:
        tops, lefts = (np.linspace(0, size - side, 7).astype(int) for size in (height, width))
        crops = [np.s_[top : top + side, left : left + side] for top in tops for left in lefts]
        views.append(sorted(crops, key=lambda crop: after[crop].std())[-5])
    low, high = np.quantile(after[views[0]].astype(float), [0.002, 0.998])
    heights = [min(max(height / width, 0.3), 2), 1][: len(views)]
    figure = Figure(figsize=(13, 4.3 * sum(heights) + 0.4), layout="constrained")
    grid = figure.subplots(len(views), 3, squeeze=False, height_ratios=heights)
    for row, view in zip(grid, views, strict=True):
        old, new = ((image[view] - low) / ((high - low) or 1) for image in (before, after))
        residual = 0.5 + (old - new) / (6 * np.std(old - new) or 1)
        for axes, shown in zip(row, (old, new, residual), strict=True):
            axes.imshow(shown.clip(0, 1), cmap="gray", vmin=0, vmax=1)
            axes.set_axis_off()
    for axes, title in zip(grid[0], ("input", "denoised", "residual, amplified"), strict=True):
        axes.set_title(title, loc="left")
    return figure


def _places(x: ArrayLike | None, length: int) -> tuple[Place, np.ndarray | None]:
    """And the order in which to draw the samples, if it is not their own."""
    if x is None:
        return lambda samples: samples, None
    places = _array(x).astype(float)
    if places.shape != (length,) or not len(known := np.flatnonzero(np.isfinite(places))):
        raise ValueError(f"x must have a place for each of the {length} samples")
    places, order = np.interp(np.arange(length), known, places[known]), None
    steps = np.diff(places)
    if steps.min(initial=0) < 0 < steps.max(initial=0):
        turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
        if turns > length / 10 or np.abs(steps).max() > np.ptp(places) / 4:  # as no sweep does
            places = places[order := np.argsort(places, kind="stable")]
    return lambda samples: places[samples], order


def _input(axes: np.ndarray, curves: dict[str, Curve], place: Place, start: int, stop: int) -> None:
    """On the upper of two axes, with its error bars where those can be told apart."""
    (top, bottom), noisy = axes, curves["input"]
    bottom.sharex(top)
    top.tick_params(labelbottom=False)
    _draw(top, noisy, place, start, stop, color=COLOURS["input"], label="input")
    if "errors" in curves and stop - start <= MOST_POINTS:
        y, bars = noisy(start, stop), curves["errors"](start, stop)
        at, known = place(np.arange(start, stop)), np.isfinite(y + bars)
        if known.any():
            ends = (y - bars)[known], (y + bars)[known]
            top.vlines(at[known], *ends, color="0.82", linewidth=0.7, label="error bars", zorder=1)


def _results(axes: Axes, curves: dict[str, Curve], place: Place, start: int, stop: int) -> None:
    for label in ("clean", "denoised"):
        if label in curves:
            _draw(axes, curves[label], place, start, stop, color=COLOURS[label], label=label)


def _derivative_panel(
    axes: np.ndarray, curves: dict[str, Curve], place: Place, start: int, stop: int
) -> None:
    _input(axes, curves, place, start, stop)
    _results(axes[1], curves, place, start, stop)


def _panel(axes: np.ndarray, curves: dict[str, Curve], place: Place, start: int, stop: int) -> None:
    (top, bottom), noisy, denoised = axes, curves["input"], curves["denoised"]
    _input(axes, curves, place, start, stop)
    _results(top, curves, place, start, stop)
    _draw(bottom, lambda a, b: noisy(a, b) - denoised(a, b), place, start, stop, color="0.45")
    if bars := curves.get("errors"):
        for edge in bars, lambda a, b: -bars(a, b):
            _draw(bottom, edge, place, start, stop, color="tab:red", alpha=0.5)
    if stop - start <= MOST_POINTS and len(gaps := np.flatnonzero(np.isnan(noisy(start, stop)))):
        filled = denoised(start, stop)[gaps]
        top.plot(
            place(start + gaps),
            filled,
            ".",
            color="tab:red",
            markersize=3,
            label="filled",
            zorder=5,
        )


def _spectra(axes: Axes, curves: dict[str, Curve], length: int, noise: np.ndarray) -> None:
    """Welch's spectra of up to sixteen stretches, on the scale where white noise has σ²."""
    from scipy.signal import welch

    size, highest = min(length, 8192), noise.max()
    starts = np.linspace(0, length - size, min(-(-length // size), 16)).astype(int)
    filled = np.array([curves["denoised"](start, start + size) for start in starts])
    noisy = np.array([curves["input"](start, start + size) for start in starts])
    window = int(np.clip(length // 8, min(length, 32), 1024))
    for label, parts in (("input", np.where(np.isnan(noisy), filled, noisy)), ("denoised", filled)):
        frequencies, power = welch(parts, nperseg=window, detrend="linear")
        power = power.mean(0)[1:-1] / 2
        axes.plot(frequencies[1:-1], power, color=COLOURS[label], linewidth=0.9, label=label)
        highest = max(highest, power.max(initial=0))
    places = np.linspace(0, 0.5, len(noise))
    axes.plot(places, noise, color="tab:red", linestyle="--", label="noise found")
    if highest > 0:
        axes.set_yscale("log")
        axes.set_ylim(noise.min() / 100 or highest / 1e8, 2 * highest)
    axes.set(xlim=(0, 0.5), xlabel="cycles a sample", ylabel="power")
    axes.set_title("spectrum", loc="left")
    axes.legend(frameon=False, loc="upper right")


def _draw(axes: Axes, curve: Curve, place: Place, start: int, stop: int, **style: Any) -> None:
    axes.margins(x=0)
    if stop - start <= MOST_POINTS:
        axes.plot(place(np.arange(start, stop)), curve(start, stop), linewidth=0.9, **style)
        return
    edges = np.linspace(start, stop, MOST_POINTS // 4).astype(int)
    parts = map(curve, edges[:-1], np.minimum(edges[1:] + 1, stop))
    low, high = np.array([(np.fmin.reduce(part), np.fmax.reduce(part)) for part in parts]).T
    axes.fill_between(place(edges[:-1]), low, high, linewidth=0.6, **style)


def _liveliest(curve: Curve, length: int) -> int:
    """Of a hundred windows along the signal, the start of one that moves more than most."""
    starts = np.linspace(0, length - CLOSE_UP, 100).astype(int)
    return int(starts[np.argsort([curve(start, start + CLOSE_UP).std() for start in starts])[-5]])


def _curve(rows: Any, row: int, order: np.ndarray | None, half: Callable[[Any], Any]) -> Curve:
    if order is not None:
        rows, row = rows[row : row + 1, 0 : len(order)][:, order], 0
    return lambda start, stop: np.asarray(half(rows[row : row + 1, start:stop][0]), dtype=float)


def _rows(values: Any) -> Any:
    """``(signals, N)``. What is on disk stays there, and is read a stretch at a time."""
    if len(getattr(values, "shape", ())) == 2 and not hasattr(values, "__array__"):
        return values
    array = _array(values)
    return array.reshape(-1, array.shape[-1])


def _array(values: Tensor | ArrayLike) -> np.ndarray:
    if isinstance(values, Tensor):
        dtype = torch.complex128 if values.is_complex() else torch.float64
        return values.detach().cpu().to(dtype).resolve_conj().numpy()
    return np.asarray(values)
