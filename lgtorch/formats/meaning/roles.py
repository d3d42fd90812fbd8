"""Which columns are signals, and not axes, labels or error bars."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..recording import NoSignalError, listed
from .axes import describe_axis, is_calendar, split_clocks
from .columns import Column, find

_ERROR = re.compile(
    r"\b(d?[xy]?err(or)?s?( ?bars?)?|unc(ert(aint(y|ies))?)?|std(ev|dev|err)?|sd|sem|esd|ci95|ivar|"
    r"variance)\b|±|\+/-|\w{3}err(or)?\b"
)
_MAY_BE_ERROR = re.compile(r"\b(e|sig(ma)?|se|ci|sy|ey)\b")
_BOUND = re.compile(r"\b(lower|upper|lo|hi|ci(95)?)\b")
_FLAG = re.compile(
    r"\b(flags?|qc|quality|events?|trig\w*|stim?|stimulus|markers?|status|state|label|class|code|ttl|"
    r"digital|mode|id|row|annotation)\d*\b"
)
_CERTAINTY = re.compile(r"\b(likelihood|conf(idence)?|prob(ability)?|score|visibility|certainty)\b")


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
    measured = [] if wanted else [column for column in signals if not is_label(column)] or signals
    bars = [column for column in measured if _describes_another(column, measured)]
    bars *= len(bars) < len(measured)
    chosen = find(columns, wanted) or [column for column in measured if column not in bars]
    for column in chosen:
        if column.values is None:
            raise ValueError(f"{column.label} does not hold a series of real numbers")
    if not chosen:
        what = "only times or indices; choose one with --column"
        raise NoSignalError(f"it holds {what if clocks else 'no series of numbers'}")
    others = [c.label for c in columns if c not in chosen and (c.name or c.values is not None)]
    notes = [f"left alone: {listed(others)}"] if others else []
    notes += [f"taken for error bars or certainties: {listed([c.label for c in bars])}"] * any(bars)
    rate, axis, warnings = describe_axis(columns, [c for c in clocks if c not in chosen])
    return Choice(chosen, rate, axis, notes, warnings)


def is_label(column: Column) -> bool:
    """An identifier, a setting, a flag, a counter or a part of a date: exact, so free of noise."""
    known, steps = column.cells[np.isfinite(column.cells)], column.steps
    if np.count_nonzero(steps) < 0.02 * len(known) or is_calendar(column):
        return True
    if len(known) < 2 or np.any(known % 1):
        return False
    few = len(np.unique(known[:100_000])) <= min(64, len(known) / 4)
    flag = _FLAG.search(column.words) and (few or np.mean(steps == 0) > 0.5)
    on = steps[steps > 0]
    counts = len(on) == len(steps) > 16 or (len(on) > 3 * np.sum(steps < 0) and np.ptp(on) == 0)
    sparse = few and len(known) < len(column.cells) / 2
    return bool(flag or counts or sparse or (len(known) > 16 and np.ptp(known.astype(float)) == 1))


def _describes_another(column: Column, signals: list[Column]) -> bool:
    """An error bar, a bound or a certainty. A name that signals have too needs the values' word."""
    place, own = signals.index(column), column.cells[np.isfinite(column.cells)]
    bound = _BOUND.search(column.words) and not _BOUND.search(signals[0].words)
    if bound and any(_lies_beside(column, other) for other in signals if other is not column):
        return True
    if not len(own) or own.min() < 0:
        return False
    certainty = own.max() <= 1 and _CERTAINTY.search(" ".join([column.words, *column.aliases]))
    if certainty or _ERROR.search(column.name.casefold().replace("_", " ")):
        return True
    # As in flux_sigma, or dI.
    rest = _MAY_BE_ERROR.sub("", re.sub("^[dσδ] ?", "", column.words)).strip()
    owner = next((one for one in signals if one is not column and one.words == rest != ""), None)
    if owner and _MAY_BE_ERROR.search(column.words):
        return True
    if owner or _MAY_BE_ERROR.search(column.words):
        return 1 / 3 < _scatter(owner or signals[place - 1], column) < 3
    if place == 0 or len(own) <= 16 or (column.name and not column.name.endswith("]")):
        return False
    # Trackers give a point's coordinates, and then a likelihood that is mostly near 0 or 1.
    if place > 1 and 0.99 < own.max() <= 1 and np.median(abs(own - 0.5)) > 0.4:
        return all(np.nanmax(one.cells) > 1 for one in signals[place - 2 : place])
    return not column.name and own.min() > 0 and 0.5 < _scatter(signals[place - 1], column) < 1.6


def _scatter(signal: Column, bar: Column) -> float:
    """The noise of a signal, in units of what may be its error bars."""
    with np.errstate(all="ignore"):
        ratios = np.abs(np.diff(signal.cells.astype(float), 2)) / bar.cells[1:-1]
    known = ratios[np.isfinite(ratios)]
    return float(np.median(known)) / (0.6745 * 6**0.5) if len(known) else 0


def _lies_beside(bound: Column, signal: Column) -> bool:
    """Always on one side of the signal, and with its noise."""
    apart = (bound.cells.astype(float) - signal.cells)[np.isfinite(bound.cells + signal.cells)]
    one_side = len(apart) > 2 and (apart.min() >= 0 or apart.max() <= 0)
    return bool(one_side and np.std(np.diff(apart)) < np.std(signal.steps))
