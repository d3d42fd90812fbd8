"""HDF5, and MAT v7.3, which is HDF5. The result is a copy with new values in some datasets."""

import math
import re
import shutil
from collections import defaultdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..support.samples import Samples
from .recording import (
    Options,
    Output,
    Recording,
    about_clipping,
    check_size,
    damage,
    listed,
    rounded,
)
from .variables import MOST_COLUMNS, Variables


def read_hdf5(path: Path, options: Options) -> Recording:
    with path.open("rb") as start:
        matlab = start.read(6) == b"MATLAB"
    kind = "MAT v7.3" if matlab else "HDF5"
    with damage(kind):
        file = h5py.File(path, "r", locking=False)
    with file:
        with damage(kind):
            datasets, values, outside = _survey(file, matlab)
            size = sum(max(one.nbytes, _chunk_bytes(one)) for one, _ in datasets.values())
        check_size(size, kind)
        with damage(kind):
            places = {name: (one.name, field) for name, (one, field) in datasets.items()}
            for name, (dataset, field) in datasets.items():
                array = np.asarray(dataset[field] if field else dataset[()])
                values[name] = array.T if matlab else array
    found = Variables(values, options, math.inf if matlab else MOST_COLUMNS)
    if outside:
        found.notes.append(f"not followed, as they lead to other files: {listed(outside)}")

    def write(results: list[Samples], output: Output) -> list[str]:
        shutil.copyfile(path, output.path)
        whole_numbers: list[str] = []
        clipped = 0
        with h5py.File(output.path, "r+", locking=False) as copy:
            for name, new in found.results(results).items():
                (inner, field), dtype = places[name], values[name].dtype
                if dtype.kind != "f":
                    new, count = rounded(new, np.iinfo(dtype).min, np.iinfo(dtype).max)
                    whole_numbers, clipped = [*whole_numbers, name], clipped + count
                copy[inner][field or ...] = (new.T if matlab else new).astype(dtype)
        note = f"rounded to whole numbers, to keep their type: {listed(whole_numbers)}"
        return [note] * bool(whole_numbers) + about_clipping(clipped)

    return Recording(path, found.parts, write, found.notes, found.warnings)


def _survey(
    file: h5py.File, matlab: bool
) -> tuple[dict[str, tuple[h5py.Dataset, str | None]], dict[str, Any], list[str]]:
    """Real datasets and fields; all else by name, with numeric attributes; and what leads out."""
    datasets: dict[str, tuple[h5py.Dataset, str | None]] = {}
    values: dict[str, Any] = {}
    outside: list[str] = []
    items: list[tuple[str, Any]] = [("", file)]
    file.visititems(lambda *item: items.append(item))  # it follows hard links alone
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


def _chunk_bytes(dataset: h5py.Dataset) -> int:
    return math.prod(dataset.chunks or [0]) * dataset.dtype.itemsize
