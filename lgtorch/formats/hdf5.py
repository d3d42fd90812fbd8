"""HDF5, and MAT v7.3, which is HDF5."""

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
from .arrays import Array, StoredFile
from .chunks import Opener, Place
from .netcdf import coordinates_of, marks_of
from .output import Contents, Output
from .recording import damage, listed

CHUNK_CACHE = {"rdcc_nbytes": 1 << 28, "rdcc_nslots": 100_003}  # a chunk may span many frames


class Hdf5File(StoredFile):
    """Its arrays are the datasets of numbers, and the fields of those that are tables."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as start:
            self.matlab = start.read(6) == b"MATLAB"
        super().__init__(path, "MAT v7.3" if self.matlab else "HDF5")
        self.cache_bytes = CHUNK_CACHE["rdcc_nbytes"]
        with damage(self.kind), _opened(path) as file:
            found, self.members, outside = _survey(file, self.matlab)
            self._places = {name: (one.name, field) for name, (one, field) in found.items()}
            axes = {own for one, _ in found.values() for own in coordinates_of(one.name, one.attrs)}
            for name, (dataset, field) in found.items():
                view = _Dataset(dataset, field, self.matlab)
                self.arrays[name] = Array(
                    view.shape,
                    view.dtype,
                    view.ordered(dataset.chunks or ()),
                    marks=() if field else marks_of(dataset.attrs, view.dtype),
                    is_auxiliary=dataset.is_scale or dataset.name in axes,
                    is_field=bool(field),
                    is_lossy=dataset.scaleoffset is not None,
                    is_written=bool(dataset.id.get_storage_size()),
                )
        if outside:
            self.notes.append(f"not followed, as they lead to other files: {listed(outside)}")

    @contextmanager
    def opened(self, path: Path) -> Iterator[Opener]:
        with _opened(path) as file:
            yield lambda name: self._dataset(file, name)

    @contextmanager
    def copied(self, output: Output) -> Iterator[Opener]:
        shutil.copyfile(self.path, output.path)
        with DeferringFile(output.path, "r+") as raw, h5py.File(raw, "r+", **CHUNK_CACHE) as copy:
            yield lambda name: self._dataset(copy, name, raw)

    def structure(self, path: Path) -> Contents:
        with _opened(path) as file:
            for name, item in _items(file):
                form = (item.shape, item.dtype) if isinstance(item, h5py.Dataset) else None
                yield "its groups, datasets and attributes", (name, form, list(item.attrs))

    def _dataset(self, file: h5py.File, name: str, raw: DeferringFile | None = None) -> "_Dataset":
        inner, field = self._places[name]
        return _Dataset(file[inner], field, self.matlab, raw)


class _Dataset:
    """A dataset, or all of one of its fields. MATLAB's have their axes in reverse."""

    def __init__(
        self,
        dataset: h5py.Dataset,
        field: str | None,
        matlab: bool,
        raw: DeferringFile | None = None,
    ) -> None:
        self.dataset, self.field, self.matlab, self.raw = dataset, field, matlab, raw
        dtype = dataset.dtype[field] if field else dataset.dtype
        self.shape, self.dtype = self.ordered(dataset.shape + dtype.shape), dtype.base
        self.is_paired = matlab and _is_pair(dtype)
        if self.is_paired:
            self.dtype = np.result_type(dtype["real"], np.complex64)

    def ordered(self, items: tuple[Any, ...]) -> tuple[Any, ...]:
        return items[::-1] if self.matlab else items

    def _index(self, place: Place) -> Any:
        if self.matlab and place:
            place += (slice(None),) * (len(self.shape) - len(place))
        return self.field or self.ordered(place)

    def __getitem__(self, place: Place) -> np.ndarray:
        values = np.asarray(self.dataset[self._index(place)])
        if self.is_paired:
            pairs, values = values, values["real"].astype(self.dtype)
            values.imag = pairs["imag"]
        return values.T if self.matlab else values

    def __setitem__(self, place: Place, values: np.ndarray) -> None:
        if self.is_paired:
            values = np.rec.fromarrays([values.real, values.imag], dtype=self.dataset.dtype)
        self.dataset[self._index(place)] = values.T if self.matlab else values
        if self.raw and self.raw.error:
            raise self.raw.error


def _opened(path: Path) -> h5py.File:
    return h5py.File(path, "r", locking=False, **CHUNK_CACHE)


def _items(file: h5py.File) -> list[tuple[str, Any]]:
    items: list[tuple[str, Any]] = [("", file)]
    file.visititems(lambda *item: items.append(item))  # it follows hard links alone
    return items


def _survey(
    file: h5py.File, matlab: bool
) -> tuple[dict[str, tuple[h5py.Dataset, str | None]], dict[str, Any], list[str]]:
    """Datasets and fields of numbers; all else by name, with attributes; and what leads out."""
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
                if matlab and _is_pair(item.dtype):
                    datasets[name] = item, None
                    continue
                for field in item.dtype.names or [None]:
                    dtype = (item.dtype[field] if field else item.dtype).base
                    if dtype.kind in ("fiu" if field else "fiuc") and not h5py.check_enum_dtype(
                        dtype
                    ):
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
    """MATLAB keeps text, logicals, sparse matrices and objects as numbers too."""
    if not matlab:
        return True
    kind = dataset.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    numeric = kind.startswith(("double", "single", "int", "uint"))
    is_table = dataset.dtype.names and not _is_pair(dataset.dtype)
    return numeric and not is_table and "MATLAB_empty" not in dataset.attrs


def _is_pair(dtype: np.dtype) -> bool:
    """MATLAB's complex floats."""
    return dtype.names == ("real", "imag") and dtype["real"].kind == "f"
