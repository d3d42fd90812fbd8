"""Values that are no measurements: marks for what is missing, a lost track, a full counter."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..recording import Options, Part, listed
from .columns import Column

MARKERS = (-99999, -9999, -9999.9, -999, -999.9, -999.25, -99.99, -99.9, 999.9, 9999, 9999.9, 99999)


def without_markers(columns: Sequence[Column]) -> tuple[list[Column], list[str]]:
    """Values such as −9999, far from all others, as gaps; and a note."""
    result, names = list(columns), []
    for place, column in enumerate(columns):
        if (values := column.values) is None:
            continue
        marked = np.isin(values, MARKERS) | ((abs(values) > np.float32(9e36)) & np.isfinite(values))
        if not marked.any() or len(rest := values[known := ~marked & np.isfinite(values)]) <= 8:
            continue
        mark, beside = values[marked][0], values[np.convolve(marked, [1, 0, 1], "same") * known > 0]
        # It is a peak that saturates if the signal climbs to it, or counts up to so many nines.
        # But a peak is wider than one sample.
        lone = np.any(marked & (np.convolve(marked, [1, 0, 1], "same") == 0))
        climbs = len(beside) and np.mean(abs(rest - mark) < np.median(abs(beside - mark))) < 0.02
        counts = 0 < mark < 9e36 and rest.min() >= 0 and not np.any(rest % 1 + mark % 1)
        counts = counts and ("count" in column.words or not lone)
        apart = abs(values[marked] - np.median(rest)).min() > 3 * np.ptp(rest.astype(float)) > 0
        if apart and not (climbs or counts):
            result[place] = replace(column, values=np.where(marked, np.nan, values))
            names.append(f"{mark:g} in {column.label}")
    return result, [f"taken for missing: {listed(names)}"] if names else []


def keep_marks(parts: Sequence[Part], options: Options) -> list[str]:
    """Gives each signal the value, if any, to which it leaps and that must stay. Returns a note."""
    names = []
    for part in (part for part in parts if part.dtype.kind != "c"):
        part.marks = [_mark(signal) for signal in part.signals[0 : len(part.names), 0 : 1 << 20]]
        names += [f"{m:g} in {n}" for m, n in zip(part.marks, part.names, strict=True) if m == m]
    fate = "differentiated, though perhaps" if options.derivative else "kept, as"
    return [f"{fate} lost or saturated: {listed(names)}"] if names else []


def _mark(signal: np.ndarray) -> float:
    values = signal[np.isfinite(signal)].astype(float)
    for mark in np.unique(values[np.isin(values, (0, -1, *MARKERS))]):
        marked, steps = values == mark, np.abs(np.diff(values))
        edges, free = marked[1:] != marked[:-1], ~marked[1:] & ~marked[:-1]
        near = steps[free & (np.roll(edges, 1) | np.roll(edges, -1))]
        usual = len(near) and max(np.median(near), steps[free].mean(), steps[steps > 0].min())
        if usual and np.median(steps[edges]) > 6 * usual:
            return float(mark)
    return np.nan
