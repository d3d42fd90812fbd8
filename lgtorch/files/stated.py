"""What a file states of its signals: their times and their error bars."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..denoising import Settings
from ..formats.recording import Axis, Options, Part, listed


def axes_in_use(part: Part, settings: Settings, reading: Options) -> list[Axis | None]:
    """For each signal. An even axis gives only a derivative's unit, and a given rate beats it."""
    is_overruled = settings.rate is not None and reading.times is None
    uses_even = bool(settings.derivative) and not is_overruled
    return [
        axis if axis and axis.is_trusted and (uses_even or not axis.step) else None
        for axis in part.axes or [None] * len(part.names)
    ]


def at_same_times(axes: Sequence[Axis | None]) -> list[slice]:
    """The runs of signals whose times differ at most in their start."""
    pairs = enumerate(pairwise(axes), 1)
    cuts = [row for row, (one, other) in pairs if not _keep_step(one, other)]
    return [slice(*ends) for ends in pairwise([0, *cuts, len(axes)])]


def _keep_step(one: Axis | None, other: Axis | None) -> bool:
    if one is other or one is None or other is None:
        return one is other
    return np.allclose(times_of(one), times_of(other), rtol=1e-9, atol=0)


def times_of(axis: Axis) -> np.ndarray:
    return axis.step * np.arange(len(axis.places)) if axis.step else axis.places - axis.places[0]


def errors_of(part: Part) -> np.ndarray | None:
    rows = [
        bars.deviations if bars else np.full(part.signals.shape[1], np.nan) for bars in part.bars
    ]
    return np.stack(rows) if any(np.isfinite(row).any() for row in rows) else None


def describe(parts: Sequence[Part], each: Sequence[Settings]) -> list[str]:
    """One line that names the columns that were used, and the unit of a derivative."""
    times, errors, units = list[str](), list[str](), dict[str, list[str]]()
    for part, settings in zip(parts, each, strict=True):
        axis = None if settings.times is None else part.axes[0]
        unit = "second" if settings.rate else "sample"
        if axis:
            times.append(axis.name)
            unit = "second" if axis.is_dates else f"unit of {axis.name}"
        units.setdefault(unit, []).extend(part.names)
        if settings.errors is not None:
            pairs = zip(part.names, part.bars, strict=True)
            errors += [f"{bars.name} for {name}" for name, bars in pairs if bars]
    clauses = []
    if times:
        clauses.append(f"times from {listed(list(dict.fromkeys(times)))}")
    if errors:
        clauses.append(f"error bars from {listed(errors, 4, 60)}")
    if order := each[0].derivative:
        which, power = ("first", "") if order == 1 else ("second", " squared")
        pers = [
            f"per {unit}{power}" + (f" for {listed(names)}" if len(units) > 1 else "")
            for unit, names in units.items()
        ]
        clauses.append(f"wrote the {which} derivative in place of the values, {' and '.join(pers)}")
    return ["; ".join(clauses)] if clauses else []
