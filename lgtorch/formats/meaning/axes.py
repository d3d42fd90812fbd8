"""Axes: times, dates, indices, wavelengths and the like, and whether their steps are even."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from .columns import Column

TIMES_CHECKED = 100_000
# Columns so named are never signals; those that merely mention time must also run one way.
_CLOCK = re.compile(
    r"(date[ _]?time|time[ _]?stamp|time|date|index|idx|zeit|datum|x_value|[bhm]?jd|unnamed: 0)"
    r"(\s*[(\[/_].{0,12})?"
)
_MENTIONS_TIME = re.compile(
    r"time|date|sample|second|frame|epoch|millis|micros|tick|^(t|x|n|s|ms|sec)\b|^t_"
)
_MENTIONS_AXIS = re.compile(
    r"wave|freq|m/z|^mz\b|energy|angle|theta|shift|ppm|depth|position|distance|"
    r"channel|pixel|\bbin\b|lambda|\bnm\b|cm-1|^q\b"
)
CALENDAR = re.compile(
    r"(year|yr|yy|yyyy|quarter|qtr|month|mon|mo|mm|week|weekday|day|dd|dy|doy|hour|hh|hr|minute|min|"
    r"mn|second|season)s?\b"
)
_SECONDS = {
    word: seconds
    for seconds, words in {
        1e-12: "ps picoseconds",
        1e-9: "ns nanoseconds",
        1e-6: "us usec micros microseconds",
        1e-3: "ms msec millis milliseconds",
        1: "s sec secs second seconds",
        60: "min minutes",
        3600: "h hr hrs hours",
        86400: "d days",
    }.items()
    for word in words.split()
}
_DAYS = ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m/%d/%y", "")
_HOURS = ("%H:%M:%S", "%H:%M:%S.%f", "%H:%M", "%I:%M:%S %p", "%I:%M %p", "")


def is_named_as_axis(name: str) -> bool:
    name = name.casefold()
    return bool(
        _CLOCK.fullmatch(name) or _MENTIONS_TIME.search(name) or _MENTIONS_AXIS.search(name)
    )


def split_clocks(columns: Sequence[Column]) -> tuple[list[Column], list[Column]]:
    """The numeric columns as signals, and as axes."""
    numeric = [column for column in columns if column.values is not None]
    signals: list[Column] = []
    clocks: list[Column] = []
    for column in numeric:
        assert column.values is not None
        steps = np.diff(column.values[np.isfinite(column.values)].astype(float))
        clock = bool(_CLOCK.fullmatch(column.name.casefold()))
        # The last candidate is a signal, however steadily it rises.
        if len(steps) and (signals or column is not numeric[-1]):
            usual = np.median(np.abs(steps))
            # An axis may also sweep to and fro. A signal that jumps by one step turns far oftener.
            regular = np.mean(np.abs(np.abs(steps) - usual) < 1e-3 * usual) > 0.9
            regular &= len(steps) > 3 and np.mean(np.diff(np.sign(steps)) == 0) > 0.7
            one_way = bool(np.all(steps >= 0) != np.all(steps <= 0))
            leading = column.number == 0 and np.mean(steps != 0) > 0.9
            strict = len(steps) > 16 and np.all(steps)
            told = leading or strict or is_named_as_axis(column.name)
            clock = clock or bool(regular or (one_way and told))
        (clocks if clock else signals).append(column)
    return signals, clocks


def _jumps(steps: np.ndarray) -> int:
    """How many steps are unlike those around them. A quarter allows for months and rounding."""
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(steps, 2, "reflect" if len(steps) > 2 else "edge"), 5
    )
    usual = np.median(around, 1)
    return int(np.sum(np.abs(steps - usual) > np.abs(usual) / 4))


def readings_of(column: Column) -> list[np.ndarray]:
    """Each way to read a column as places along an axis; dates and times as seconds."""
    if column.values is not None:
        return [_as_days(column.values)]
    return [] if column.texts is None else read_times(column.texts[:TIMES_CHECKED].tolist())


def describe_axis(
    clocks: Sequence[Column], dated: Sequence[Column]
) -> tuple[float | None, tuple[str, np.ndarray] | None, list[str]]:
    """The rate, the axis to draw against, and a warning if its steps are uneven."""
    rate, warnings = _sampling_rate(clocks), []
    steady = [one for one in clocks if not CALENDAR.match(one.words)]
    for column in (*steady, *dated):
        readings = readings_of(column)
        warnings += _uneven(column, readings)
        if column.values is None:
            rate = rate or next(filter(None, map(even_rate, readings)), None)
    # A mere count of the samples is the last choice.
    axes = [(one.label, one.values) for one in clocks if one.values is not None]
    axes = [(name, places) for name, places in axes if _can_be_drawn(places)]
    axes.sort(key=lambda axis: bool(np.all(np.diff(axis[1]) == 1)))
    return rate, axes[0] if axes else None, warnings[:1]


def _can_be_drawn(places: np.ndarray) -> bool:
    steps = np.diff(places[np.isfinite(places)].astype(float))
    one_way = np.all(steps >= 0) != np.all(steps <= 0)
    return bool(one_way and np.mean(steps != 0) > 0.5 and _as_days(places) is places)


def _uneven(column: Column, readings: Sequence[np.ndarray]) -> list[str]:
    """A warning, unless one way of reading the axis has steps that are even, or change smoothly."""
    counts = []
    for places in readings:
        steps = np.diff(places.astype(float))
        steps = steps[np.isfinite(steps)]
        counts.append(_jumps(steps) if len(steps) and np.median(steps) else 0)
    if not counts or min(counts) == 0:
        return []
    what = "steps" if _MENTIONS_AXIS.search(column.name.casefold()) else "time steps"
    return [f"uneven {what} in {column.label}, {min(counts)} of them; they are treated as even"]


def _as_days(values: np.ndarray) -> np.ndarray:
    """Numbers such as 19580329 as days; others as they are."""
    if np.all((values > 1e7) & (values < 3e7) & (values == values.round())):
        dates = read_times([f"{value:.0f}" for value in values], ["%Y%m%d"])
        if dates:
            return dates[0]
    return values


def read_times(texts: Sequence[str], formats: Sequence[str] | None = None) -> list[np.ndarray]:
    """The texts as seconds, once for each format that fits them all."""
    parsers: list[Callable[[str], datetime]] = [] if formats else [datetime.fromisoformat]
    for form in formats or [f"{day} {hour}".strip() for day in _DAYS for hour in _HOURS][:-1]:
        parsers.append(lambda text, form=form: datetime.strptime(text, form))  # type: ignore[misc]
    readings = []
    for parse in parsers:
        try:
            times = [parse(text.strip()) for text in texts]
            readings.append(np.array([(time - times[0]).total_seconds() for time in times]))
        except (ValueError, TypeError):
            continue
        if parse == datetime.fromisoformat:
            break
    return readings


def _sampling_rate(clocks: Sequence[Column]) -> float | None:
    """Samples a second, from the first column that holds evenly spaced times in a known unit."""
    for clock in clocks:
        assert clock.values is not None
        text = " ".join([clock.name, *clock.aliases]).casefold().replace("μ", "u")
        words = re.findall("[a-z]+", text)
        units = [_SECONDS[word] for word in words if word in _SECONDS]
        # Times without a unit are seconds, unless they may be counted samples or milliseconds.
        timelike = not words or words[0] in ("t", "time", "timestamp", "zeit") or "x_value" in text
        rate = even_rate(clock.values * (units[0] if units else 1))
        timed = _MENTIONS_TIME.search(text) or timelike or all(word in _SECONDS for word in words)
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
