"""Which columns are signals, and not axes, labels or error bars."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..recording import NoSignalError, listed
from .axes import CALENDAR, describe_axis, split_clocks
from .columns import Column, find

_ERROR = re.compile(
    r"(\b|_)(e|d?[xy]?err(or)?s?( ?bars?)?|unc(ert(aint(y|ies))?)?|sig(ma)?|std(ev|dev|err)?|sd|se|"
    r"sem|esd|ci(95)?|ivar|variance)(\b|_)|±|\+/-|\w{3}err(or)?\b"
)
_FLAG = re.compile(
    r"\b(flags?|qc|quality|events?|trig\w*|stim?|stimulus|markers?|status|state|label|class|code|ttl|"
    r"digital|mode|id|row|annotation)\d*\b"
)
MARKERS = (-99999, -9999, -9999.9, -999, -999.9, -999.25, -99.99, -99.9, 999.9, 9999, 9999.9, 99999)
_BOUND = re.compile(r"(\b|_)(lower|upper|lo|hi|ci(95)?)(\b|_)")


@dataclass
class Choice:
    """The columns to denoise, what their axis tells, and what to say."""

    columns: list[Column]
    rate: float | None
    axis: tuple[str, np.ndarray] | None
    notes: list[str]
    warnings: list[str]


def choose(columns: Sequence[Column], wanted: Sequence[str]) -> Choice:
    signals, clocks = split_clocks(columns)
    bars = [] if wanted else _error_bars(signals)
    signals = [column for column in signals if all(column is not bar for bar in bars)]
    chosen = find(columns, wanted) or [one for one in signals if not is_label(one)] or signals
    for column in chosen:
        if column.values is None:
            raise ValueError(f"{column.label} does not hold a series of real numbers")
    if not chosen:
        what = "only times or indices; choose one with --column"
        raise NoSignalError(f"it holds {what if clocks else 'no series of numbers'}")
    numbers = {column.number for column in chosen}
    others = [
        column.label
        for column in columns
        if column.number not in numbers and (column.name or column.values is not None)
    ]
    notes = [f"left alone: {listed(others)}"] if others else []
    notes += [f"taken for error bars: {listed([bar.label for bar in bars])}"] if bars else []
    clocks = [clock for clock in clocks if clock.number not in numbers]
    rate, axis, warnings = describe_axis(
        clocks, [c for c in (*columns[:2], *columns[2:][-1:]) if c.texts is not None]
    )
    return Choice(chosen, rate, axis, notes, warnings)


def is_label(column: Column) -> bool:
    """An identifier, a setting, a flag, a trigger or a part of a date: exact, so free of noise."""
    assert column.values is not None
    known = column.values[np.isfinite(column.values)]
    steps = np.diff(known.astype(float))
    if np.count_nonzero(steps) < 0.02 * len(known):
        return True
    if len(known) < 2 or np.any(known % 1):
        return False
    few = len(np.unique(known[:100_000])) <= min(64, len(known) / 4)
    if _FLAG.search(column.words) and (few or np.mean(steps == 0) > 0.5):
        return True
    dated = CALENDAR.fullmatch(column.words) and np.mean(steps < 0) < 0.3
    counts_up = (
        np.mean(steps < 0) <= np.mean(steps > 0) / 5 and len(np.unique(steps[steps > 0])) == 1
    )
    sparse = few and len(known) < len(column.values) / 2
    return bool(
        dated or counts_up or sparse or (len(known) > 16 and np.ptp(known.astype(float)) == 1)
    )


def without_markers(columns: Sequence[Column]) -> tuple[list[Column], list[str]]:
    """Values such as −9999, far from all others, as gaps; and a note."""
    result, names = list(columns), []
    for place, column in enumerate(columns):
        if column.values is None:
            continue
        marked = np.isin(column.values, MARKERS) | (np.abs(column.values) > np.float32(9e36))
        marked &= np.isfinite(column.values)
        rest = column.values[~marked & np.isfinite(column.values)].astype(float)
        if marked.any() and len(rest) > 8:
            apart = np.abs(column.values[marked] - np.median(rest)).min()
            if apart > 3 * np.ptp(rest) > 0:
                result[place] = replace(column, values=np.where(marked, np.nan, column.values))
                names.append(f"{column.values[marked][0]:g} in {column.label}")
    return result, [f"taken for missing: {listed(names)}"] if names else []


def _error_bars(signals: Sequence[Column]) -> list[Column]:
    """Those that are named so and never negative; or unnamed, and the size of the noise before."""
    bars, names = [], {column.name.casefold() for column in signals}
    for before, column in pairwise([*signals[-1:], *signals]):
        assert column.values is not None and before.values is not None
        name, own = column.name.casefold(), column.values[np.isfinite(column.values)]
        prefixed = name in ("sy", "ey") or any(
            name == start + one for start in ("d", "σ", "δ") for one in names
        )
        positive = len(own) > 0 and own.min() >= 0
        if name and positive and (_ERROR.search(name) or prefixed):
            bars.append(column)
        elif name and _BOUND.search(name):
            if any(_lies_beside(column.values, one.values) for one in signals if one is not column):
                bars += [column] if not _BOUND.search(signals[0].name.casefold()) else []
        elif not name and column is not signals[0] and positive and len(own) > 16 and own.min() > 0:
            scatter = np.abs(np.diff(before.values, 2)) / column.values[1:-1]
            if 0.5 < np.nanmedian(scatter) / (0.6745 * 6**0.5) < 1.6:
                bars.append(column)
    return bars if len(bars) < len(signals) else []


def _lies_beside(bound: np.ndarray, values: np.ndarray | None) -> bool:
    """Always on one side of ``values``, and with their noise."""
    assert values is not None
    apart = (bound.astype(float) - values)[np.isfinite(bound + values)]
    one_side = len(apart) > 2 and (apart.min() >= 0 or apart.max() <= 0)
    return bool(one_side and np.std(np.diff(apart)) < np.nanstd(np.diff(values)))
