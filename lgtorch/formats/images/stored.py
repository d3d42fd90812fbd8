"""Files whose images are plain arrays behind a header, as in NIfTI, MRC and FITS.

A library reads the header. The result is a copy with new pixels, and goes frame by frame.
"""

import bisect
import gzip
import math
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..chunks import Place
from ..layout import Layout
from ..output import BLOCK, Contents, Output, file_bytes, is_gzipped, open_unpacked
from ..recording import MOST_BYTES, damage
from .frames import PIXELS, Frame, Picture, Stack, check_pixels


@dataclass(frozen=True)
class ImageArray:
    """``axes`` is as a ``Stack``'s; ``marks``, ``gain`` and ``offset`` are as a ``Frame``'s.

    It begins at byte ``start``. With ``flipped_sign``, it stores unsigned numbers as signed ones,
    or the other way round.
    """

    name: str
    layout: Layout
    dtype: np.dtype
    axes: str = ""
    marks: tuple[Any, ...] = ()
    gain: float = 1.0
    offset: float = 0.0
    start: int = 0
    flipped_sign: bool = False

    def __post_init__(self) -> None:
        if self.dtype.kind not in "fiu":
            raise ValueError(f"its pixels are of type {self.dtype}, and not real numbers")
        if len(self.layout.sides) < 2 or min(self.layout.shape) < 1:
            raise ValueError(f"it has shape {self.layout.shape}; an image needs rows and columns")
        check_pixels(*self.layout.sides)

    @property
    def span(self) -> tuple[int, int]:
        return self.start, math.prod(self.layout.shape) * self.dtype.itemsize

    def mapped(self, path: Path, mode: Any) -> np.ndarray:
        """Anew for each frame, so that no pages pile up."""
        return np.memmap(path, self.dtype, mode, self.start, self.layout.shape)

    def as_frame(self, stored: np.ndarray) -> Frame:
        pixels = np.atleast_3d(np.array(stored, self.dtype.newbyteorder("="), order="C"))
        pixels = flip_sign(pixels) if self.flipped_sign else pixels
        samples = pixels.shape[2]
        return Frame(pixels, samples, samples == 3, self.marks, self.gain, self.offset)

    def as_stored(self, frame: Frame) -> np.ndarray:
        pixels = frame.pixels if len(self.layout.inner) > 2 else frame.pixels[..., 0]
        return flip_sign(pixels) if self.flipped_sign else pixels


def flip_sign(values: np.ndarray) -> np.ndarray:
    """Whole numbers of the other signedness, shifted by half their range."""
    unsigned = values.view(f"u{values.itemsize}") ^ (1 << 8 * values.itemsize - 1)
    return unsigned if values.dtype.kind == "i" else unsigned.view(f"i{values.itemsize}")


class Frames:
    """The frames of several arrays, numbered through."""

    def __init__(self, arrays: list[ImageArray]) -> None:
        self.arrays, first = arrays, 0
        self.stacks: list[Stack] = []
        for array in arrays:
            self.stacks.append(Stack.starting(first, array.layout.outer, array.axes, array.name))
            first += len(self.stacks[-1].indices)
        self.count = first

    def __getitem__(self, index: int) -> tuple[ImageArray, Place]:
        """The array that has this frame, and its place there."""
        if not 0 <= index < self.count:
            raise IndexError(index)
        own = bisect.bisect(self.stacks, index, key=lambda stack: stack.indices[0]) - 1
        array = self.arrays[own]
        return array, array.layout.place(index - self.stacks[own].indices[0])


@dataclass
class Header:
    """``amend(path)`` gives what must follow new pixels, such as a checksum, by its place."""

    arrays: list[ImageArray]
    notes: list[str] = field(default_factory=list)
    amend: Callable[[Path], dict[int, bytes]] = lambda _: {}
    bottom_up: bool = False
    mosaic: bool = False


def read_stored(path: Path, describe: Callable[[Path], Header]) -> Picture:
    with ExitStack() as stack:
        header = describe(plain := stack.enter_context(_unpacked(path)))
        frames, spans = Frames(header.arrays), [array.span for array in header.arrays]
        if max(map(sum, spans)) > plain.stat().st_size:
            raise ValueError("it is cut short")
        close = stack.pop_all().close

    def frame(index: int, file: Path = plain) -> Frame:
        array, place = frames[index]
        return array.as_frame(array.mapped(file, "r")[place])

    def write(new: Iterator[Frame], output: Output) -> list[str]:
        packs, changed = output.target.suffix.lower() == ".gz", False
        copy = output.path.with_name(f"{output.path.name}.unpacked") if packs else output.path
        shutil.copyfile(plain, copy)
        for index, one in enumerate(new):
            array, place = frames[index]
            changed = changed or not np.array_equal(one.pixels, frame(index).pixels, True)
            array.mapped(copy, "r+")[place] = array.as_stored(one)
            output.expected.add(PIXELS, one.pixels)
        with copy.open("r+b") as file:
            for start, data in header.amend(copy).items() if changed else ():
                file.seek(start)
                file.write(data)
                spans.append((start, len(data)))
        if packs:
            with copy.open("rb") as file, gzip.open(output.path, "wb", 4) as packed:
                shutil.copyfileobj(file, packed, BLOCK)
        return []

    def contents(other: Path) -> Contents:
        yield from file_bytes(other, spans)
        if other != path:  # all of whose pixels are replaced
            with _unpacked(other, math.inf) as file:
                yield from ((PIXELS, frame(index, file).pixels) for index in range(frames.count))

    first = header.arrays[0]
    scaled = (first.gain, first.offset, first.marks) != (1, 0, ())
    picture = Picture(path, frames.stacks, frame, write, contents, notes=header.notes, close=close)
    peculiar = "its scale, or its value for no data" if scaled else None
    return replace(picture, peculiar=peculiar, bottom_up=header.bottom_up, mosaic=header.mosaic)


@contextmanager
def _unpacked(path: Path, limit: float = MOST_BYTES) -> Iterator[Path]:
    """A gzipped file offers no random access, so a scratch copy stands in."""
    if not is_gzipped(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain, size = Path(folder, "unpacked"), 0
        try:
            with open_unpacked(path) as packed, plain.open("wb") as file:
                while size <= limit:
                    with damage("gzip"):
                        block = packed.read(BLOCK)
                    if not block:
                        break
                    size += file.write(block)
        except OSError as error:
            raise OSError(f"cannot write an unpacked copy to {folder}: {error.strerror}") from None
        if size > limit:
            raise ValueError(
                f"it unpacks to over the limit, {limit / 2**30:g} GiB; gunzip it first"
            )
        yield plain
