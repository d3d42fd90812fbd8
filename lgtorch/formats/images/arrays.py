"""The images in a file of named arrays, frame by frame. They keep their types."""

from collections.abc import Iterator
from dataclasses import replace

from ..arrays import Array, ArrayFile
from ..layout import Layout
from ..meaning.columns import Column, find
from ..output import Output
from ..recording import NoSignalError, Options, check_size, listed
from .frames import Frame, Picture
from .stored import Frames, ImageArray

SMALLEST = 16  # pixels a side; a smaller array beside a larger one holds settings or a table


def read_images(file: ArrayFile, options: Options) -> Picture:
    frames = Frames(_chosen(file, options))

    def frame(index: int) -> Frame:
        array, place = frames[index]
        return array.as_frame(file.read(array.name, place))

    def write(new: Iterator[Frame], output: Output) -> list[str]:
        with file.writing(output) as put:
            for index, one in enumerate(new):
                array, place = frames[index]
                put(array.name, place, array.as_stored(one))
        return []

    notes = [
        f"{array.name or 'it'} has shape {array.layout.shape}: rows and columns are axes "
        f"{array.layout.inner[0]} and {array.layout.inner[1]} (--axis names one that counts frames)"
        for array in frames.arrays[:4]
        if len(array.layout.shape) > 2
    ]
    taken = {array.name for array in frames.arrays}
    if others := [name for name in file.arrays if name not in taken]:
        notes.append(f"left alone: {listed(others)}")
    pairs = zip(frames.stacks, frames.arrays, strict=True)
    stacks = [replace(one, depth=array.layout.among_frames(options.axis)) for one, array in pairs]
    picture = Picture(file.path, stacks, frame, write, file.contents, close=file.close)
    picture.notes = notes + file.notes
    return picture


def _chosen(file: ArrayFile, options: Options) -> list[ImageArray]:
    """Those that are asked for, or all that can be images."""
    layouts = {
        name: _layout(array, file.matlab, options.axis)
        for name, array in file.arrays.items()
        if _may_be_image(array) and (options.columns or not array.is_auxiliary)
    }
    if not layouts:
        raise NoSignalError("it holds no array of real numbers with rows and columns")
    columns = [
        Column(number, name, None, [f"/{name}", name.replace("/", "."), name.split("/")[-1]])
        for number, name in enumerate(layouts)
    ]
    large = [name for name, one in layouts.items() if min(one.sides, default=0) >= SMALLEST]
    declared = [name for name in layouts if file.arrays[name].axes]
    asked = [column.name for column in find(columns, options.columns)]
    chosen = []
    for name in asked or declared or large or layouts:
        array, layout = file.arrays[name], layouts[name]
        check_size(array.chunk_bytes, f"a chunk of {file.kind}")
        axes = "".join(letter for k, letter in enumerate(array.axes) if k not in layout.inner)
        chosen.append(ImageArray(name, layout, array.dtype, axes, array.marks))
    return chosen


def _may_be_image(array: Array) -> bool:
    has_sides = sum(size > 1 for size in array.shape) > 1
    return has_sides and array.is_real and array.is_written and not array.is_field


def _layout(array: Array, matlab: bool, axis: int | None) -> Layout:
    if axis is None and "Y" in array.axes and "X" in array.axes:
        return Layout(array.shape, tuple(sorted(map(array.axes.index, "YX"))))
    return Layout.of(array.shape, matlab, axis if len(array.shape) > 2 else None)
