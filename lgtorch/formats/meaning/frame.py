"""The rows of any table as signals, and the results as its columns again."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...support.samples import Samples, float_dtype
from ..recording import Options, Part, listed, whole
from .columns import Column
from .roles import Choice, choose, without_markers
from .series import SHORTEST, find_series

LONGEST_TAIL = 16  # rows


@dataclass
class Frame:
    """``places`` has for each signal of each part its columns' numbers, and its rows."""

    columns: dict[int, np.ndarray]
    parts: list[Part]
    places: list[list[tuple[list[int], np.ndarray]]]
    notes: list[str]
    warnings: list[str]

    def results(self, results: Sequence[Samples]) -> dict[int, np.ndarray]:
        """The chosen columns, denoised."""
        changed = {
            n: values.astype(float_dtype(values.dtype)) for n, values in self.columns.items()
        }
        for result, places in zip(results, self.places, strict=True):
            for signal, (numbers, rows) in zip(whole(result), places, strict=True):
                for turn, number in enumerate(numbers):
                    own = signal[turn :: len(numbers)]
                    changed[number][rows[: len(own)]] = own
        return changed


def arrange(
    columns: Sequence[Column], options: Options, breaks: Sequence[int] = (), unfinished: int = 0
) -> Frame:
    """The last row lacks ``unfinished`` cells. ``breaks`` are as for ``find_series``."""
    columns, marked = without_markers(columns)
    numeric = [column.values for column in columns if column.values is not None]
    length = len(numeric[0]) if numeric else 0
    wide = len(numeric) > max(16, 4 * length) and not (options.columns or options.wrapped)
    if options.axis not in (None, 0) or wide:
        raise ValueError(
            f"it has {length} rows of {len(numeric)} numbers, and a table's signals must be its "
            "columns; transpose it, or save it as NPY; for one signal line by line, give --wrapped"
        )
    if options.wrapped and options.groups:
        raise ValueError("--wrapped reads one signal, so it cannot go with --group")
    if not options.groups:
        choice = choose(columns, options.columns)
        settled = options.axis == 0 or options.columns
        if options.wrapped or (not settled and _is_wrapped(choice.columns, unfinished)):
            return _unwrapped(choice, columns, options)

    series, labels, notes = find_series(columns, length, options.groups, breaks)
    longest = max(series, key=lambda one: len(one.rows)).rows
    blind = {label.number: replace(label, values=None, texts=None) for label in labels}
    choice = choose([blind.get(c.number, c).at(longest) for c in columns], options.columns)
    numbers = {column.number for column in choice.columns}
    chosen = {c.number: c.values for c in columns if c.number in numbers and c.values is not None}
    alike = defaultdict(list)
    for name, rows in series:
        own = choice
        if rows is not longest and len(rows) > 2:
            wanted = [str(number) for number in numbers]
            own = choose([blind.get(c.number, c).at(rows) for c in columns], wanted)
            choice.warnings = choice.warnings or own.warnings
        for column in choice.columns:
            values = chosen[column.number]
            # Neither a line that was broken off nor a column that ends early is filled in.
            lacking = int(np.isfinite(values[rows[::-1]]).argmax())
            ends = lacking > LONGEST_TAIL or (unfinished and rows[-1] == length - 1)
            kept = rows[: len(rows) - lacking] if ends else rows
            if len(series) == 1 or np.isfinite(values[kept]).any():
                label = f"{column.label} of {name}" if name else column.label
                alike[len(kept), own.rate].append((label, column.number, kept, own.axis))
    if len(series) > 1 and (few := [one.name for one in series if len(one.rows) < SHORTEST]):
        choice.warnings.append(f"too few rows to denoise well, or a misspelt label: {listed(few)}")
    frame = Frame(chosen, [], [], notes + marked + choice.notes, choice.warnings)
    for (size, rate), signals in alike.items():
        values = np.stack([chosen[number][rows] for _, number, rows, _ in signals])
        axes = [axis and (axis[0], axis[1][:size]) for *_, axis in signals[:4]]
        same = all(one and axes[0] and np.array_equal(one[1], axes[0][1], True) for one in axes)
        axis = axes[0] if same and axes[0] and len(axes[0][1]) == size else None
        names = [signal[0] for signal in signals]
        order = [number * length + int(rows[0]) for _, number, rows, _ in signals]
        frame.parts.append(Part(values, names, float_dtype(values.dtype), rate, axis, (), order))
        frame.places.append([([number], rows) for _, number, rows, _ in signals])
    return frame


def _is_wrapped(columns: Sequence[Column], unfinished: int) -> bool:
    """Whether each line goes on where the one before ended. If that is unsure, it asks."""
    names = [column.name for column in columns]
    # A line of settings may happen to have a word for each column.
    named = len(set(filter(None, names))) == len(names) and "=" not in "".join(names)
    if len(columns) < 2 + named:
        return False
    rows = np.stack([column.values for column in columns if column.values is not None], 1)
    rows = rows[np.isfinite(rows).all(1)].astype(float)
    if len(rows) < 4:
        return False
    across = np.abs(np.diff(rows, axis=1)).mean(0)
    down, onward = np.abs(np.diff(rows, axis=0)).mean(), np.abs(rows[1:, 0] - rows[:-1, -1]).mean()
    # Along one trace all neighbours are equally far apart, also from one line to the next.
    steps, luck = np.r_[across, onward], 1 + 4 / len(rows) ** 0.5
    if steps.max() > 1.15 * luck * steps.min() or down == 0:
        return False
    closer = down > 1.05 * luck * onward
    if closer and not named and (unfinished or len(columns) > 2):
        return True
    if closer or (unfinished and not named):
        raise ValueError(
            f"its {len(columns)} columns may be one signal that runs on from line to line; "
            "give --wrapped if so, or --axis 0 if each column is a signal"
        )
    return False


def _unwrapped(choice: Choice, columns: Sequence[Column], options: Options) -> Frame:
    numeric = [column for column in columns if column.values is not None]
    chosen = choice.columns
    if not options.columns:  # only a first column can be an axis, which numbers the lines
        chosen = numeric if numeric[0] is chosen[0] else numeric[1:]
    values = {column.number: column.values for column in chosen if column.values is not None}
    signal = np.stack(list(values.values()), 1).ravel()
    known = np.flatnonzero(np.isfinite(signal))
    signal = signal[: known[-1] + 1] if len(known) else signal
    part = Part(signal[None], ["signal"], float_dtype(signal.dtype))
    note = f"read as one signal, {len(chosen)} values a line"
    others = [column.label for column in numeric if column.number not in values]
    notes = [note] + [f"left alone: {listed(others)}"] * bool(others)
    rows = np.arange(-(-len(signal) // len(chosen)))
    return Frame(values, [part], [[(list(values), rows)]], notes, [])
