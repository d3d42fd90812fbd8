"""HDF5, and MAT v7.3, which is HDF5. The result is a copy with new values in some datasets."""

import math
import posixpath
import re
import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..support.atomic import DeferringFile
from ..support.samples import Samples, float_dtype
from .arrays import taken_from
from .layout import image_doubts
from .output import Contents, Output
from .recording import (
    MOST_BYTES,
    Options,
    Recording,
    about_clipping,
    as_stored,
    check_size,
    damage,
    listed,
)
from .variables import MOST_COLUMNS, Variables

CHUNK_CACHE = {"rdcc_nbytes": 1 << 28, "rdcc_nslots": 100_003}  # a chunk may span many frames


def read_hdf5(path: Path, options: Options) -> Recording:
    file, matlab, kind = opened(path)
    with file:
        with damage(kind):
            datasets, values, outside = survey(file, matlab)
            sizes = {name: _size(*pair) for name, pair in datasets.items()}
        # Beside those that are asked for, a vast one is not needed.
        asked = {item.lstrip("/").replace("/", ".") for item in options.columns}
        for name in sorted(sizes, key=sizes.__getitem__, reverse=True):
            named = asked & {name.replace("/", "."), name.replace(".", "/").rpartition("/")[2]}
            if asked and not named and sum(sizes.values()) > MOST_BYTES:
                values[name] = None
                del sizes[name], datasets[name]
        check_size(sum(sizes.values()), kind)
        with damage(kind):
            # Room that was reserved, and never written, holds no signal.
            datasets = {name: own for name, own in datasets.items() if own[0].id.get_storage_size()}
            places = {name: (one.name, field) for name, (one, field) in datasets.items()}
            stored = {name: _read(*pair) for name, pair in datasets.items()}
            gaps = {name: _gaps(datasets[name][0], array) for name, array in stored.items()}
            axes = coordinates(datasets)
    for name, array in stored.items():
        if (missing := gaps[name]) is not None:
            array = np.where(missing, np.nan, array.astype(float_dtype(array.dtype)))
        values[name] = array.T if matlab else array
    most_columns = math.inf if matlab else MOST_COLUMNS
    touched: list[str] = []
    found = Variables(values, options, most_columns)
    # An axis may tell the rate, but is no signal unless it is asked for.
    while not asked and (taken := axes & taken_from(found).keys()):
        values, axes = values | dict.fromkeys(taken), axes - taken
        found = Variables(values, options, most_columns)
    if options.axis is None:
        found.warnings += image_doubts(taken_from(found), matlab)
    if outside:
        found.notes.append(f"not followed, as they lead to other files: {listed(outside)}")

    def write(results: list[Samples], output: Output) -> list[str]:
        changed, clipped = found.results(results), 0
        with copied(path, output) as (copy, _):
            for name, new in changed.items():
                (inner, field), old, new = places[name], stored[name], new.T if matlab else new
                new, count = as_stored(np.where(np.isnan(new), old, new), old)
                if (marks := marks_of(copy[inner])).size:
                    kept = np.isin(old, marks) | np.isin(new, marks)
                    new[kept] = old[kept]
                copy[inner][field or ...] = new
                output.expected.add(name, new.shape if is_lossy(copy[inner]) else new)
                clipped += count
        touched[:] = changed
        whole_numbers = [name for name in changed if stored[name].dtype.kind != "f"]
        note = f"rounded to whole numbers, to keep their type: {listed(whole_numbers)}"
        return [note] * bool(whole_numbers) + about_clipping(clipped)

    def contents(other: Path) -> Contents:
        with opened(other)[0] as again:
            yield from structure(again)
            for name in touched if other != path else ():
                array = _read(dataset := again[places[name][0]], places[name][1])
                yield name, array.shape if is_lossy(dataset) else array

    return Recording(path, found.parts, write, found.notes, found.warnings, contents=contents)


def opened(path: Path) -> tuple[h5py.File, bool, str]:
    """The file, whether it is MATLAB's, and the name of its kind."""
    with path.open("rb") as start:
        matlab = start.read(6) == b"MATLAB"
    with damage(kind := "MAT v7.3" if matlab else "HDF5"):
        return h5py.File(path, "r", locking=False, **CHUNK_CACHE), matlab, kind


@contextmanager
def copied(path: Path, output: Output) -> Iterator[tuple[h5py.File, DeferringFile]]:
    """The output as a copy of the file, to write to; and what lies beneath it."""
    shutil.copyfile(path, output.path)
    with DeferringFile(output.path, "r+") as raw, h5py.File(raw, "r+", **CHUNK_CACHE) as copy:
        yield copy, raw


def structure(file: h5py.File) -> Contents:
    """The values of the other datasets are not read: they were copied as bytes, and may be vast."""
    for name, item in _items(file):
        form = (item.shape, item.dtype) if isinstance(item, h5py.Dataset) else None
        yield "its groups, datasets and attributes", (name, form, list(item.attrs))


def marks_of(dataset: h5py.Dataset) -> np.ndarray:
    """The values that netCDF's attributes declare as missing."""
    names = [name for name in ("_FillValue", "missing_value") if name in dataset.attrs]
    stated = [np.ravel(dataset.attrs[name]) for name in names if not dataset.dtype.names]
    numbers = [one.astype(dataset.dtype) for one in stated if one.dtype.kind in "fiu"]
    return np.concatenate(numbers) if numbers else np.empty(0)


def is_lossy(dataset: h5py.Dataset) -> bool:
    return dataset.scaleoffset is not None


def coordinates(datasets: dict[str, tuple[h5py.Dataset, Any]]) -> set[str]:
    """The datasets that the file declares as axes: dimension scales, and netCDF's coordinates."""
    named = set()
    for dataset, _ in datasets.values():
        stated = dataset.attrs.get("coordinates", "")
        words = (stated.decode("latin-1") if isinstance(stated, bytes) else str(stated)).split()
        named |= {posixpath.join(posixpath.dirname(dataset.name), word) for word in words}
    return {name for name, (one, _) in datasets.items() if one.is_scale or one.name in named}


def _read(dataset: h5py.Dataset, field: str | None) -> np.ndarray:
    return np.asarray(dataset[field] if field else dataset[()])


def _gaps(dataset: h5py.Dataset, array: np.ndarray) -> np.ndarray | None:
    marks = marks_of(dataset)
    return gaps if marks.size and (gaps := np.isin(array, marks)).any() else None


def _size(dataset: h5py.Dataset, field: str | None) -> int:
    """In memory, where a value becomes a float."""
    each = max(4, (dataset.dtype[field] if field else dataset.dtype).itemsize)
    return max(each * dataset.size, chunk_bytes(dataset))


def chunk_bytes(dataset: h5py.Dataset) -> int:
    return math.prod(dataset.chunks or [0]) * dataset.dtype.itemsize


def _items(file: h5py.File) -> list[tuple[str, Any]]:
    items: list[tuple[str, Any]] = [("", file)]
    file.visititems(lambda *item: items.append(item))  # it follows hard links alone
    return items


def survey(
    file: h5py.File, matlab: bool
) -> tuple[dict[str, tuple[h5py.Dataset, str | None]], dict[str, Any], list[str]]:
    """Real datasets and fields; all else by name, with numeric attributes; and what leads out."""
    datasets: dict[str, tuple[h5py.Dataset, str | None]] = {}
    values: dict[str, Any] = {}
    outside: list[str] = []
    items = _items(file)
    for name, item in _matlab_items(file, items) if matlab else items:
        if re.search("(^|/)_[ip]_", name):  # what PyTables hides, such as its lookup tables
            continue
        for key in item.attrs:
            about = item.attrs.get_id(key)
            if about.dtype.kind in "fiu" and about.shape in ((), (1,)):
                values[f"{name}@{key}"] = np.asarray(item.attrs[key])
        if isinstance(item, h5py.Group):
            links = ((key, item.get(key, getlink=True)) for key in item)
            outside += [key for key, link in links if isinstance(link, h5py.ExternalLink)]
        elif isinstance(item, h5py.Dataset):
            values[name] = None
            if item.is_virtual or item.external:
                outside.append(name)
            elif item.shape is not None and _is_plain(item, matlab):
                for field in item.dtype.names or [None]:
                    dtype = (item.dtype[field] if field else item.dtype).base
                    if dtype.kind in "fiu" and not h5py.check_enum_dtype(dtype):
                        datasets[f"{name}/{field}" if field else name] = item, field
    return datasets, values, outside


def _matlab_items(file: h5py.File, items: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """By MATLAB's names. The elements of cells and struct arrays lie apart, behind references."""
    named = [(path.replace("/", "."), item) for path, item in items if not path.startswith("#")]
    unnamed = {item.id: item for path, item in items if path.startswith("#refs#/")}
    inside = defaultdict(list)
    for path, item in items:
        inside[f"/{path}".rpartition("/")[0]].append((path.rpartition("/")[2], item))
    for name, item in named:  # the list grows
        if isinstance(item, h5py.Group) and item.name.startswith("/#"):
            named += [(f"{name}.{key}", member) for key, member in inside[item.name]]
        if not isinstance(item, h5py.Dataset) or item.dtype != h5py.ref_dtype:
            continue
        if item.is_virtual or item.external or (item.size or 0) > len(items):
            continue
        owner, _, field = name.rpartition(".")
        cell = "MATLAB_class" in item.attrs
        for number, reference in enumerate(np.ravel(item[()]), 1):
            if reference and (element := unnamed.pop(file[reference].id, None)) is not None:
                label = f"{name}{{{number}}}" if cell else f"{owner}({number}).{field}"
                named.append((label, element))
    return named


def _is_plain(dataset: h5py.Dataset, matlab: bool) -> bool:
    """MATLAB keeps text, logicals, complex numbers, sparse matrices and objects as numbers too."""
    if not matlab:
        return True
    kind = dataset.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    numeric = kind.startswith(("double", "single", "int", "uint"))
    return numeric and not dataset.dtype.names and "MATLAB_empty" not in dataset.attrs
