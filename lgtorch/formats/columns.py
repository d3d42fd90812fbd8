"""Which columns are signals, and whether their time steps are even."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

# Columns so named are never signals; those that merely mention time must also run one way.
_CLOCK = re.compile(
    r"(date[ _]?time|time[ _]?stamp|time|date|index|idx|id|row|year|month|day|hour|minute|"
    r"zeit|datum|x_value|unnamed: 0)(\s*[(\[/_].{0,12})?"
)
_MENTIONS_TIME = re.compile(r"time|date|sample|second|frame|epoch|^(t|x|n|s|ms|sec)\b|^t_")
_SECONDS = {
    word: seconds
    for seconds, words in {
        1e-9: "ns nanoseconds",
        1e-6: "us usec micros microseconds",
        1e-3: "ms msec millis milliseconds",
        1: "s sec secs second seconds",
        60: "min minutes",
        3600: "h hours",
    }.items()
    for word in words.split()
}
_DAYS = ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m/%d/%y", "")
_HOURS = ("%H:%M:%S", "%H:%M:%S.%f", "%H:%M", "%I:%M:%S %p", "%I:%M %p", "")


@dataclass
class Column:
    """A column, channel or variable. ``values`` is ``None`` if it does not hold numbers."""

    number: int
    name: str = ""
    values: np.ndarray | None = None
    aliases: Sequence[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        return self.name or f"column {self.number}"


def find(columns: Sequence[Column], wanted: Sequence[str]) -> list[Column]:
    """The columns that ``--column`` names: by number, by name, or by the start of a name."""
    found = [_find_one(columns, str(item).strip()) for item in wanted]
    return list({column.number: column for column in found}.values())


def _find_one(columns: Sequence[Column], wanted: str) -> Column:
    if wanted.isdecimal() and int(wanted) < len(columns):
        return columns[int(wanted)]
    tests: list[Callable[[str], bool]] = [
        lambda name: name == wanted,
        lambda name: name.casefold() == wanted.casefold(),
        lambda name: not wanted.isdecimal() and name.casefold().startswith(wanted.casefold()),
    ]
    for test in tests:
        matches = [column for column in columns if any(map(test, [column.name, *column.aliases]))]
        if len(matches) == 1:
            return matches[0]
        if matches:
            numbers = " and ".join(str(column.number) for column in matches[:5])
            raise ValueError(f"--column {wanted!r} fits columns {numbers}; give its number")
    listed = ", ".join(f"{column.number} {column.name[:30]}".strip() for column in columns[:20])
    raise ValueError(f"there is no column {wanted!r}; counted from 0, there are: {listed}")


def split_clocks(columns: Sequence[Column]) -> tuple[list[Column], list[Column]]:
    """The numeric columns as signals, and as times, dates or indices."""
    numeric = [column for column in columns if column.values is not None]
    signals: list[Column] = []
    clocks: list[Column] = []
    for column in numeric:
        assert column.values is not None
        name = column.name.casefold()
        steps = np.diff(column.values[np.isfinite(column.values)].astype(float))
        one_way = bool(np.all(steps >= 0) != np.all(steps <= 0))
        clock = bool(_CLOCK.fullmatch(name))
        # The last candidate is a signal, however steadily it rises.
        if len(steps) and (signals or column is not numeric[-1]):
            usual = np.median(steps)
            regular = len(steps) > 3 and np.mean(np.abs(steps - usual) < 1e-3 * abs(usual)) > 0.9
            leading = column.number == 0 and np.mean(steps != 0) > 0.9
            clock = clock or regular or (one_way and bool(leading or _MENTIONS_TIME.search(name)))
        (clocks if clock else signals).append(column)
    return signals, clocks


def choose(
    columns: Sequence[Column], wanted: Sequence[str]
) -> tuple[list[Column], list[str], list[str]]:
    """The columns to denoise, a note on the others, and a warning if time runs unevenly."""
    chosen, clocks = split_clocks(columns)
    if wanted:
        chosen = find(columns, wanted)
    for column in chosen:
        if column.values is None:
            raise ValueError(f"{column.label} does not hold a series of real numbers")
    if not chosen:
        what = (
            "only times or indices; choose one with --column" if clocks else "no series of numbers"
        )
        raise ValueError(f"it holds {what}")
    numbers = {column.number for column in chosen}
    others = [
        c.label[:30]
        for c in columns
        if c.number not in numbers and (c.name or c.values is not None)
    ]
    more = f" and {len(others) - 8} more" if len(others) > 8 else ""
    notes = [f"left alone: {', '.join(others[:8])}{more}"] if others else []
    warnings = []
    for clock in clocks:
        assert clock.values is not None
        if clock.number not in numbers and not re.match(
            "year|month|day|hour|minute|id", clock.name.casefold()
        ):
            warnings += uneven(clock.label, [_as_days(clock.values)])
    return chosen, notes, warnings[:1]


def uneven(label: str, readings: Sequence[np.ndarray]) -> list[str]:
    """A warning, unless one way of reading the times has even steps."""
    counts = []
    for times in readings:
        steps = np.diff(times.astype(float))
        steps = steps[np.isfinite(steps)]
        usual = np.median(steps) if len(steps) else 0
        # A quarter of a step allows for months, and for times that were rounded.
        counts.append(np.count_nonzero(np.abs(steps - usual) > abs(usual) / 4) if usual else 0)
    if not counts or min(counts) == 0:
        return []
    return [f"uneven time steps in {label}, {min(counts)} of them; they are treated as even"]


def _as_days(values: np.ndarray) -> np.ndarray:
    """Numbers such as 19580329 as days; others as they are."""
    if np.all((values > 1e7) & (values < 3e7) & (values % 1 == 0)):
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


def sampling_rate(columns: Sequence[Column]) -> float | None:
    """Samples a second, from the first column that holds evenly spaced times in a known unit."""
    for clock in split_clocks(columns)[1]:
        assert clock.values is not None
        text = " ".join([clock.name, *clock.aliases]).casefold().replace("μ", "u")
        words = re.findall("[a-z]+", text)
        units = [_SECONDS[word] for word in words if word in _SECONDS]
        # Times without a unit are seconds, unless they may be counted samples or milliseconds.
        timelike = not words or words[0] in ("t", "time", "timestamp", "zeit") or "x_value" in text
        rate = even_rate(clock.values * (units[0] if units else 1))
        if rate and (units or (timelike and rate > 1)):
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
