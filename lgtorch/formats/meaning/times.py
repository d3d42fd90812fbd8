"""Which of a table's axes gives the places of its samples."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from ..recording import Axis
from . import axes
from .columns import Column

TIMES_CHECKED = 100_000  # for a rate
DAY = 86400  # seconds
_COUNT = re.compile(r"index|idx|unnamed|sample|frame|tick|\bid\b")
# Dates that are written as one number, by their digits.
_PACKED = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def describe_axis(
    columns: Sequence[Column],
    clocks: list[Column],
    signals: list[Column],
    asked: list[Column] | None,
) -> tuple[float | None, Axis | None, list[str]]:
    """The rate, the axis, and a warning if its steps are uneven and it is not to be used.

    ``asked`` has the column that ``--times`` names, or nothing for ``none``.
    """
    rate, warnings, found = axes.sampling_rate(clocks), [], []
    dated = list(filter(axes.is_dated, columns))[:2]
    for column in [*clocks, *dated]:
        dates = _as_seconds(column)
        if column.texts is not None:
            rates = (axes.even_rate(one[:TIMES_CHECKED]) for one in dates)
            rate = rate or next(filter(None, rates), None)
        if (axis := _axis(column, dates)) is None:
            continue
        found.append((column, axis))
        if (count := _jumps(axis.places)) and (column in dated or not axes.is_calendar(column)):
            what = "steps" if axes.MENTIONS_SPECTRUM.search(column.words) else "time steps"
            warnings.append(f"uneven {what} in {column.label}, {count} of them")
    if len(dated) == 2 and (both := _joined(*dated)):
        found = [*(pair for pair in found if pair[0] not in dated), (dated[0], both)]
    axis = _asked_axis(asked[0]) if asked else _likeliest(found, signals)
    if axis and asked is not None:
        axis = replace(axis, is_trusted=bool(asked))
    if axis and axis.is_trusted:
        return rate, axis, []
    advice = ", unless --times names a column" if asked is None else ""
    return rate, axis, [f"{one}; they are treated as even{advice}" for one in warnings[:1]]


def _asked_axis(column: Column) -> Axis:
    axis = _axis(column, _as_seconds(column))
    if axis is None or len(axis.places) < len(column.cells) or not np.isfinite(axis.places).all():
        raise ValueError(f"--times needs a number or a date in every row of {column.label}")
    if len(axis.places) > 1 and not np.ptp(axis.places):
        raise ValueError(f"--times needs places that differ, and {column.label} is constant")
    return _evened(axis) if np.diff(axis.places).all() else axis


def _axis(column: Column, dates: list[np.ndarray]) -> Axis | None:
    """Day and month may be read either way. The more regular reading is the right one."""
    if dates:
        places = min(dates, key=lambda one: (Column(0, values=one).turns_back > 0, _jumps(one)))
        return Axis(column.label, places, is_dates=True)
    return None if column.values is None else Axis(column.label, column.values.astype(float))


def _joined(day: Column, hour: Column) -> Axis | None:
    texts = np.char.add(np.char.add(day.cells, " "), hour.cells)
    both = Column(day.number, f"{day.label} and {hour.label}", texts=texts)
    return _axis(both, _as_seconds(both))


def _likeliest(found: list[tuple[Column, Axis]], signals: list[Column]) -> Axis | None:
    """It is trusted if it is plainly an axis, is complete, and has no rival that disagrees."""
    ranked, signal = [], signals[0]
    for column, axis in found:
        axis, rank = _evened(axis), _rank(column)
        own = Column(0, values=axis.places)
        if len(axis.places) != len(signal.cells) or not own.turns_back >= 0:
            continue
        is_in_order = own.turns_back == 0 or (rank == 0 and _sorts(axis.places, signal.cells))
        if is_in_order and np.mean(own.steps != 0) > 0.5:
            ranked.append((rank, column, axis))
    if not ranked:
        return None
    best, column, axis = min(ranked, key=lambda one: one[0])
    if best == 3 or (best == 2 and axis.step == 1) or "id" in column.words.split():
        return axis
    # As in x1, y1, x2, y2, a later one may be the axis of the signals after it.
    later = range(column.number, max(one.number for one in signals)) if best else ()
    rivals = [
        other for rank, own, other in ranked if rank == best or (rank != 2 and own.number in later)
    ]
    agree = all(_agree(axis.places, other.places) for other in rivals)
    return replace(axis, is_trusted=agree and not _is_sexagesimal(axis))


def _rank(column: Column) -> int:
    """0 for a time, 1 for another axis, 2 for a count, and 3 for what merely runs one way."""
    if column.values is None:
        return 0
    if _COUNT.search(column.words) and np.mean(column.steps == 1) > 0.5:
        return 2
    if axes.is_named_as_time(column) and not _COUNT.search(column.words):
        return 0
    if axes.is_row_number(column) and not axes.MENTIONS_SPECTRUM.search(column.words):
        return 2
    return 1 if axes.is_named_as_axis(column.name) or column.number == 0 else 3


def _sorts(places: np.ndarray, values: np.ndarray) -> bool:
    """Whether sorting gives samples likelier neighbours, as it does not if a clock was set back."""
    order, values = np.argsort(places, kind="stable"), values.astype(float)
    gained = np.diff(values[order])[abs(np.diff(order)) != 1]
    lost = np.diff(values)[abs(np.diff(np.argsort(order))) != 1]
    gained, lost = (abs(steps[np.isfinite(steps)]) for steps in (gained, lost))
    return bool(len(gained) and len(lost) and 1.2 * gained.mean() < lost.mean())


def _agree(places: np.ndarray, others: np.ndarray) -> bool:
    """But for their units, and to two steps. Never if a place is missing."""
    one, other = ((own - own[0]) / np.ptp(own) for own in (places, others))
    return bool(np.abs(one - other).max() <= 2 / len(one))


def _is_sexagesimal(axis: Axis) -> bool:
    """Whether 1259 and 1300 may be a minute apart."""
    if axis.is_dates or axis.step or np.any(axis.places % 1) or np.ptp(axis.places) < 100:
        return False
    return bool(len(ends := np.unique(axis.places % 100)) > 3 and ends.max() < 60)


def _evened(axis: Axis) -> Axis:
    """On a line, if it leaves that by next to nothing, or only as rounding would make it."""
    places, steps = axis.places, np.diff(axis.places)
    if not len(steps) or not np.isfinite(places).all() or places[0] == places[-1]:
        return axis
    line, step = np.linspace(places[0], places[-1], len(places), retstep=True)
    off, digit = np.abs(places - line).max(), np.ptp(steps)
    counts = [np.sum(abs(steps - end) <= digit / 100) for end in (steps.min(), steps.max())]
    shortest = np.abs(steps[steps != 0]).min()
    is_rounded = sum(counts) == len(steps) and min(counts) > 2 and off <= digit <= 1.01 * shortest
    if is_rounded or off < abs(step) / 100:
        return replace(axis, places=line, step=float(step))
    return axis


def _as_seconds(column: Column) -> list[np.ndarray]:
    """Each reading of it as dates. Numbers such as 19580329 are dates too."""
    if column.texts is not None:
        texts = column.texts.tolist()
        readings = axes.read_times(texts) or axes.read_times(texts[:TIMES_CHECKED])
        if texts and re.match(r"\d\d?:", texts[0]):
            return list(map(_past_midnight, readings))
        return readings
    values = column.cells
    if len(values) < 2 or not np.isfinite(values).all() or np.any(values % 1):
        return []
    first = f"{values[0]:.0f}"
    if len(first) in _PACKED and "1800" <= first[:4] <= "2100":
        with suppress(ValueError):
            times = [_unpacked(f"{value:.0f}", _PACKED[len(first)]) for value in values]
            return [np.array([(time - times[0]).total_seconds() for time in times])]
    return []


def _past_midnight(seconds: np.ndarray) -> np.ndarray:
    """Times of day, with the days that make them run on."""
    later = seconds + DAY * np.r_[0, np.cumsum(np.diff(seconds) < -DAY / 2)]
    return later if np.all(np.diff(later) >= 0) else seconds


def _unpacked(digits: str, form: str) -> datetime:
    if (time := datetime.strptime(digits, form)).strftime(form) != digits:
        raise ValueError(f"{digits} is no date")  # strptime also takes a month of one digit
    return time


def _jumps(places: np.ndarray) -> int:
    """How many steps are unlike those around them. A quarter allows for months and rounding."""
    steps = np.diff(places := places[np.isfinite(places)].astype(float))
    if not len(steps) or not np.median(steps):
        return 0
    steps = steps % (np.ptp(places) + 1) if np.median(steps) == 1 else steps  # a counter wraps
    padded = np.pad(steps, 2, "reflect" if len(steps) > 2 else "edge")
    usual = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5), 1)
    return int(np.sum(np.abs(steps - usual) > np.abs(usual) / 4))
