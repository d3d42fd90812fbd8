"""NPY and NPZ files."""

import io
import shutil
import zipfile
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import starmap
from pathlib import Path

import numpy as np

from ..support.samples import Samples, float_dtype
from .archive import archive_contents, write_archive
from .arrays import Array, LoadedFile, StoredFile
from .chunks import Opener
from .layout import image_doubts
from .mapped import Mapped, OnDisk
from .meaning.bars import pair_bars
from .meaning.columns import Column
from .meaning.marks import keep_marks
from .meaning.roles import Choice, choose
from .output import Contents, Output, file_bytes
from .recording import (
    NO_DERIVATIVE,
    Bars,
    Options,
    Part,
    Recording,
    as_real,
    as_stored,
    blocks,
    check_size,
    damage,
    finer_dtype,
)
from .variables import MOST_COLUMNS, axis_doubts, time_axis

VALUES = "its values"
MOST_JUDGED = 1 << 21  # values


class NpyFile(StoredFile):
    """One array, which has no name."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "NPY")
        with damage("NPY"):
            array = np.load(path, mmap_mode="r")
        self.members[""], self.arrays[""] = None, Array(array.shape, array.dtype)
        self.span = array.offset, array.nbytes

    def opened(self, path: Path) -> AbstractContextManager[Opener]:
        return nullcontext(lambda _: Mapped(path, "r"))

    def copied(self, output: Output) -> AbstractContextManager[Opener]:
        shutil.copyfile(self.path, output.path)
        return nullcontext(lambda _: Mapped(output.path, "r+"))

    def structure(self, path: Path) -> Contents:
        return file_bytes(path, [self.span])


def read_npy(path: Path, options: Options) -> Recording:
    """Unlike those of other files of arrays, its signals stream."""
    with damage("NPY"):
        array = np.load(path, mmap_mode="r")
    shape, dtype = array.shape, array.dtype
    if dtype.kind not in "fiubc":
        raise ValueError(f"the array is of dtype {dtype}; save numbers, one signal to a row")
    if array.size == 0 or not shape:
        raise ValueError(f"the array has shape {shape}; a signal needs at least one sample")
    axis = time_axis(array.real, options.axis, MOST_COLUMNS)
    everything = OnDisk(path, axis)
    count, length = everything.shape
    if length == 1 < count:
        raise ValueError(
            f"shape {shape} would be signals of one sample; name time's axis with --axis"
        )
    as_columns = len(shape) == 2 and axis == 0
    noun = "column" if as_columns else "row"
    choice, rows = Choice([], None, None, [], []), list(range(count))
    bars: list[Bars | None] = []
    if options.columns or options.names_roles or (as_columns and 1 < count <= MOST_COLUMNS):
        choice, bars = _choose_rows(everything, options)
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
        if options.derivative and kind.kind in "iu":
            raise ValueError(f"cannot write {output.target}: {NO_DERIVATIVE}")

        def merged(start: int, block: np.ndarray) -> tuple[int, np.ndarray]:
            block, new = (
                block.astype(kind),
                results[0][0 : len(rows), start : start + block.shape[1]],
            )
            block[rows] = as_stored(new, block[rows])[0]
            return start, block

        _write_blocks(starmap(merged, blocks(everything)), output, shape, kind, axis)

    names = [f"{noun} {row}" for row in rows] if count > 1 else ["signal"]
    signals, axes = OnDisk(path, everything.axis, rows), [choice.axis] * len(rows)
    part = Part(signals, names, float_dtype(dtype), axes=axes, bars=bars)
    choice.notes += keep_marks([part], options) if as_columns and count <= MOST_COLUMNS else []
    recording = Recording(path, [part], write, choice.notes, choice.warnings, losses, rounds=False)
    return replace(recording, contents=partial(npy_contents, axis=axis))


def _choose_rows(everything: OnDisk, options: Options) -> tuple[Choice, list[Bars | None]]:
    """By their beginnings. Times and error bars are used only if those are the whole array."""
    count, length = everything.shape
    heads = as_real(everything[0:count, 0 : MOST_JUDGED // count])
    columns = [Column(row, values=values) for row, values in enumerate(heads)]
    if heads.shape[1] < length:
        if options.names_roles:
            raise ValueError(
                f"--errors and --times take an NPY file of up to {MOST_JUDGED:,} values; "
                "save it as NPZ"
            )
        return replace(choose(columns, replace(options, times="none")), axis=None), []
    choice = choose(columns, options)
    pairings = pair_bars(columns, choice.columns, options)
    own = (pairings.get(column.number) for column in choice.columns)
    return choice, [one.bars(columns[one.number]) if one else None for one in own]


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


def open_npz(path: Path) -> LoadedFile:
    with damage("NPZ"), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if not all(member.filename.endswith(".npy") for member in members):
        raise ValueError("it is a ZIP archive, which is not read; unpack it, or name it .xlsx")
    check_size(sum(member.file_size for member in members), "NPZ")
    with damage("NPZ"), np.load(path) as loaded:
        arrays = dict(loaded)
    return LoadedFile(path, "NPZ", arrays, partial(write_npz, path), archive_contents)


def write_npz(source: Path | None, arrays: dict[str, np.ndarray], output: Output) -> None:
    """Any other arrays of ``source`` are copied."""
    members = {}
    for name, value in arrays.items():
        np.save(data := io.BytesIO(), value, allow_pickle=False)
        members[f"{name}.npy"] = data.getvalue()
    write_archive(source, members, output)
