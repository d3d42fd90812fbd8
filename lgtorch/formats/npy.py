"""NPY and NPZ files."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.format import open_memmap

from ..support.samples import Samples, float_dtype
from .meaning.columns import Column
from .meaning.roles import Choice, choose
from .recording import Options, Output, Part, Recording, blocks, check_size, damage
from .variables import MOST_COLUMNS, Variables, time_axis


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
    if len(rows) < count:
        shape = (length,) if len(rows) == 1 else (len(rows), length)[:: -1 if as_columns else 1]
        axis = 0 if as_columns else -1

    def write(results: list[Samples], output: Output) -> None:
        write_npy(results[0], output.path, shape, axis)

    names = [f"{noun} {row}" for row in rows] if count > 1 else ["signal"]
    drawn = choice.axis if choice.axis and len(choice.axis[1]) == length else None
    part = Part(OnDisk(path, everything.axis, rows), names, float_dtype(dtype), axis=drawn)
    return Recording(path, [part], write, choice.notes, choice.warnings)


def write_npy(
    denoised: Samples, path: Path, shape: tuple[int, ...] | None = None, axis: int = -1
) -> None:
    count, length = denoised.shape
    shape = shape or ((length,) if count == 1 else (count, length))
    out = OnDisk.create(path, shape, denoised[0:1, 0:1].dtype, axis)
    for start, block in blocks(denoised):
        out[0:count, start : start + block.shape[1]] = block


def read_npz(path: Path, options: Options) -> Recording:
    with damage("NPZ"), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if not all(member.filename.endswith(".npy") for member in members):
        raise ValueError("it is a ZIP archive, which is not read; unpack it, or name it .xlsx")
    check_size(sum(member.file_size for member in members), "NPZ")
    with damage("NPZ"), np.load(path) as loaded:
        arrays = dict(loaded)
    found = Variables(arrays, options, MOST_COLUMNS)

    def write(results: list[Samples], output: Output) -> None:
        write_npz(arrays | found.results(results), output.path)

    return Recording(path, found.parts, write, found.notes, found.warnings)


def write_npz(arrays: dict[str, np.ndarray], path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:  # np.savez would trip on a name like "file"
        for name, value in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, value, allow_pickle=False)
