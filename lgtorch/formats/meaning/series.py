"""Several series in the same columns: stacked, or taking turns.

The evidence is a label, a flag that cycles, or an axis that starts again; and whether the signals
run on more smoothly within the groups that it suggests than from row to row.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .axes import CALENDAR, is_named_as_axis, readings_of
from .columns import Column, find

SHORTEST = 8  # rows of a usual series
_NAMES_A_SERIES = re.compile(
    r"(\b|_)(sensor|chan(nel)?|ch|id|site|station|series|device|variable|tag|subject|scan|run|"
    r"sweep|trial|probe|node|parameter|name|location|band|filter|well|spectrum|detector|address|"
    r"[a-z]+[^aeiou ]id|\w*eid)(\b|_|\d)"
)
_CALENDAR_WORDS = {"jan", "january", "mon", "monday", "q1", "winter"}


class Series(NamedTuple):
    name: str
    rows: np.ndarray


class _Split(NamedTuple):
    """A number for each row, and the column that it comes from, if any."""

    keys: np.ndarray
    column: Column | None
    reason: str


def find_series(
    columns: Sequence[Column], length: int, wanted: Sequence[str], breaks: Sequence[int] = ()
) -> tuple[list[Series], list[Column], list[str]]:
    """The series, the columns that tell them apart, and a note.

    ``breaks`` are rows before which the file has a blank line, a comment or its header again.
    """
    keys, splits = np.zeros(length, int), []
    if wanted:
        for column in [] if list(wanted) == ["none"] else find(columns, wanted, "--group"):
            if column.values is None and column.texts is None:
                raise ValueError(
                    f"--group needs a column that is filled, and {column.label} is not"
                )
            splits.append(_Split(_keys(column), column, f"by {column.label}"))
            keys = _within(keys, splits[-1].keys)
    elif length >= 2 * SHORTEST:
        table = _Table(columns, breaks)
        while len(splits) < 3 and (split := next(table.splits(keys), None)):
            splits.append(split)
            keys = _within(keys, split.keys)
    order = np.argsort(keys, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    groups.sort(key=lambda rows: rows[0])
    series = [Series(" ".join(_name(split, rows[0]) for split in splits), rows) for rows in groups]
    used = [split.column for split in splits if split.column]
    if len(series) == 1:
        return [Series("", order)], used, []
    reasons = " and ".join(split.reason for split in splits)
    return series, used, [f"{len(series)} series, told apart {reasons}; each was denoised alone"]


class _Table:
    def __init__(self, columns: Sequence[Column], breaks: Sequence[int]) -> None:
        self.breaks = list(breaks)
        self.axes: list[tuple[Column, np.ndarray]] = []
        self.labels: list[tuple[Column, np.ndarray]] = []
        self.signals: list[np.ndarray] = []
        numeric = [column for column in columns if column.values is not None]
        for column in columns:
            if column.values is None and column.texts is None:
                continue
            keys, places = _keys(column), _places(column)
            few = 1 < keys.max() + 1 <= len(keys) / SHORTEST
            last = bool(numeric) and column is numeric[-1] and not _is_named(column)
            if column.values is not None and last and not self.signals:
                self.signals.append(column.values)
            elif few and _may_be_label(column, keys):
                self.labels.append((column, keys))
                ordered = places is not None and self._is_axis(column, places)
                self.axes += [(column, places)] if places is not None and ordered else []
            elif places is not None and self._is_axis(column, places):
                self.axes.append((column, places))
            elif column.values is not None:
                self.signals.append(column.values)
        # With a year beside it, a month that starts again is still the same series.
        calendar = [c for c in columns if CALENDAR.match(c.words)]
        dated = [c for c, _ in self.axes if c.texts is not None]
        self.calendar = {c.number for c in calendar + dated} if len(calendar + dated) > 1 else set()

    def _is_axis(self, column: Column, places: np.ndarray) -> bool:
        """It runs one way, but for a few leaps back; or it is the first, and is named so."""
        steps = np.diff(places)
        back = min(np.mean(steps > 0), np.mean(steps < 0))
        told = is_named_as_axis(column.name) or not (self.signals or (column.name and self.axes))
        return column.texts is not None or bool(told and back <= 1 / SHORTEST)

    def splits(self, keys: np.ndarray) -> Iterator[_Split]:
        """The ways to divide the present groups that the file bears out, the surest first."""
        order = np.argsort(keys, kind="stable")
        for column, own in self.labels:
            finer = _within(keys, own)
            if finer.max() == keys.max() or np.median(np.bincount(finer)) < SHORTEST:
                continue
            if column.number not in self.calendar and self._divides(column, keys, finer, order):
                yield _Split(own, column, f"by {column.label}")
        for column, places in self.axes:
            starts = _restarts(places[order], keys[order])
            if column.number in self.calendar or not starts.any():
                continue
            sizes = np.diff(np.flatnonzero(np.r_[True, starts, True]))
            leap = self._leap(order, starts)
            others = [own for other, own in self.axes if other is not column]
            goes_on = any(_one_way(own[order], keys[order]) for own in others)
            # A counter that wraps around, or a sweep that is repeated, leaves the signal whole.
            if np.median(sizes) >= SHORTEST and (leap > 2 or not (goes_on or starts.sum() > 8)):
                yield _Split(_numbered(order, starts), None, f"where {column.label} starts again")
        starts = np.isin(order[1:], self.breaks) & (np.diff(keys[order]) == 0)
        if starts.any() and SHORTEST * starts.sum() < len(keys) and self._leap(order, starts) > 5:
            yield _Split(_numbered(order, starts), None, "by the lines between them")
        for column, places in self.axes:
            if column.number not in self.calendar and (turns := _turns(places[order])) is not None:
                own = turns[np.argsort(order)]
                if self._gain(keys, _within(keys, own)) > 1.5:
                    yield _Split(own, None, f"by their turns at each {column.label}")

    def _divides(
        self, column: Column, keys: np.ndarray, finer: np.ndarray, order: np.ndarray
    ) -> bool:
        changes = (np.diff(finer[order]) != 0) & (np.diff(keys[order]) == 0)
        by_series, named = np.argsort(finer, kind="stable"), _is_named(column)
        axes = [own for other, own in self.axes if other is not column]
        goes_on = any(_one_way(own[order], keys[order]) for own in axes)
        if not goes_on and any(_one_way(own[by_series], finer[by_series]) for own in axes):
            return not any(column is axis for axis, own in self.axes if _turns(own) is not None)
        if changes.mean() < 1 / SHORTEST:  # in blocks: stacked series, or the phases of one
            unordered = not axes and column.texts is not None and self._leap(order, changes) > 5
            return unordered or (named and (not goes_on or self._leap(order, changes) > 5))
        gain, count = self._gain(keys, finer), _keys(column).max() + 1
        cycles = np.mean(finer[order][count:] == finer[order][:-count]) > 0.9
        if named or (column.texts is not None and (cycles or gain > 1.5)):
            return gain > 0.6
        if gain < (0.8 if cycles else 2) or CALENDAR.match(column.words):
            return False
        if cycles and gain > 1.5 and count not in (7, 12, 24):  # those may be days, months or hours
            return True
        raise ValueError(
            f"{column.label} takes {count} values in turn, so the rows may be as many series; "
            f"give --group {column.number} if they are, or --group none"
        )

    def _gain(self, keys: np.ndarray, finer: np.ndarray) -> float:
        """How many times smaller the signals' steps are within the ``finer`` groups."""
        gains = [1.0] * (not self.signals)
        for values in self.signals:
            before, after = (np.nanmean(_steps(values, own)) for own in (keys, finer))
            if before > 0 or after > 0:
                gains.append(before / after if after > 0 else np.inf)
        return max(gains, default=1.0)

    def _leap(self, order: np.ndarray, starts: np.ndarray) -> float:
        """The signals' steps at ``starts``, over their usual ones."""
        leaps = [0.0]
        for values in self.signals:
            steps = np.nan_to_num(np.abs(np.diff(values[order].astype(float))))
            leaps.append(np.median(steps[starts]) / (steps[~starts].mean() or np.inf))
        return max(leaps)


def _is_named(column: Column) -> bool:
    return bool(_NAMES_A_SERIES.search(column.words))


def _may_be_label(column: Column, keys: np.ndarray) -> bool:
    """Text; or numbers that come in long blocks, cycle, or are a few that take turns."""
    if column.texts is not None:
        return not _CALENDAR_WORDS & {text.casefold() for text in column.texts[:1000].tolist()}
    assert column.values is not None
    count, changes = keys.max() + 1, np.count_nonzero(np.diff(keys))
    cycles = changes > len(keys) / 2 and np.mean(keys[count:] == keys[:-count]) > 0.9
    # The channel of an oscilloscope may have few levels too, but its outer ones are rare.
    turns = np.all(column.values % 1 == 0) and np.bincount(keys).min() > len(keys) / count / 4
    return bool(cycles or changes < count or turns)


def _keys(column: Column) -> np.ndarray:
    values = column.texts if column.values is None else column.values
    assert values is not None
    return np.unique(values, return_inverse=True)[1]


def _places(column: Column) -> np.ndarray | None:
    """The column as an axis. Of several readings of dates, the one that turns back least."""
    if column.values is not None:
        return column.values.astype(float)
    assert column.texts is not None
    if not re.search(r"\d[-:/.]\d", column.texts[0]):
        return None
    distinct, index = np.unique(column.texts, return_inverse=True)
    if re.match(r"\d{4}-\d\d", column.texts[0]):
        return index.astype(float)
    readings = readings_of(Column(0, texts=distinct))
    found = [reading[index] for reading in readings if len(reading) == len(distinct)]
    return min(found, key=lambda places: np.sum(np.diff(places) < 0), default=None)


def _within(keys: np.ndarray, own: np.ndarray) -> np.ndarray:
    return np.unique(keys * (own.max() + 1) + own, return_inverse=True)[1]


def _steps(values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    order = np.argsort(keys, kind="stable")
    return np.append(np.abs(np.diff(values[order].astype(float)))[np.diff(keys[order]) == 0], 0)


def _one_way(places: np.ndarray, keys: np.ndarray) -> bool:
    """Whether an axis moves on at every row of each group."""
    steps = np.diff(places)[np.diff(keys) == 0]
    return (
        len(steps) > 0
        and max(np.mean(steps > 0), np.mean(steps < 0)) > 0.999
        and not (np.any(steps > 0) and np.any(steps < 0))
    )


def _restarts(places: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Where an axis leaps back over much of its range."""
    steps = np.nan_to_num(np.diff(places)) * (np.diff(keys) == 0)
    steps = steps if np.sum(steps > 0) >= np.sum(steps < 0) else -steps
    if np.mean(steps > 0) < 0.05:
        return steps < -np.inf
    return -steps > max(
        3 * np.median(steps[steps > 0]), (np.nanmax(places) - np.nanmin(places)) / 20
    )


def _turns(places: np.ndarray) -> np.ndarray | None:
    """Each row's rank among those at the same place, if nearly every place has as many."""
    firsts = np.flatnonzero(np.r_[True, np.diff(places) != 0])
    sizes = np.diff(np.r_[firsts, len(places)])
    if len(sizes) < SHORTEST or sizes.max() == 1 or np.mean(sizes == sizes.max()) < 0.9:
        return None
    return np.arange(len(places)) - np.repeat(firsts, sizes)


def _numbered(order: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(starts)][np.argsort(order)]


def _name(split: _Split, row: int) -> str:
    if split.column is None:
        return f"series {split.keys[row] + 1}"
    if split.column.texts is not None:
        return str(split.column.texts[row])
    assert split.column.values is not None
    return f"{split.column.label} {split.column.values[row]:g}"
