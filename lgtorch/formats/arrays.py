"""Files of named arrays, of which a slice can be read and written: NPY, NPZ, MAT, HDF5 and Zarr.

They know nothing of signals or images. ``array_signals`` and ``images.arrays`` read those in them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .chunks import ChunkedAccess, Opener, Place
from .output import Contents, Output
from .recording import damage

Write = Callable[[str, Place, np.ndarray], None]


@dataclass(frozen=True)
class Array:
    """What a file says of one of its arrays."""

    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] = ()
    axes: str = ""  # a letter for each, as in TCZYX
    marks: tuple[Any, ...] = ()  # the values that stand for no data
    is_auxiliary: bool = False  # the coordinates or the labels of another
    is_field: bool = False  # a column of a table
    is_lossy: bool = False
    is_written: bool = True  # and else its room was only reserved

    @property
    def is_real(self) -> bool:
        return self.dtype.kind in "fiu"

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.chunks or [0]) * self.dtype.itemsize


class ArrayFile(ExitStack, ABC):
    """An open file. ``members`` names all that it holds, in its order.

    A member's value is ``None``, unless it is a numeric attribute, named as in ``run/ecg@rate``.
    """

    matlab = False  # rows and columns are the first axes, and a signal is a column
    nested = False  # a dot in a name leads into a struct
    keeps_types = False  # an array cannot be given another dtype
    holds_images = False  # by its own metadata

    def __init__(self, path: Path, kind: str) -> None:
        super().__init__()
        self.path, self.kind = path, kind
        self.members: dict[str, np.ndarray | None] = {}
        self.arrays: dict[str, Array] = {}
        self.notes: list[str] = []

    @abstractmethod
    def read(self, name: str, place: Place = ()) -> np.ndarray: ...

    @abstractmethod
    def writing(self, output: Output) -> AbstractContextManager[Write]:
        """The output as a copy of the file, and ``write(name, place, values)`` to change it."""

    @abstractmethod
    def contents(self, path: Path) -> Contents:
        """Of this file, or of the one that was written."""


class LoadedFile(ArrayFile):
    """Read and written whole. ``save(changed, output)`` writes it with some new arrays."""

    def __init__(
        self,
        path: Path,
        kind: str,
        values: dict[str, Any],
        save: Callable[[dict[str, np.ndarray], Output], None],
        contents: Callable[[Path], Contents],
    ) -> None:
        super().__init__(path, kind)
        self._values, self._save, self._contents = values, save, contents
        self.members, self.matlab = dict.fromkeys(values), kind.startswith("MAT")
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                self.arrays[name] = Array(value.shape, value.dtype)

    def read(self, name: str, place: Place = ()) -> np.ndarray:
        return np.asarray(self._values[name][place])

    @contextmanager
    def writing(self, output: Output) -> Iterator[Write]:
        changed: dict[str, np.ndarray] = {}

        def write(name: str, place: Place, values: np.ndarray) -> None:
            if not place:
                changed[name] = values
                return
            if name not in changed:
                changed[name] = self._values[name].copy("K")
            changed[name][place] = values

        yield write
        self._save(changed, output)

    def contents(self, path: Path) -> Contents:
        return self._contents(path)


class StoredFile(ArrayFile):
    """Its arrays stay on the disk. The result is a copy of its bytes, with some slices replaced."""

    keeps_types = True
    cache_bytes = 0  # of chunks that its library keeps unpacked

    def __init__(self, path: Path, kind: str) -> None:
        super().__init__(path, kind)
        self._reading: ChunkedAccess | None = None
        self._written: list[tuple[str, Place]] = []

    @abstractmethod
    def opened(self, path: Path) -> AbstractContextManager[Opener]:
        """This file or its copy, to read."""

    @abstractmethod
    def copied(self, output: Output) -> AbstractContextManager[Opener]:
        """A new copy, to write to."""

    @abstractmethod
    def structure(self, path: Path) -> Contents:
        """All but the values of its arrays, which were copied as bytes, and may be vast."""

    def read(self, name: str, place: Place = ()) -> np.ndarray:
        with damage(self.kind):
            if self._reading is None:
                self._reading = self.enter_context(self._access(self.opened(self.path)))
            return self._reading.read(name, place)

    @contextmanager
    def writing(self, output: Output) -> Iterator[Write]:
        self._written = []
        with self._access(self.copied(output)) as access:

            def write(name: str, place: Place, values: np.ndarray) -> None:
                access.write(name, place, values)
                output.expected.add(*self._piece(name, values))
                self._written.append((name, place))

            yield write

    def contents(self, path: Path) -> Contents:
        yield from self.structure(path)
        if path != self.path:
            with self._access(self.opened(path)) as access:
                for name, place in self._written:
                    yield self._piece(name, access.read(name, place))

    @contextmanager
    def _access(self, opening: AbstractContextManager[Opener]) -> Iterator[ChunkedAccess]:
        chunks = {name: array.chunks for name, array in self.arrays.items()}
        with opening as opener, ChunkedAccess(opener, chunks, self.cache_bytes) as access:
            yield access

    def _piece(self, name: str, values: np.ndarray) -> tuple[str, Any]:
        return name or "its values", values.shape if self.arrays[name].is_lossy else values
