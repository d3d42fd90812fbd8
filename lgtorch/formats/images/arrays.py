"""The arrays of NPY, NPZ and MAT files as images. They keep their types."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Arrays
from ..layout import Layout
from ..mat import open_mat, open_mat_4
from ..meaning.columns import Column, find
from ..npy import open_npz
from ..output import Output
from ..recording import NoSignalError, Options, damage, listed
from .frames import Frame, Picture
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
    frames, notes = chosen(forms, options, matlab)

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


def chosen(forms: Mapping[str, Any], options: Options, matlab: bool) -> tuple[Frames, list[str]]:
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
