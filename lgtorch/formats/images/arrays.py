"""The arrays of NPY, NPZ, MAT and HDF5 files as images. They keep their types."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Arrays
from ..layout import Layout
from ..mat import open_mat, open_mat_4
from ..meaning.columns import Column, find
from ..npy import open_npz
from ..output import Contents, Output
from ..recording import NoSignalError, Options, check_size, damage, listed
from .frames import PIXELS, Frame, Picture
from .stored import Frames, Header, ImageArray, read_stored

SMALLEST = 16  # pixels a side; a smaller array beside a larger one holds settings or a table


def read_npy(path: Path, options: Options) -> Picture:
    def describe(path: Path) -> Header:
        with damage("NPY"):
            array = np.load(path, mmap_mode="r")
        if options.columns:
            raise ValueError("--column does not apply to an array of images")
        layout, turned = Layout.of(array.shape, axis=options.axis), not array.flags.c_contiguous
        found = [ImageArray("", layout, array.dtype, transposed=turned, start=array.offset)]
        return Header(found, _about_shapes(found))

    return read_stored(path, describe)


def read_npz(path: Path, options: Options) -> Picture:
    return _in_memory(open_npz(path), options, matlab=False)


def read_mat(path: Path, options: Options) -> Picture:
    return _in_memory(open_mat(path), options, matlab=True)


def read_mat_4(path: Path, options: Options) -> Picture:
    return _in_memory(open_mat_4(path), options, matlab=True)


def _in_memory(file: Arrays, options: Options, matlab: bool) -> Picture:
    real = {name: one for name, one in file.values.items() if isinstance(one, np.ndarray)}
    forms = {name: (one.shape, one.dtype) for name, one in real.items()}
    frames, notes = _chosen(forms, options, matlab)

    def frame(index: int) -> Frame:
        array, number = frames[index]
        return array.get(real[array.name], number)

    def write(new: Iterator[Frame], output: Output) -> list[str]:
        changed = {array.name: real[array.name].copy("K") for array in frames.arrays}
        for index, one in enumerate(new):
            array, number = frames[index]
            array.put(changed[array.name], number, one)
        file.save(changed, output)
        return []

    return Picture(file.path, frames.stacks, frame, write, file.contents, notes=notes)


def read_hdf5(path: Path, options: Options) -> Picture:
    from .. import hdf5

    file, matlab, kind = hdf5.opened(path)
    with ExitStack() as stack:
        stack.enter_context(file)
        with damage(kind):
            found = hdf5.survey(file, matlab)[0]
            passed_over = set() if options.columns else hdf5.coordinates(found)
            datasets = {
                name: one
                for name, (one, field) in found.items()
                if not field and name not in passed_over and one.id.get_storage_size()
            }
            marks = {name: hdf5.marks_of(one) for name, one in datasets.items()}
        step = -1 if matlab else 1
        forms = {name: (one.shape[::step], one.dtype) for name, one in datasets.items()}
        frames, notes = _chosen(forms, options, matlab)
        for place, array in enumerate(frames.arrays):
            check_size(hdf5.chunk_bytes(datasets[array.name]), f"a chunk of {kind}")
            blank = next(iter(marks[array.name]), None)
            frames.arrays[place] = replace(array, transposed=matlab, blank=blank)
        close = stack.pop_all().close
    paths = {array.name: datasets[array.name].name for array in frames.arrays}

    def frame(index: int) -> Frame:
        array, number = frames[index]
        with damage(kind):
            return array.get(datasets[array.name], number)

    def write(new: Iterator[Frame], output: Output) -> list[str]:
        with hdf5.copied(path, output) as (copy, raw):
            own = {name: copy[inner] for name, inner in paths.items()}  # each has its own cache
            for index, one in enumerate(new):
                array, number = frames[index]
                array.put(own[array.name], number, one)
                if not hdf5.is_lossy(own[array.name]):
                    output.expected.add(PIXELS, one.pixels)
                if raw.error:
                    break
        return []

    def contents(other: Path) -> Contents:
        with hdf5.opened(other)[0] as again:
            yield from hdf5.structure(again)
            own = {name: again[inner] for name, inner in paths.items()}
            for index in range(frames.count if other != path else 0):
                array, number = frames[index]
                if not hdf5.is_lossy(own[array.name]):
                    yield PIXELS, array.get(own[array.name], number).pixels

    return Picture(path, frames.stacks, frame, write, contents, notes=notes, close=close)


def _chosen(forms: Mapping[str, Any], options: Options, matlab: bool) -> tuple[Frames, list[str]]:
    """Of arrays, each a shape and a type: those that are asked for, or all that can be images."""
    layouts = {
        name: Layout.of(shape, matlab, options.axis if len(shape) > 2 else None)
        for name, (shape, dtype) in forms.items()
        if dtype.kind in "fiu" and sum(size > 1 for size in shape) > 1
    }
    columns = [
        Column(number, name, None, [f"/{name}", name.replace("/", "."), name.split("/")[-1]])
        for number, name in enumerate(layouts)
    ]
    if not columns:
        raise NoSignalError("it holds no array of real numbers with rows and columns")
    large = [name for name, one in layouts.items() if min(one.sides, default=0) >= SMALLEST]
    names = [column.name for column in find(columns, options.columns)] or large or list(layouts)
    arrays = [ImageArray(name, layouts[name], forms[name][1]) for name in names]
    others = [name for name in forms if name not in names]
    return Frames(arrays), _about_shapes(arrays) + [f"left alone: {listed(others)}"] * bool(others)


def _about_shapes(arrays: list[ImageArray]) -> list[str]:
    return [
        f"{array.name or 'it'} has shape {array.layout.shape}: rows and columns are axes "
        f"{array.layout.inner[0]} and {array.layout.inner[1]} (--axis names one that counts frames)"
        for array in arrays[:4]
        if len(array.layout.shape) > 2
    ]
