"""The rows of any table as signals, and the results as its columns again."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...support.samples import Samples, float_dtype
from ..recording import NoSignalError, Options, Part, listed, whole
from .bars import pair_bars
from .columns import Column
from .marks import keep_marks, without_markers
from .roles import choose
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
    columns: Sequence[Column], options: Options, breaks: Sequence[int] = (), cut: bool = False
) -> Frame:
    """The last row may be ``cut`` short. ``breaks`` are as for ``find_series``."""
    columns, marked = without_markers(columns)
    numeric = [column for column in columns if column.values is not None]
    length = len(numeric[0].cells) if numeric else 0
    wide = len(numeric) > max(16, 4 * length) and not (options.columns or options.wrapped)
    if options.axis not in (None, 0) or wide:
        raise ValueError(
            f"it has {length} rows of {len(numeric)} numbers, and a table's signals must be its "
            "columns; transpose it, or save it as NPY; for one signal line by line, give --wrapped"
        )
    if options.wrapped and (options.groups or options.names_roles):
        raise ValueError(
            "--wrapped reads one signal, so it cannot go with --group, --errors or --times"
        )
    if not length:
        raise NoSignalError("it holds no series of numbers")
    if options.wrapped:
        return _unwrapped(numeric, choose(columns, options).columns, options)

    series, labels, notes = find_series(columns, options.groups, options.columns, breaks)
    blind = [replace(c, values=None, texts=None) if c in labels else c for c in columns]
    longest = max((rows for _, rows in series), key=len)
    judged = [column.at(longest) for column in blind] if len(series) > 1 else blind
    choice = choose(judged, options)
    pairings = pair_bars(judged, choice.columns, options)
    chosen = {column.number: columns[column.number].cells for column in choice.columns}
    alike, again = defaultdict(list), replace(options, columns=list(map(str, chosen)))
    for name, rows in series:
        own = choice if rows is longest else replace(choice, axis=None)
        if rows is not longest and (len(rows) > 2 or options.names_roles or options.derivative):
            own = choose([column.at(rows) for column in blind], again)
            choice.warnings = choice.warnings or own.warnings
        for number, values in chosen.items():
            # Neither a line that was broken off nor a column that ends early is filled in.
            lacking = int(np.isfinite(values[rows[::-1]]).argmax())
            ends = lacking > LONGEST_TAIL or (cut and rows[-1] == length - 1)
            kept = rows[: len(rows) - lacking] if ends else rows
            if len(series) == 1 or np.isfinite(values[kept]).any():
                label = columns[number].label + f" of {name}" * bool(name)
                axis = own.axis and replace(own.axis, places=own.axis.places[: len(kept)])
                pairing = pairings.get(number)
                bars = pairing.bars(columns[pairing.number].at(kept)) if pairing else None
                alike[len(kept), own.rate].append((label, number, kept, axis, bars))
    if len(series) > 1 and (few := [name for name, rows in series if len(rows) < SHORTEST]):
        choice.warnings.append(f"too few rows to denoise well, or a misspelt label: {listed(few)}")
    parts, places = [], []
    for (_, rate), signals in alike.items():
        names, numbers, spans, axes, errors = map(list, zip(*signals, strict=True))
        cells = list(zip(numbers, spans, strict=True))
        values = np.stack([chosen[number][rows] for number, rows in cells])
        order = [list(chosen).index(number) * length + rows[0] for number, rows in cells]
        dtype = float_dtype(values.dtype)
        parts.append(Part(values, names, dtype, rate, axes, errors, order=order))
        places.append([([number], rows) for number, rows in cells])
    notes += marked + keep_marks(parts, options) + choice.notes
    return Frame(chosen, parts, places, notes, choice.warnings)


def _unwrapped(numeric: list[Column], chosen: list[Column], options: Options) -> Frame:
    if not options.columns:  # only a first column can be an axis, which numbers the lines
        chosen = numeric if numeric[0] is chosen[0] else numeric[1:]
    values = {column.number: column.cells for column in chosen}
    signal = np.stack(list(values.values()), 1).ravel()
    signal = signal[: len(signal) - np.isfinite(signal[::-1]).argmax()]
    part = Part(signal[None], ["signal"], float_dtype(signal.dtype))
    others = [column.label for column in numeric if column not in chosen]
    notes = [f"read as one signal, {len(chosen)} values a line"]
    notes += [f"left alone: {listed(others)}"] * bool(others)
    rows = np.arange(-(-len(signal) // len(chosen)))
    return Frame(values, [part], [[(list(values), rows)]], notes, [])
