"""Which of a file's named arrays are the signals."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ..support.orientation import MOST_COLUMNS as MOST_COLUMNS
from ..support.orientation import likelier_time, seems_transposed
from ..support.samples import Samples, float_dtype
from .meaning.axes import split_clocks
from .meaning.bars import pair_bars
from .meaning.columns import Column, find, named_by
from .meaning.marks import keep_marks, without_markers
from .meaning.roles import choose, is_label
from .recording import NoSignalError, Options, Part, as_real, listed, whole

FEWEST_SAMPLES = 32  # a shorter variable beside a longer one holds settings or results
RATE_NAMES = (
    "fs",
    "sr",
    "srate",
    "sfreq",
    "rate",
    "samplerate",
    "samplingrate",
    "samplingfrequency",
)


def time_axis(array: np.ndarray, chosen: int | None, most_columns: float) -> int:
    shape = array.shape
    if chosen is not None:
        if not -len(shape) <= chosen < len(shape):
            raise ValueError(f"--axis {chosen} does not exist in an array of shape {shape}")
        return chosen % len(shape)
    longest, last = int(np.argmax(shape)), len(shape) - 1
    if shape[longest] == shape[-1]:
        return last
    if len(shape) == 2 and shape[-1] <= most_columns:
        return longest
    turned = most_columns == math.inf or seems_transposed(np.moveaxis(array, longest, -2))
    return longest if turned and likelier_time(array, longest) != last else last


def axis_doubts(name: str, array: np.ndarray, axis: int) -> list[str]:
    """A warning, if the shape alone made columns of what the values show to be rows."""
    if array.ndim != 2 or axis != 0 or likelier_time(array.real, 0) != 1:
        return []
    return [f"the columns of {name} were taken for signals; if its rows are, give --axis 1"]


def is_real(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu"


def _is_complex(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "c"


class Variables:
    """Unless some are asked for, the longest are taken, and their like in a struct array or cell.

    Names are paths, such as ``rec.ecg`` or ``run/ecg``. All but arrays of numbers are left alone.
    If the file is ``nested``, its plain variables come before what is inside structs and cells.
    """

    def __init__(
        self, values: Mapping[str, Any], options: Options, most_columns: float, nested: bool = False
    ) -> None:
        self.values, self.axes, self.nested, self.options = values, {}, nested, options
        found = []
        for name, value in values.items():
            rows: Any = [None]
            if (is_real(value) or _is_complex(value)) and value.size > 1:
                # MATLAB has no vectors, so --axis cannot be meant for a single row or column.
                lone = value.size == max(value.shape)
                axis = time_axis(value.real, None if lone else options.axis, most_columns)
                self.axes[name] = axis = int(np.argmax(value.shape)) if lone else axis
                rows = np.moveaxis(value, axis, -1).reshape(-1, value.shape[axis])
            for row, own in enumerate(rows):
                found.append((name, row, "" if len(rows) == 1 else f"[{row}]", own))
        # A complex matrix takes one number in its place, so that --column counts on as it did.
        found.sort(key=lambda one: one[1] > 0 and _is_complex(one[3]))
        self.owners = [(name, row) for name, row, _, _ in found]
        self.complex = {k: own for k, (*_, own) in enumerate(found) if _is_complex(own)}
        columns = []
        for number, (name, _, index, own) in enumerate(found):
            aliases = [name.replace("/", ".") + index, f"/{name}{index}", _leaf(name) + index]
            real = None if number in self.complex else own
            columns.append(Column(number, name + index, real, aliases))
        columns, self.notes = without_markers(columns)
        for number, own in self.complex.items():
            columns[number].values = as_real(own)
        self.roles = {
            role: named[0]
            for role in ("errors", "times")
            if (named := named_by(columns, getattr(options, role), f"--{role}"))
        }
        self.parts: list[Part] = []
        self.chosen: list[list[Column]] = []
        self.warnings: list[str] = []
        self._choose(columns, self._asked(columns, options))
        names = (self.owners[one.number][0] for own in self.chosen for one in own)
        self.taken = {name: values[name] for name in names}  # the arrays that hold signals
        for name in list(self.taken)[:4] if options.axis is None else ():
            self.warnings += axis_doubts(name, values[name], self.axes[name])

    def _asked(self, columns: list[Column], options: Options) -> list[Column]:
        asked = []
        for item in options.columns:  # a matrix's name stands for all its signals
            named = item.lstrip("/").replace("/", ".")
            own = [c for c in columns if self.owners[c.number][0].replace("/", ".") == named]
            asked += own or [self._find(columns, item)]
        for column in asked:
            if column.values is None:
                raise ValueError(f"{column.label} does not hold a series of real numbers")
        return asked

    def _top(self, column: Column) -> str:
        """The struct or cell that it is in, or its own name."""
        return re.split(r"[.({]", column.name)[0] if self.nested else column.name

    def _find(self, columns: list[Column], item: str) -> Column:
        """A number counts a struct or a cell once, or else each array in it."""
        (field,) = find(columns, [item])
        variables = list({self._top(column): column for column in columns}.items())
        if not item.strip().isdecimal() or int(item) >= len(variables):
            return field
        name, variable = variables[int(item)]
        if variable is field or name != variable.name or variable.values is None:
            return field
        if field.values is None:
            return variable
        taken, other = sorted([variable, field], key=lambda one: not _is_signal(one))
        self.warnings.append(
            f"--column {item} was taken for {taken.name}, and may also mean {other.name}; "
            "give the name instead"
        )
        return taken

    def _longest(self, columns: list[Column]) -> list[Column]:
        lengths = [0 if column.values is None else len(column.values) for column in columns]
        longest = max(lengths, default=0)
        alike = [one for one, length in zip(columns, lengths, strict=True) if length == longest > 0]
        if not alike:
            return []
        return [alike[one.number] for one in choose(_by_leaves(alike), Options()).columns]

    def _default(self, columns: list[Column]) -> list[Column]:
        """The real signals, and the longest complex ones, unless those are shorter."""
        columns = [one for one in columns if one not in self.roles.values()]
        real = [one for one in columns if one.number not in self.complex]
        longest = max(map(len, self.complex.values()), default=0)
        waves = [one for one in columns if len(self.complex.get(one.number, ())) == longest > 0]
        try:
            chosen = self._real_signals(real)
        except NoSignalError:
            if longest < FEWEST_SAMPLES:
                raise
            return waves
        if not waves or any(len(one.cells) > longest for one in chosen):
            return chosen
        # Alone among real arrays, the axis or a setting of a complex one passes for a signal.
        alike = [one for one in real if len(one.cells) == longest] + waves
        axes = [alike[one.number] for one in split_clocks(_by_leaves(alike))[1]]
        fewest = FEWEST_SAMPLES if longest >= FEWEST_SAMPLES else 0
        return [one for one in chosen if one not in axes and len(one.cells) >= fewest] + waves

    def _real_signals(self, columns: list[Column]) -> list[Column]:
        # Beside a matrix, a few whole numbers, one for each of its signals, are their classes.
        counts = Counter(name for name, _ in self.owners)
        sizes = {count for count in counts.values() if count > 1}
        lone = (one for one in columns if counts[self.owners[one.number][0]] == 1)
        classes = {one for one in lone if len(one.cells) in sizes and _has_few_levels(one.cells)}
        columns = [one for one in columns if one not in classes]
        longest = self._longest(columns)
        like = {_pattern(one.name) for one in longest}
        chosen = [one for one in columns if _pattern(one.name) in like and one.values is not None]
        plain = [one for one in columns if self._top(one) == one.name]
        if all(self._top(one) != one.name for one in longest):
            with suppress(NoSignalError):
                if beside := [one for one in self._longest(plain) if _is_signal(one)]:
                    self.warnings.append(
                        f"both {beside[0].name} and the longer {longest[0].name} were taken for "
                        "signals; --column chooses"
                    )
                    chosen += beside
        return chosen

    def _choose(self, columns: list[Column], asked: list[Column]) -> None:
        by_length = defaultdict(list)
        for column in columns:
            if column.values is not None:
                by_length[len(column.values)].append(column)
        if not by_length:
            raise NoSignalError("it holds no series of numbers")
        numbers = {column.number for column in asked or self._default(columns)}
        for role, column in self.roles.items():
            if not any(one.number in numbers for one in by_length.get(len(column.cells), [])):
                raise ValueError(f"--{role} needs a number a sample, and {column.label} has not")
        for is_complex, length in product([False, True], sorted(by_length, reverse=True)):
            own = [column for column in by_length[length] if column.number in numbers]
            if own := [one for one in own if (one.number in self.complex) == is_complex]:
                self._add_parts(by_length[length], own)
        self.notes += keep_marks(self.parts, self.options)
        others = [c.label for c in columns if c.number not in numbers and "@" not in c.name]
        self.notes += [f"left alone: {listed(others)}"] if others else []
        for name in dict.fromkeys(self.owners[number][0] for number in sorted(numbers)):
            if (shape := self.values[name].shape) and max(shape) < math.prod(shape):
                where = f"time runs along axis {self.axes[name]} (--axis changes that)"
                self.notes += [f"{name} has shape {shape}: {where}"] * (len(self.notes) < 4)

    def _add_parts(self, columns: list[Column], wanted: list[Column]) -> None:
        """Of those ``wanted`` among ``columns`` of one length."""
        numbers = {column.number for column in wanted}
        places = [str(k) for k, one in enumerate(columns) if one.number in numbers]
        options = replace(self.options, columns=places)
        for role, column in self.roles.items():
            place: Any = {role: str(columns.index(column)) if column in columns else None}
            options = replace(options, **place)
        choice = choose(local := _by_leaves(columns), options)
        bars = {
            columns[place].number: pairing.bars(columns[pairing.number])
            for place, pairing in pair_bars(local, choice.columns, options).items()
        }
        self.warnings += choice.warnings
        rates = defaultdict(list)
        for column in wanted:
            rates[self._rate(self.owners[column.number][0]) or choice.rate].append(column)
        for rate, alike in rates.items():
            signals = np.stack([self.complex.get(one.number, one.cells) for one in alike])
            names, dtype = [column.label for column in alike], float_dtype(signals.dtype)
            axes, own = [choice.axis] * len(alike), [bars.get(one.number) for one in alike]
            self.parts.append(Part(signals, names, dtype, rate, axes, own))
            self.chosen.append(alike)

    def _rate(self, name: str) -> float | None:
        """The nearest number so named: an attribute of its own, beside it, or further up."""
        found = []
        for other, value in self.values.items():
            leaf = _leaf(other)
            named = re.sub("[ _]", "", leaf.casefold()) in RATE_NAMES
            if named and is_real(value) and value.size == 1 and 0 < value.item() < math.inf:
                folder = other[: -len(leaf)].replace("@", "/").lstrip("/")
                folder = folder.removesuffix("starting_time/")  # as in NWB
                if f"{name}/".startswith(folder):
                    found.append((len(folder), float(value.item())))
        return max(found)[1] if found else None

    def results(self, results: list[Samples]) -> dict[str, np.ndarray]:
        """The arrays that have changed, as floats."""
        changed: dict[str, np.ndarray] = {}
        for columns, result in zip(self.chosen, results, strict=True):
            for column, values in zip(columns, whole(result), strict=True):
                name, row = self.owners[column.number]
                if name not in changed:
                    changed[name] = self.values[name].astype(float_dtype(self.values[name].dtype))
                view = np.moveaxis(changed[name], self.axes[name], -1)[None]
                view[np.unravel_index(row, view.shape[:-1])] = values
        return changed


def _by_leaves(columns: list[Column]) -> list[Column]:
    """Numbered anew, to be judged by the ends of their paths."""
    return [Column(place, _leaf(one.name), one.values) for place, one in enumerate(columns)]


def _is_signal(column: Column) -> bool:
    """Long enough, and neither a label nor a list of times."""
    if column.values is None or len(column.values) < FEWEST_SAMPLES or is_label(column):
        return False
    steps = np.diff(column.values.astype(float))
    return bool(np.any(steps > 0) and np.any(steps < 0))


def _has_few_levels(values: np.ndarray) -> bool:
    return np.array_equal(values, values.round()) and 4 * len(np.unique(values)) <= len(values)


def _leaf(name: str) -> str:
    return re.split(r"[./@]", name)[-1]


def _pattern(name: str) -> str:
    return re.sub(r"(?<=[({])\d+|(?<=sweep|trial|epoch)_?\d+|\d+(?=/)", "#", name)
