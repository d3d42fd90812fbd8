"""Several series in the same columns: stacked, or taking turns.

Plain evidence is a column of repeated words, or an axis that comes to the same places again.
Numbers that may be labels count only if the signals' own steps bear them out.
"""

import re
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .axes import is_calendar, is_dated, is_named_as_axis, is_row_number
from .columns import Column, find
from .roles import is_label

SHORTEST, FEWEST_ROWS = 8, 4  # of a usual series, and of any
CLEARLY = 1.5  # the ratio of two mean steps that is not put down to chance
PERIODS = (7, 12, 24)  # so many numbers in turn may be days, months or hours
_NAMES_A_SERIES = re.compile(
    r"^(?!.*(packet|seq|frame|message|msg|record|row|count\b)).*"
    r"\b(sensor|chan(nel)?|ch|id|site|station|series|device|variable|tag|subject|scan|run|"
    r"sweep|trial|probe|node|parameter|name|location|band|filter|well|spectrum|detector|address|"
    r"track|trajectory|particle|patient|participant|animal|replicate|"
    r"[a-z]+[^aeiou ]id|\w*eid)(\b|\d)"
)


class _Split(NamedTuple):
    """A number for each row, and the column that it comes from, if any."""

    keys: np.ndarray
    column: Column | None
    reason: str

    def name(self, row: int) -> str:
        if self.column is None:
            return f"series {self.keys[row] + 1}"
        cell = self.column.cells[row]
        return str(cell) if self.column.values is None else f"{self.column.label} {cell:g}"


@np.errstate(invalid="ignore", over="ignore")  # infinity is refused later, by name
def find_series(
    columns: Sequence[Column], groups: Sequence[str], wanted: Sequence[str], breaks: Sequence[int]
) -> tuple[list[tuple[str, np.ndarray]], list[Column], list[str]]:
    """Each series' name and rows, the columns that tell them apart, and a note.

    ``groups`` and ``wanted`` are what ``--group`` and ``--column`` name. ``breaks`` are rows
    before which the file has a blank line, a comment or its header again.
    """
    keys, splits = np.zeros(max(len(column.cells) for column in columns), int), []
    for column in [] if list(groups) == ["none"] else find(columns, groups, "--group"):
        if not len(column.cells):
            raise ValueError(f"--group needs a column that is filled, and {column.label} is not")
        splits.append(_Split(_keys(column.cells), column, f"by {column.label}"))
        keys = _within(keys, splits[-1].keys)
    if not groups and len(keys) >= 2 * SHORTEST:
        table = _Table(columns, find(columns, wanted))
        while table.signals and (split := next(table.splits(keys, breaks), None)):
            splits.append(split)
            keys = _within(keys, split.keys)
    order = np.argsort(keys, kind="stable")
    alike = sorted(np.split(order, np.flatnonzero(np.diff(keys[order])) + 1), key=lambda r: r[0])
    used = [split.column for split in splits if split.column]
    if len(alike) == 1:
        return [("", order)], used, []
    series = [(" ".join(split.name(rows[0]) for split in splits), rows) for rows in alike]
    reasons = " and ".join(split.reason for split in splits)
    return series, used, [f"{len(series)} series, told apart {reasons}; each was denoised alone"]


class _Table:
    def __init__(self, columns: Sequence[Column], chosen: list[Column]) -> None:
        dates = [c for c in columns if is_calendar(c) or (is_dated(c) and not _is_named(c))]
        # With a year beside it, a month that comes again is a new place.
        self.axes = {dates[0]: reduce(_within, (_keys(c.cells) for c in dates))} if dates else {}
        sorts = all(c.texts is None or re.match(r"\d{4}[-/]\d\d", c.texts[0]) for c in dates)
        self.unsorted = [] if sorts and len(dates) == 1 else dates[:1]
        self.labels: list[Column] = []
        others = [c for c in columns if len(c.cells) and c not in dates and c not in chosen]
        numeric = [column for column in others if column.values is not None]
        signals: list[Column] = []
        for column in others:
            label, named = _may_be_label(column), _is_named(column)
            if column.values is not None and not (label and named):
                told = is_named_as_axis(column.name) or not (signals or (column.name and self.axes))
                if column is numeric[-1] and not (signals or chosen):
                    signals, label = [column], False
                elif told and column.turns_back <= 1 / 4:
                    self.axes |= {} if is_row_number(column) else {column: column.values}
                    label = label and bool(np.mean(column.steps != 0) > 0.5)
                elif not is_label(column):
                    signals.append(column)
            self.labels += [column] if label else []
        # Words come before numbers; and of a grid's two sides, the longer is time.
        self.labels.sort(key=lambda c: (c.texts is None and not _is_named(c), _keys(c.cells).max()))
        self.signals = [column for column in chosen or signals if column.values is not None][:16]

    def splits(self, keys: np.ndarray, breaks: Sequence[int]) -> Iterator[_Split]:
        """The ways to divide the present groups that the file bears out, the surest first."""
        order, stalls = np.argsort(keys, kind="stable"), self._stalls(keys)
        for column in self.labels:
            if self._divides(column, keys, stalls):
                yield _Split(_keys(column.cells), column, f"by {column.label}")
        cuts = [(np.isin(order[1:], breaks), False, "by the lines between them")]
        for column, places in self._places(keys):
            starts = _restarts(places[order], keys[order])
            # Whole numbers that start again and again may be a counter or a clock that wraps.
            plain = all(stalls.values()) and (
                (starts.sum() <= SHORTEST and not _overflows(places))
                or np.any(places > places.round())
            )
            cuts.insert(-1, (starts, bool(plain), f"where {column.label} starts again"))
        for starts, plain, reason in cuts:
            runs = np.r_[0, np.cumsum(starts := starts & (np.diff(keys[order]) == 0))]
            long = starts.any() and np.median(np.bincount(runs)) >= SHORTEST
            if long and (plain or all(self._leaps(order, starts))):
                yield _Split(runs[np.argsort(order)], None, reason)
        for column, places in self._places(keys):
            if (turns := _turns(places[order])) is not None:
                own = turns[np.argsort(order)]
                if self._gains(keys, _within(keys, own), column).min() > CLEARLY:
                    yield _Split(own, None, f"by their turns at each {column.label}")

    def _divides(self, column: Column, keys: np.ndarray, stalls: dict[Column, int]) -> bool:
        finer, order = _within(keys, own := _keys(column.cells)), np.argsort(keys, kind="stable")
        count, worded = own.max() + 1, (named := _is_named(column)) or column.values is None
        changes = (np.diff(finer[order]) != 0) & (np.diff(keys[order]) == 0)
        if not changes.any() or (size := np.median(np.bincount(finer))) < FEWEST_ROWS:
            return False
        axes, left = [axis for axis in stalls if axis is not column], self._stalls(finer)
        goes_on = any(stalls[axis] == 0 for axis in axes)
        explained = [axis for axis in axes if not goes_on and 10 * left[axis] < stalls[axis]]
        explains = bool(explained)
        once = changes.sum() == finer.max() - keys.max()  # each value has one block of rows
        if once or changes.mean() <= 1 / SHORTEST:  # stacked series, or the phases of one
            signs = [not goes_on, named or once, any(self._leaps(order, changes))]
            return explains or (worded and sum(signs) >= 2)
        if size < (SHORTEST if worded else max(SHORTEST, count)):
            return False
        gains = self._gains(keys, finer, column)
        cycles = np.mean(finer[order][count:] == finer[order][:-count]) > 0.9
        if named or (worded and (cycles or explains)):
            return explains or gains.max() > 0.6  # every other row of a smooth signal gives 0.5
        if count < min(PERIODS) and (cycles or explains):  # more may be a counter of packets
            return explains or gains.max() > CLEARLY
        if gains.min() < 1 / CLEARLY or (gains.max() if cycles else np.median(gains)) < CLEARLY:
            return False
        if worded or (explains and not any(_may_subdivide(axis, count) for axis in explained)):
            return True
        if cycles and gains.min() > CLEARLY and count not in PERIODS:
            return True
        raise ValueError(
            f"{column.label} takes {count} values in turn, so the rows may be as many series; "
            f"give --group {column.number} if they are, or --group none"
        )

    def _places(self, keys: np.ndarray) -> Iterator[tuple[Column, np.ndarray]]:
        """Dates that do not sort as they are written are numbered as they come in each group."""
        for column, places in self.axes.items():
            if column in self.unsorted:
                places = _within(keys, places)
                places = _keys(np.unique(places, return_index=True)[1][places])
            yield column, places

    def _stalls(self, keys: np.ndarray) -> dict[Column, int]:
        """How often each axis stands still or turns back within the groups."""
        steps = {column: _steps(places, keys) for column, places in self._places(keys)}
        return {axis: int(min(np.sum(own <= 0), np.sum(own >= 0))) for axis, own in steps.items()}

    def _gains(self, keys: np.ndarray, finer: np.ndarray, label: Column) -> np.ndarray:
        """For each signal, how many times smaller its steps are within the ``finer`` groups."""
        signals = (column.cells for column in self.signals if column is not label)
        pairs = ((abs(_steps(one, keys)), abs(_steps(one, finer))) for one in signals)
        return np.array([a.mean() / b.mean() for a, b in pairs if a.any() and b.any()] or [1])

    def _leaps(self, order: np.ndarray, starts: np.ndarray) -> list[bool]:
        """For each signal, whether its steps at ``starts`` are far above its usual ones."""
        steps = (np.nan_to_num(abs(np.diff(c.cells[order].astype(float)))) for c in self.signals)
        return [bool(np.median(own[starts]) > 3 * own[~starts].mean()) for own in steps]


def _is_named(column: Column) -> bool:
    return bool(_NAMES_A_SERIES.search(column.words))


def _may_subdivide(axis: Column, count: int) -> bool:
    """Whether so many rows at each place may be a week's days, a year's months or a day's hours."""
    if count not in PERIODS:
        return False
    if axis.values is None:
        return count != 12 and ":" not in axis.cells[0]
    whole = not np.any(axis.values % 1 > 0)
    return is_calendar(axis) or (whole and not is_named_as_axis(axis.name))


def _may_be_label(column: Column) -> bool:
    """Repeated words; or numbers that come in blocks, cycle, or are a few that take turns."""
    keys = _keys(column.cells)
    count, changes = keys.max() + 1, np.count_nonzero(np.diff(keys))
    if column.values is None or changes < count:
        return bool(1 < count <= len(keys) / FEWEST_ROWS)
    cycles = changes > len(keys) / 2 and np.mean(keys[count:] == keys[:-count]) > 0.9
    # The channel of an oscilloscope may have few levels too, but its outer ones are rare.
    even = np.bincount(keys).min() > len(keys) / count / 4
    turns = even and np.all(column.values == column.values.round())
    return bool(count <= len(keys) / SHORTEST and (cycles or turns))


def _keys(cells: np.ndarray) -> np.ndarray:
    return np.unique(cells, return_inverse=True)[1]


def _within(keys: np.ndarray, own: np.ndarray) -> np.ndarray:
    return _keys(keys * (own.max() + 1) + own)


def _steps(values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    order = np.argsort(keys, kind="stable")
    steps = np.diff(values[order].astype(float))
    return steps[(np.diff(keys[order]) == 0) & np.isfinite(steps)]


def _restarts(places: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Where an axis leaps back over much of its range."""
    steps = np.nan_to_num(np.diff(places.astype(float))) * (np.diff(keys) == 0)
    steps = steps if np.sum(steps > 0) >= np.sum(steps < 0) else -steps
    if np.mean(steps > 0) < 0.05:
        return steps < -np.inf
    span = float(np.nanmax(places)) - float(np.nanmin(places))
    return -steps > max(3 * np.median(steps[steps > 0]), span / 20)


def _overflows(places: np.ndarray) -> bool:
    """Whether they fill so many bits, and begin or end midway, as whole scans would not."""
    top = float(np.nanmax(places))
    return np.frexp(top + 1)[0] == 0.5 and {places[0], places[-1]} != {np.nanmin(places), top}


def _turns(places: np.ndarray) -> np.ndarray | None:
    """Each row's rank among those at the same place, if nearly every place has as many."""
    firsts = np.flatnonzero(np.r_[True, np.diff(places) != 0])
    sizes = np.diff(np.r_[firsts, len(places)])
    if len(sizes) < SHORTEST or sizes.max() == 1 or np.mean(sizes == sizes.max()) < 0.9:
        return None
    return np.arange(len(places)) - np.repeat(firsts, sizes)
