"""Axes: times, dates, indices, wavelengths and the like."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from .columns import Column

# Columns so named are never signals; those that merely mention time must also run one way.
_CLOCK = re.compile(
    r"(date[ _]?time|time[ _]?stamp|time|date|index|idx|zeit|datum|x_value|[bhm]?jd|unnamed: 0)"
    r"(\s*[(\[/_].{0,12})?"
)
_MENTIONS_TIME = re.compile(
    r"time|date|sample|second|frame|epoch|millis|micros|tick|stamp|clock|elapsed|"
    r"^(t|ts|utc|s|ms|sec)\b|^t_"
)
MENTIONS_SPECTRUM = re.compile(
    r"wave|freq|m/z|^mz\b|energy|shift|ppm|\bbin\b|lambda|\bnm\b|cm-1|^q\b"
)
_MENTIONS_PLACE = re.compile(r"angle|theta|depth|position|distance|channel|pixel|^(x|n)\b")
_CALENDAR = re.compile(
    r"(year|yr|yy|yyyy|quarter|qtr|month|mon|mo|mm|week|weekday|day|dd|dy|doy|hour|hh|hr|minute|"
    r"min|mn|second|season)s?( of \w+)?( ?[(\[].*)?"
)
_DATE = re.compile(
    r"\d:\d\d|^\d{1,4}([-/.])\d\d?\1\d{1,4}\b(?!\.\d)|^(\d{4}\W?)?q0?[1-4]$|^\d{4}[-m]\d\d?$|"
    r"(\b|\d)(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(\w*(ary|ch|il|ust|ber)|[ety])?"
    r"(\b|\d)|^(mon|tue|wed|thu|fri|sat|sun)(\w*day)?$"
)
_SECONDS = {
    1e-12: "ps picoseconds",
    1e-9: "ns nanoseconds",
    1e-6: "us usec micros microseconds",
    1e-3: "ms msec millis milliseconds",
    1: "s sec secs second seconds",
    60: "min minutes",
    3600: "h hr hrs hours",
    86400: "d days",
}
_DAYS = ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m/%d/%y", "")
_HOURS = ("%H:%M:%S", "%H:%M:%S.%f", "%H:%M", "%I:%M:%S %p", "%I:%M %p", "")


def is_named_as_axis(name: str) -> bool:
    patterns = _MENTIONS_TIME, MENTIONS_SPECTRUM, _MENTIONS_PLACE
    return bool(_CLOCK.fullmatch(name := name.casefold()) or any(p.search(name) for p in patterns))


def is_named_as_time(column: Column) -> bool:
    name = column.name.casefold()
    return bool(_CLOCK.fullmatch(name) or _MENTIONS_TIME.search(name) or is_calendar(column))


def is_date(text: str) -> bool:
    return bool(_DATE.search(text.casefold()))


def is_dated(column: Column) -> bool:
    """Whether it has dates or times as text, in any form."""
    if column.texts is None:
        return False
    some = [text for text in column.texts[:: len(column.texts) // 199 + 1] if text]
    named = _CLOCK.fullmatch(column.words) or column.words == "period"
    return bool(named or sum(map(is_date, some)) > 0.9 * len(some))


def is_calendar(column: Column) -> bool:
    """A part of a date counts up, and seldom starts again. ``hr`` may also be a heart rate."""
    named = len(column.cells) > 0 and bool(_CALENDAR.fullmatch(column.words))
    return named and (column.values is None or not column.turns_back > 1 / 3)


def is_row_number(column: Column) -> bool:
    """A mere count of the rows says nothing about time."""
    if column.values is None or _MENTIONS_TIME.search(column.words) or is_calendar(column):
        return False
    return bool(np.all(column.steps > 0) and 2 * np.sum(column.steps == 1) > len(column.steps))


def split_clocks(columns: Sequence[Column]) -> tuple[list[Column], list[Column]]:
    """The numeric columns as signals, and as axes. Beside a time, a growing place is a signal."""
    numeric = [column for column in columns if column.values is not None]
    clocks = [column for column in numeric if _is_plainly_axis(column)]
    times = [*clocks, *filter(is_dated, columns)]
    clocks += _second_clocks([one for one in numeric if one not in clocks], times)
    for column in (one for one in numeric if one not in clocks and one.turns_back == 0):
        strict = len(column.steps) > 16 and np.all(column.steps)
        timed = any(_moves_on(one) and not is_row_number(one) for one in times)
        free = not timed and (strict or _MENTIONS_PLACE.search(column.words))
        # A second clock without a name keeps pace with the first; a computed axis has no noise.
        twin = strict and not column.name and _keeps_pace(column, clocks)
        if free or twin or (strict and _is_smooth(column.steps)):
            clocks.append(column)
            times.append(column)
    # The last candidate is a signal, however steadily it rises.
    if numeric and len(clocks) == len(numeric) and not _CLOCK.fullmatch(numeric[-1].name.lower()):
        clocks.remove(numeric[-1])
    return [c for c in numeric if c not in clocks], [c for c in numeric if c in clocks]


def _second_clocks(columns: list[Column], times: list[Column]) -> list[Column]:
    """Those that tell one of the ``times`` again, but for an offset, some jitter and the unit."""
    columns = [one for one in columns if not _MENTIONS_PLACE.search(one.words)]
    clocks = [one for one in times if one.texts is not None or _MENTIONS_TIME.search(one.words)]
    readings = []
    for clock in clocks[:4] if columns else ():
        some = clock.cells[:: len(clock.cells) // 199 + 1]
        readings += [some.astype(float)] if clock.texts is None else read_times(some.tolist())
    return [one for one in columns if any(_tells_the_time(one, own) for own in readings)]


def _tells_the_time(column: Column, times: np.ndarray) -> bool:
    """In their unit or in thousands of it, and to a hundredth of their span."""
    own = column.cells[:: len(column.cells) // 199 + 1].astype(float)
    known = np.isfinite(own) & np.isfinite(times)
    own, times = own[known], times[known]
    if len(own) <= 16 or not np.ptp(own) or not np.ptp(times):
        return False
    unit = 1000.0 ** np.round(np.log10(np.ptp(own) / np.ptp(times)) / 3)
    return bool(np.ptp(own / unit - times) < np.ptp(times) / 100)


def _keeps_pace(column: Column, clocks: list[Column]) -> bool:
    """Whether it keeps to a line, and to any of the ``clocks`` but for a power of ten."""
    if not (rate := even_rate(column.cells)):
        return False
    others = (even_rate(one.cells) for one in clocks if not is_row_number(one))
    powers = [np.log10(other / rate) for other in others if other]
    return not powers or any(abs(power - round(power)) < 0.01 for power in powers)


def _is_plainly_axis(column: Column) -> bool:
    name, steps = column.name.casefold(), column.steps
    named = _MENTIONS_TIME.search(name) or MENTIONS_SPECTRUM.search(name)
    leading = column.number == 0 and _moves_on(column)
    if _CLOCK.fullmatch(name) or (column.turns_back == 0 and (named or leading)):
        return True
    # An axis may also sweep to and fro. A signal that jumps by one step turns far oftener.
    if len(steps) < 4 or np.mean(np.diff(np.sign(steps)) == 0) <= 0.7:
        return False
    usual = np.median(np.abs(steps))
    return bool(np.mean(np.abs(np.abs(steps) - usual) < 1e-3 * usual) > 0.9)


def _moves_on(column: Column) -> bool:
    return bool(np.count_nonzero(column.cells[1:] != column.cells[:-1]) > 0.9 * len(column.cells))


def _is_smooth(steps: np.ndarray) -> bool:
    """Whether third differences are tiny, or no more than rounding makes them."""
    bends = np.abs(np.diff(steps))
    rounding = bends[bends > 1e-6 * np.abs(steps[1:])].min(initial=np.inf)
    return bool(np.abs(np.diff(steps, 2)).max() < max(4.5 * rounding, 1e-3 * np.abs(steps).mean()))


def read_times(texts: Sequence[str]) -> list[np.ndarray]:
    """The texts as seconds, once for each format that fits them all."""
    readings, from_iso = [], datetime.fromisoformat
    for form in ["", *[f"{day} {hour}".strip() for day in _DAYS for hour in _HOURS][:-1]]:
        with suppress(ValueError, TypeError):
            times = [datetime.strptime(t, form) if form else from_iso(t) for t in texts]
            readings.append(np.array([(time - times[0]).total_seconds() for time in times]))
            if not form:
                break
    return readings


def sampling_rate(clocks: Sequence[Column]) -> float | None:
    """Samples a second, from the first column that holds evenly spaced times in a known unit."""
    for clock in clocks:
        text = " ".join([clock.name, *clock.aliases]).casefold().replace("μ", "u")
        words = re.findall("[a-z]+", text)
        units = [
            unit for word in words for unit, names in _SECONDS.items() if word in names.split()
        ]
        # Times without a unit are seconds, unless they may be counted samples or milliseconds.
        timelike = not words or words[0] in ("t", "time", "timestamp", "zeit") or "x_value" in text
        rate = even_rate(clock.cells * (units[0] if units else 1))
        timed = _MENTIONS_TIME.search(text) or timelike or len(units) >= len({*words} - {"x"})
        unknown_unit = not units and re.search(r"[(\[/]", text)
        if rate and timed and not unknown_unit and (units or (timelike and rate > 1)):
            return rate
    return None


def even_rate(seconds: np.ndarray) -> float | None:
    """The rate of times that keep to a line, however they were rounded."""
    places = np.flatnonzero(np.isfinite(seconds))
    if len(places) < 2 or seconds[places[-1]] <= seconds[places[0]]:
        return None
    times, places = seconds[places] - seconds[places[0]], places - places[0]
    rate = float(places[-1] / times[-1])
    return float(f"{rate:.6g}") if np.abs(times * rate - places).max() < 2 else None
