"""NPY and NPZ files."""

import io
import math
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.format import open_memmap

from ..support.samples import Samples, float_dtype
from .archive import archive_contents, write_archive
from .arrays import Arrays
from .layout import image_doubts
from .meaning.columns import Column
from .meaning.marks import keep_marks
from .meaning.roles import Choice, choose
from .output import Contents, Output
from .recording import Options, Part, Recording, as_stored, blocks, check_size, damage, finer_dtype
from .variables import MOST_COLUMNS, axis_doubts, time_axis

VALUES = "its values"


class OnDisk:
    """An NPY file as ``(signals, N)``. It is mapped anew for each access, so no pages pile up."""

    def __init__(self, path: Path, axis: int = -1, rows: list[int] | None = None) -> None:
        self.path, self.axis = path, axis
        *batch, length = self._map("r").shape
        self.batch = batch
        self.rows = np.arange(math.prod(batch)) if rows is None else np.array(rows)
        self.shape = len(self.rows), length

    @classmethod
    def create(
        cls, path: Path, shape: tuple[int, ...], dtype: np.dtype, axis: int = -1
    ) -> "OnDisk":
        size = open_memmap(path, "w+", dtype, shape).nbytes
        with path.open("r+b") as file:  # a full disk must fail here, not as a fault in the map
            file.seek(-size, 2)
            for start in range(0, size, 1 << 24):
                file.write(bytes(min(1 << 24, size - start)))
        return cls(path, axis)

    def _map(self, mode: Any) -> np.ndarray:
        return np.moveaxis(np.load(self.path, mmap_mode=mode), self.axis, -1)[None]

    def _index(self, index: tuple[slice, slice]) -> tuple[Any, ...]:
        return *np.unravel_index(self.rows[index[0]], self.batch), index[1]

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        return np.asarray(self._map("r")[self._index(index)])

    def __setitem__(self, index: tuple[slice, slice], values: np.ndarray) -> None:
        self._map("r+")[self._index(index)] = values


def read_npy(path: Path, options: Options) -> Recording:
    with damage("NPY"):
        array = np.load(path, mmap_mode="r")
    shape, dtype = array.shape, array.dtype
    if dtype.kind not in "fiub":
        what = "complex" if dtype.kind == "c" else f"of dtype {dtype}"
        raise ValueError(f"the array is {what}; save real numbers, one signal to a row")
    if array.size == 0 or not shape:
        raise ValueError(f"the array has shape {shape}; a signal needs at least one sample")
    axis = time_axis(array, options.axis, MOST_COLUMNS)
    everything = OnDisk(path, axis)
    count, length = everything.shape
    if length == 1 < count:
        raise ValueError(
            f"shape {shape} would be signals of one sample; name time's axis with --axis"
        )
    as_columns = len(shape) == 2 and axis == 0
    noun = "column" if as_columns else "row"
    choice, rows = Choice([], None, None, [], []), list(range(count))
    if options.columns or (as_columns and 1 < count <= MOST_COLUMNS):
        heads = everything[0:count, 0 : (1 << 21) // count]
        columns = [Column(row, values=values) for row, values in enumerate(heads)]
        choice = choose(columns, options.columns)
        rows = [column.number for column in choice.columns]
    if count > 1:
        choice.notes.insert(0, f"shape {shape}: time runs along axis {axis} (--axis changes that)")
    if options.axis is None:
        choice.warnings += image_doubts({"it": array}) or axis_doubts("the array", array, axis)
    losses = []
    if options.columns and len(rows) < count:  # those that are asked for are taken out
        shape = (length,) if len(rows) == 1 else (len(rows), length)[:: -1 if as_columns else 1]
        axis, losses = 0 if as_columns else -1, [f"the {noun}s that --column does not name"]

    def write(results: list[Samples], output: Output) -> None:
        if losses or rows == list(range(count)):
            write_npy(results[0], output, shape, axis)
            return
        kinds = {finer_dtype(block) for _, block in blocks(everything)}
        kind = dtype if dtype in kinds else kinds.pop()

        def merged(start: int, block: np.ndarray) -> tuple[int, np.ndarray]:
            block, new = (
                block.astype(kind),
                results[0][0 : len(rows), start : start + block.shape[1]],
            )
            block[rows] = as_stored(new, block[rows])[0]
            return start, block

        _write_blocks(starmap(merged, blocks(everything)), output, shape, kind, axis)

    names = [f"{noun} {row}" for row in rows] if count > 1 else ["signal"]
    drawn = choice.axis if choice.axis and len(choice.axis[1]) == length else None
    part = Part(OnDisk(path, everything.axis, rows), names, float_dtype(dtype), axis=drawn)
    choice.notes += keep_marks([part]) if as_columns and count <= MOST_COLUMNS else []
    recording = Recording(path, [part], write, choice.notes, choice.warnings, losses)
    return replace(recording, contents=partial(npy_contents, axis=axis))


def npy_contents(path: Path, axis: int = -1) -> Contents:
    return ((VALUES, block) for _, block in blocks(OnDisk(path, axis)))


def write_npy(
    denoised: Samples, output: Output, shape: tuple[int, ...] | None = None, axis: int = -1
) -> None:
    count, length = denoised.shape
    shape = shape or ((length,) if count == 1 else (count, length))
    _write_blocks(blocks(denoised), output, shape, denoised[0:1, 0:1].dtype, axis)


def _write_blocks(
    pieces: Iterable[tuple[int, np.ndarray]],
    output: Output,
    shape: tuple[int, ...],
    dtype: np.dtype,
    axis: int,
) -> None:
    out = OnDisk.create(output.path, shape, dtype, axis)
    for start, block in pieces:
        out[0 : len(block), start : start + block.shape[1]] = block
        output.expected.add(VALUES, block)


def read_npz(path: Path, options: Options) -> Recording:
    return open_npz(path).recording(options, MOST_COLUMNS)


def open_npz(path: Path) -> Arrays:
    with damage("NPZ"), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if not all(member.filename.endswith(".npy") for member in members):
        raise ValueError("it is a ZIP archive, which is not read; unpack it, or name it .xlsx")
    check_size(sum(member.file_size for member in members), "NPZ")
    with damage("NPZ"), np.load(path) as loaded:
        arrays = dict(loaded)
    return Arrays(path, arrays, partial(write_npz, path), archive_contents)


def write_npz(source: Path | None, arrays: dict[str, np.ndarray], output: Output) -> None:
    """Any other arrays of ``source`` are copied."""
    members = {}
    for name, value in arrays.items():
        np.save(data := io.BytesIO(), value, allow_pickle=False)
        members[f"{name}.npy"] = data.getvalue()
    write_archive(source, members, output)
