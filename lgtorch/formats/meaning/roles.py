"""Which columns are signals, and not axes, labels or error bars."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..recording import Axis, NoSignalError, Options, listed
from .axes import is_calendar, is_dated, is_named_as_time, split_clocks
from .columns import Column, find, named_by
from .times import describe_axis

_ERROR = re.compile(
    r"\b(d?[xy]?err(or)?s?( ?bars?)?|unc(ert(aint(y|ies))?)?|std(ev|dev|err)?|sd|sem|esd|ci95|ivar|"
    r"variance)\b|±|\+/-|\w{3}err(or)?\b|\berr(or)?\w"
)
_ERROR_AFFIX = re.compile(r"^(unc|std|sd|sig(ma)?)|(unc|std|sd|sig(ma)?|err)$")
_STATISTIC = re.compile(r"(?<![A-Za-z])(se|SE|ci|CI)(?![A-Za-z])")  # Se is selenium
_MAY_BE_ERROR = re.compile(r"\b(e|sig(ma)?|se|ci|sy|ey)\b")
_BOUND = re.compile(r"\b(lower|upper|lo|hi|ci(95)?)\b")
_FLAG = re.compile(
    r"\b(flags?|qc|quality|events?|trig\w*|stim?|stimulus|markers?|status|state|label|class|code|ttl|"
    r"digital|mode|row|annotation|stage)\d*\b"
)
_IDENTIFIER = re.compile(r"\b(u?id|checksum|crc)\d*\b")
_COORDINATE = re.compile(r"\b([xyz]|pos(ition)?)\d*\b")
_CERTAINTY = re.compile(r"\b(likelihood|conf(idence)?|certainty)\d*\b")
_MAY_BE_CERTAINTY = re.compile(r"\b(prob(ability)?|score|visibility)\d*\b")
_ADORNED_NUMBER = re.compile(r"\W*\d[\d.,]*\D{0,8}")
SHORTEST_HOLD = 8  # rows


@dataclass
class Choice:
    """The columns to denoise, what their axis tells, and what to say."""

    columns: list[Column]
    rate: float | None
    axis: Axis | None
    notes: list[str]
    warnings: list[str]


def choose(columns: Sequence[Column], options: Options) -> Choice:
    wanted, times = options.columns, named_by(columns, options.times, "--times")
    errors = named_by(columns, options.errors, "--errors") or []
    signals, clocks = split_clocks([column for column in columns if column not in errors])
    signals = [column for column in signals if column not in (times or [])]
    measured = [] if wanted else [column for column in signals if not is_label(column)] or signals
    bars = [column for column in measured if _describes_another(column, measured)]
    if len(bars) == len(measured):
        bars = []
    chosen = find(columns, wanted) or [column for column in measured if column not in bars]
    for column in chosen:
        if column.values is None:
            raise ValueError(f"{column.label} does not hold a series of real numbers")
        if column in errors + (times or []):
            raise ValueError(f"{column.label} cannot be both a signal and its errors or times")
    if not wanted and all(column.turns_back == 0 for column in chosen):
        for column in filter(_has_adorned_numbers, columns):
            raise NoSignalError(
                f"{column.label} has cells such as {str(max(column.cells[:99]))!r}, which are not "
                "plain numbers; remove any units or brackets, or see --decimal and --column"
            )
    if not chosen:
        what = "only times or indices; choose one with --column"
        raise NoSignalError(f"it holds {what if clocks else 'no series of numbers'}")
    others = [c.label for c in columns if c not in chosen and (c.name or c.values is not None)]
    notes = [f"left alone: {listed(others)}"] if others else []
    if bars:
        notes.append(f"taken for error bars or certainties: {listed([c.label for c in bars])}")
    # Error bars too may run one way, and smoothly.
    clocks = [c for c in clocks if is_named_as_time(c) or not _ERROR.search(c.words)]
    clocks = [c for c in clocks if c not in chosen]
    rate, axis, warnings = describe_axis(columns, clocks, chosen, times)
    return Choice(chosen, rate, axis, notes, warnings)


def _has_adorned_numbers(column: Column) -> bool:
    if column.texts is None or is_dated(column):
        return False
    some = set(column.texts[:: len(column.texts) // 199 + 1].tolist())
    return sum(bool(_ADORNED_NUMBER.fullmatch(text)) for text in some) > max(8, 0.9 * len(some))


def is_label(column: Column) -> bool:
    """An identifier, a setting, a flag, a counter or a part of a date: exact, so free of noise."""
    known, steps = column.cells[np.isfinite(column.cells)], column.steps
    if np.count_nonzero(steps) <= 0.02 * len(known) or is_calendar(column):
        return True
    few = len(np.unique(known[:100_000])) <= min(64, len(known) / 4)
    # A measurement flickers between its levels, and a setting is held.
    held = few and np.diff(np.flatnonzero(steps)).min(initial=len(known)) >= SHORTEST_HOLD
    if held or (len(known) > 16 and np.all((known == known.min()) | (known == known.max()))):
        return True
    if np.any(known % 1):
        return False
    flag = _FLAG.search(column.words) and (few or np.mean(steps == 0) > 0.5)
    on, back = steps[steps > 0], steps[steps < 0]
    rises = len(on) == len(steps) > 16 and not _COORDINATE.search(column.words)
    # A counter may miss a count, and goes back only to start again.
    wraps = len(back) and -back.max() > np.ptp(known.astype(float)) / 2
    exact = np.mean(on == on.min()) if len(on) > len(back) else 0
    counts = exact > 3 / 4 if wraps else exact == 1 and len(on) > 3 * len(back)
    sparse = few and len(known) < len(column.cells) / 2
    return bool(flag or rises or counts or sparse or _IDENTIFIER.search(column.words))


def _describes_another(column: Column, signals: list[Column]) -> bool:
    """An error bar, a bound or a certainty."""
    bound = _BOUND.search(column.words) and not _BOUND.search(signals[0].words)
    if bound and any(_lies_beside(column, other) for other in signals if other is not column):
        return True
    own = column.cells[np.isfinite(column.cells)]
    if not len(own) or own.min() < 0:
        return False
    return _is_certainty(column, own, signals) or is_error_bar(column, own, signals)


def _is_certainty(column: Column, own: np.ndarray, signals: list[Column]) -> bool:
    """A score of how sure another column is. ``own`` are its known values."""
    names, earlier = " ".join([column.words, *column.aliases]), signals[: signals.index(column)]
    is_share = own.max() <= 1
    reaches_top = 0.99 < own.max() / (1 if is_share else 100) <= 1
    if _CERTAINTY.search(names) and (is_share or _CERTAINTY.fullmatch(column.words)):
        return True
    if _CERTAINTY.search(names) or (is_share and _MAY_BE_CERTAINTY.search(names)):
        # A measured probability, or an index of consumers' confidence, has such a name too.
        tracked = any(_COORDINATE.search(one.words) for one in earlier)
        return tracked or bool(reaches_top) or not column.is_autocorrelated
    # Trackers give a point's coordinates, and then a likelihood that is mostly near 0 or 1.
    if len(earlier) < 2 or len(own) <= 16 or not (is_share and reaches_top):
        return False
    point, unnamed = earlier[-2:], column.name[-1:] in ("", "]")
    placed = [bool(_COORDINATE.search(one.words)) for one in (*point, column)]
    decided = np.median(abs(own - 0.5)) > 0.4 and all(np.nanmax(one.cells) > 1 for one in point)
    return bool(decided) and (unnamed or placed == [True, True, False])


def is_error_bar(column: Column, own: np.ndarray, signals: list[Column]) -> bool:
    """By a plain name. A name that signals have too, or none, needs the word of the values."""
    if _ERROR.search(column.name.casefold().replace("_", " ")):
        return True
    others = {one.words: one for one in signals if one is not column and one.name}
    if (rest := _ERROR_AFFIX.sub("", column.words).strip()) != column.words and rest in others:
        return True
    # As in flux_sigma, or dI.
    owner = others.get(_MAY_BE_ERROR.sub("", re.sub("^[dσδ] ?", "", column.words)).strip())
    place, hinted = signals.index(column), _MAY_BE_ERROR.search(column.words)
    if owner and hinted:
        return True
    signal = owner or signals[place - 1]
    if not (owner or hinted):
        unnamed = not column.name and place > 0 and len(own) > 16 and own.min() > 0
        return unnamed and 0.5 < scatter(signal, column) < 1.6
    if 1 / 3 < scatter(signal, column) < 3:
        return True
    # The error of a mean need not be the scatter from row to row, but is less than the range.
    small = np.median(own) < float(np.nanmax(signal.cells)) - float(np.nanmin(signal.cells))
    return bool(small and (_STATISTIC.search(column.name) or not column.is_autocorrelated))


def scatter(signal: Column, bar: Column) -> float:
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
