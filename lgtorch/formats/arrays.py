"""NPY, NPZ and MAT files."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.format import open_memmap

from ..samples import Samples, float_dtype
from .columns import Column, choose, sampling_rate
from .recording import Options, Recording, blocks, check_size

MOST_BYTES = 2 << 30  # NPZ and MAT files are read whole
# A last axis up to this long holds channels, not time, if the first is longer.
MOST_COLUMNS = 16
RATE_NAMES = ("fs", "sr", "srate", "sfreq", "rate", "samplerate", "samplingrate")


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


@contextmanager
def _damage(kind: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # these readers raise many kinds of error for a damaged file
        objects = "pickle" in str(error) or "Python objects" in str(error)
        cause = "it holds Python objects, which are not safe to open" if objects else error
        raise ValueError(f"cannot read it as {kind}: {cause}") from error


def _time_axis(shape: tuple[int, ...], chosen: int | None, most_columns: float) -> int:
    if chosen is None:
        return 0 if len(shape) == 2 and shape[0] > shape[1] <= most_columns else len(shape) - 1
    if not -len(shape) <= chosen < len(shape):
        raise ValueError(f"--axis {chosen} does not exist in an array of shape {shape}")
    return chosen % len(shape)


def read_npy(path: Path, options: Options) -> Recording:
    with _damage("NPY"):
        array = np.load(path, mmap_mode="r")
    shape, dtype = array.shape, array.dtype
    if dtype.kind not in "fiub":
        what = "complex" if dtype.kind == "c" else f"of dtype {dtype}"
        raise ValueError(f"the array is {what}; save real numbers, one signal to a row")
    if array.size == 0 or not shape:
        raise ValueError(f"the array has shape {shape}; a signal needs at least one sample")
    axis = _time_axis(shape, options.axis, MOST_COLUMNS)
    everything = OnDisk(path, axis)
    count, length = everything.shape
    if length == 1 < count:
        raise ValueError(
            f"shape {shape} would be signals of one sample; name time's axis with --axis"
        )
    as_columns = len(shape) == 2 and axis == 0
    noun = "column" if as_columns else "row"
    notes: list[str] = []
    warnings: list[str] = []
    rows = list(range(count))
    if options.columns or (as_columns and 1 < count <= MOST_COLUMNS):
        heads = everything[0:count, 0 : (1 << 21) // count]
        columns = [Column(row, values=values) for row, values in enumerate(heads)]
        chosen, notes, warnings = choose(columns, options.columns)
        rows = [column.number for column in chosen]
    if count > 1:
        notes.insert(0, f"shape {shape}: time runs along axis {axis} (--axis changes that)")
    if len(rows) < count:
        shape = (length,) if len(rows) == 1 else (len(rows), length)[:: -1 if as_columns else 1]
        axis = 0 if as_columns else -1

    def write(denoised: Samples, target: Path) -> None:
        write_npy(denoised, target, shape, axis)

    names = [f"{noun} {row}" for row in rows] if count > 1 else ["signal"]
    signals = OnDisk(path, everything.axis, rows)
    return Recording(path, ".npy", signals, names, float_dtype(dtype), write, notes, warnings)


def write_npy(
    denoised: Samples, path: Path, shape: tuple[int, ...] | None = None, axis: int = -1
) -> None:
    count, length = denoised.shape
    shape = shape or ((length,) if count == 1 else (count, length))
    out = OnDisk.create(path, shape, denoised[0:1, 0:1].dtype, axis)
    for start, block in blocks(denoised):
        out[0:count, start : start + block.shape[1]] = block


def squeezed(denoised: Samples) -> np.ndarray:
    count, length = denoised.shape
    values = np.asarray(denoised[0:count, 0:length])
    return values[0] if count == 1 else values


def read_npz(path: Path, options: Options) -> Recording:
    with _damage("NPZ"), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if not all(member.filename.endswith(".npy") for member in members):
        raise ValueError("it is a ZIP archive but not an NPZ file; save a spreadsheet as CSV")
    check_size(sum(member.file_size for member in members), MOST_BYTES, "NPZ")
    with _damage("NPZ"), np.load(path) as loaded:
        variables = dict(loaded)
    return _from_variables(path, ".npz", variables, options, MOST_COLUMNS)


def read_mat(path: Path, options: Options) -> Recording:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise ValueError("it is a MAT v7.3 file; in MATLAB, save it again with '-v7'")
    with _damage("MAT v5"):
        listing = whosmat(path)
    size = sum(8 * math.prod(shape) for _, shape, kind in listing if kind != "sparse")
    check_size(max(size, path.stat().st_size), MOST_BYTES, "MAT")
    with _damage("MAT v5"):
        loaded = loadmat(path)
    variables = {}
    for name, _, kind in listing:
        # MATLAB stores whole doubles, and logicals, as small integers.
        value, dtype = loaded[name], {"double": float, "logical": bool}.get(kind)
        variables[name] = value.astype(dtype) if dtype and value.dtype.kind in "iu" else value
    return _from_variables(path, ".mat", variables, options, math.inf)


def _from_variables(
    path: Path, kind: str, variables: dict[str, Any], options: Options, most_columns: float
) -> Recording:
    """Each numeric array's rows or columns are candidates, if they are as long as the longest."""
    series = {}
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > 1:
            axis = _time_axis(value.shape, options.axis, most_columns)
            series[name] = axis, np.moveaxis(value, axis, -1).reshape(-1, value.shape[axis])
    longest = max((rows.shape[1] for _, rows in series.values()), default=0)
    places = []
    columns: list[Column] = []
    for name in variables:
        rows = series[name][1] if name in series else [None]
        for row, values in enumerate(rows):
            usable = values is not None and (options.columns or len(values) == longest)
            label = name if len(rows) == 1 else f"{name}[{row}]"
            columns.append(Column(len(columns), label, values if usable else None))
            places.append((name, row))
    wanted = []
    for item in options.columns:  # a matrix's name stands for all its signals
        whole = [str(number) for number, (name, _) in enumerate(places) if name == item]
        wanted += whole or [item]
    chosen, notes, warnings = choose(columns, wanted)
    arrays = [column.values for column in chosen if column.values is not None]
    if len({len(values) for values in arrays}) > 1:
        raise ValueError("the chosen variables differ in length; denoise them one at a time")
    signals = np.stack(arrays)

    def write(denoised: Samples, target: Path) -> None:
        changed = dict(variables)
        for name in {places[column.number][0] for column in chosen}:
            changed[name] = variables[name].astype(float_dtype(variables[name].dtype))
        for column, values in zip(chosen, np.atleast_2d(squeezed(denoised)), strict=True):
            name, row = places[column.number]
            view = np.moveaxis(changed[name], series[name][0], -1)[None]
            view[np.unravel_index(row, view.shape[:-1])] = values
        write_variables(changed, target, kind)

    names = [column.label for column in chosen]
    dtype, rate = float_dtype(signals.dtype), _stated_rate(variables) or sampling_rate(columns)
    return Recording(path, kind, signals, names, dtype, write, notes, warnings, rate)


def _stated_rate(variables: dict[str, Any]) -> float | None:
    for name, value in variables.items():
        named = name.casefold().replace("_", "") in RATE_NAMES and isinstance(value, np.ndarray)
        if named and value.size == 1 and value.dtype.kind in "fiu" and 0 < value.item() < math.inf:
            return float(value.item())
    return None


def write_variables(variables: dict[str, Any], path: Path, kind: str) -> None:
    if kind == ".npz":
        with zipfile.ZipFile(path, "w") as archive:  # np.savez would trip on a name like "file"
            for name, value in variables.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, value, allow_pickle=False)
        return
    from scipy.io import savemat
    from scipy.io.matlab import MatWriteError

    try:
        savemat(path, variables, appendmat=False, long_field_names=True, oned_as="column")
    except (MatWriteError, TypeError) as error:
        raise ValueError(
            f"cannot write every variable back ({error}); write .npy instead"
        ) from None
