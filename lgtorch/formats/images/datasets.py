"""The datasets of HDF5 and MAT v7.3 files as images, frame by frame."""

import itertools
import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import hdf5
from ..npy import OnDisk
from ..output import Contents, Output
from ..recording import Options, check_size, damage
from .arrays import chosen
from .frames import PIXELS, Frame, Picture
from .stored import ImageArray


class _Datasets(ExitStack):
    """Only one is open at a time, as each has a cache of its own.

    Where the chunks that a frame cuts through overflow that cache, each frame would unpack them all
    again. Such a dataset goes through a plain scratch copy.
    """

    def __init__(self, file: Any, paths: dict[str, str], writes: bool = False) -> None:
        super().__init__()
        self.file, self.paths, self.writes = file, paths, writes
        self.name: str | None = None
        self.scratch: Path | None = None

    def __call__(self, array: ImageArray) -> Any:
        if array.name != self.name:
            self.close()
            self.name, self.scratch = array.name, None
            self.dataset = self.file[self.paths[array.name]]
            chunks = (self.dataset.chunks or ())[:: -1 if array.transposed else 1]
            deep = math.prod(size for k, size in enumerate(chunks) if k not in array.layout.inner)
            frame = array.span[1] // math.prod(array.layout.outer)
            if deep > 1 and deep * frame > hdf5.CHUNK_CACHE["rdcc_nbytes"] // 2:
                self.scratch = Path(self.enter_context(tempfile.TemporaryDirectory()), "copy.npy")
                OnDisk.create(self.scratch, self.dataset.shape, self.dataset.dtype)
                if self.writes:
                    self.push(lambda error, *_: None if error else self._copy())
                else:
                    self._copy()
        return np.load(self.scratch, "r+") if self.scratch else self.dataset

    def _copy(self) -> None:
        """A row of chunks at a time."""
        assert self.scratch is not None
        sides = zip(self.dataset.shape[:-1], self.dataset.chunks, strict=False)
        steps = [[slice(at, at + step) for at in range(0, size, step)] for size, step in sides]
        for place in itertools.product(*steps):
            plain = np.load(self.scratch, "r+")
            source, target = (plain, self.dataset) if self.writes else (self.dataset, plain)
            target[place] = source[place]


def read_hdf5(path: Path, options: Options) -> Picture:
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
        frames, notes = chosen(forms, options, matlab)
        for place, array in enumerate(frames.arrays):
            check_size(hdf5.chunk_bytes(datasets[array.name]), f"a chunk of {kind}")
            frames.arrays[place] = replace(array, transposed=matlab, marks=tuple(marks[array.name]))
        paths = {name: one.name for name, one in datasets.items()}
        lossy = {name for name, one in datasets.items() if hdf5.is_lossy(one)}
        reading = stack.enter_context(_Datasets(file, paths))
        close = stack.pop_all().close

    def frame(index: int) -> Frame:
        array, number = frames[index]
        with damage(kind):
            return array.get(reading(array), number)

    def write(new: Iterator[Frame], output: Output) -> list[str]:
        with hdf5.copied(path, output) as (copy, raw), _Datasets(copy, paths, True) as writing:
            for index, one in enumerate(new):
                array, number = frames[index]
                array.put(writing(array), number, one)
                if array.name not in lossy:
                    output.expected.add(PIXELS, one.pixels)
                if raw.error:
                    raise raw.error
        return []

    def contents(other: Path) -> Contents:
        with hdf5.opened(other)[0] as again, _Datasets(again, paths) as written:
            yield from hdf5.structure(again)
            for index in range(frames.count if other != path else 0):
                array, number = frames[index]
                if array.name not in lossy:
                    yield PIXELS, array.get(written(array), number).pixels

    return Picture(path, frames.stacks, frame, write, contents, notes=notes, close=close)
