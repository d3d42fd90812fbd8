"""The signals in a file of named arrays. They are read whole."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..support.samples import Samples, float_dtype
from .arrays import Array, ArrayFile
from .layout import image_doubts
from .output import Output
from .recording import (
    MOST_BYTES,
    Options,
    Recording,
    about_clipping,
    as_stored,
    check_size,
    finer_dtype,
    listed,
)
from .variables import MOST_COLUMNS, Variables


def read_signals(file: ArrayFile, options: Options) -> Recording:
    with file:
        stored = {name: file.read(name) for name in _needed(file, options.columns)}
    values = file.members | {name: _with_gaps(stored[name], file.arrays[name]) for name in stored}
    most_columns = math.inf if file.matlab else MOST_COLUMNS
    found = Variables(values, options, most_columns, file.nested)
    # An axis may tell the rate, but is no signal unless it is asked for.
    auxiliary = {name for name in stored if file.arrays[name].is_auxiliary}
    while not options.columns and (taken := auxiliary & found.taken.keys()):
        values |= dict.fromkeys(taken)
        found = Variables(values, options, most_columns, file.nested)
    if options.axis is None:
        found.warnings += image_doubts(found.taken, file.matlab)

    def keeps_type(name: str) -> bool:
        return file.keeps_types or finer_dtype(stored[name]).kind in "iu"

    def write(results: list[Samples], output: Output) -> list[str]:
        rounded, retyped, clipped = list[str](), list[str](), 0
        with file.writing(output) as put:
            for name, new in found.results(results).items():
                old = stored[name]
                if keeps_type(name):
                    marks = () if options.derivative else file.arrays[name].marks
                    new, count = _as_before(new, old, marks)
                    clipped += count
                if old.dtype.kind in "iu":
                    (retyped if new.dtype.kind == "f" else rounded).append(name)
                put(name, (), new)
        notes = {
            "now floating point, to hold the finer values": retyped,
            "rounded to whole numbers, to keep their type": rounded,
        }
        lines = [f"{note}: {listed(names)}" for note, names in notes.items() if names]
        return lines + about_clipping(clipped)

    notes = found.notes + file.notes
    rounds = any(
        file.arrays[name].is_lossy or (keeps_type(name) and stored[name].dtype.kind in "iu")
        for name in found.taken
    )
    recording = Recording(file.path, found.parts, write, notes, found.warnings, rounds=rounds)
    return replace(recording, contents=file.contents)


def _needed(file: ArrayFile, columns: Sequence[str]) -> list[str]:
    """The arrays of numbers. Beside those that are asked for, a vast one is not needed.

    Nor is a vast complex one beside real ones.
    """
    arrays = {name: one for name, one in file.arrays.items() if one.dtype.kind in "fiuc"}
    sizes = {name: _bytes_in_memory(one) for name, one in arrays.items()}
    asked = {item.lstrip("/").replace("/", ".") for item in columns}
    has_real = any(one.is_real and math.prod(one.shape) > 1 for one in arrays.values())
    for name in sorted(sizes, key=lambda name: (arrays[name].is_real, -sizes[name])):
        if sum(sizes.values()) <= MOST_BYTES:
            break
        is_asked = asked & {name.replace("/", "."), name.replace(".", "/").rpartition("/")[2]}
        if not is_asked and (asked or (has_real and not arrays[name].is_real)):
            del sizes[name]
    check_size(sum(sizes.values()), file.kind)
    return [name for name in sizes if file.arrays[name].is_written]


def _bytes_in_memory(array: Array) -> int:
    """There a value becomes a float."""
    return max(max(4, array.dtype.itemsize) * math.prod(array.shape), array.chunk_bytes)


def _with_gaps(values: np.ndarray, array: Array) -> np.ndarray:
    if array.marks and (gaps := np.isin(values, array.marks)).any():
        return np.where(gaps, np.nan, values.astype(float_dtype(values.dtype)))
    return values


def _as_before(new: np.ndarray, old: np.ndarray, marks: Sequence[Any]) -> tuple[np.ndarray, int]:
    """In the old type, with the old marks of no data and no new ones; and how many were clipped."""
    new, clipped = as_stored(np.where(np.isnan(new), old, new), old)
    if marks:
        kept = np.isin(old, marks) | np.isin(new, marks)
        new[kept] = old[kept]
    return new, clipped
