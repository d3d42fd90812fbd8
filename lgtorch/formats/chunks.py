"""Slices of arrays that are stored in chunks, without unpacking a chunk for each frame in it."""

import itertools
import math
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from .mapped import Mapped, OnDisk

Place = tuple[int | slice, ...]  # for each axis a number, or all of it; or (), for the whole array
Opener = Callable[[str], Any]  # gives a named array, which has a shape and a dtype, and is sliced
SLAB_BYTES = 1 << 27


class ChunkedAccess(ExitStack):
    """Only one array is open at a time, as each may have a cache of its own.

    A slab is all the chunks that a frame cuts through. One is held in memory, unless the library's
    cache does that. Where a slab is too large, the array goes through a plain scratch copy.
    """

    def __init__(
        self, opener: Opener, chunks: Mapping[str, tuple[int, ...]], cache_bytes: int
    ) -> None:
        super().__init__()
        self.opener, self.chunks, self.cache_bytes = opener, chunks, cache_bytes
        self.name: str | None = None
        self.region: tuple[slice, ...] | None = None
        self.changed = False

    def read(self, name: str, place: Place) -> np.ndarray:
        array, place = self._locate(name, place)
        return np.asarray(array[place])

    def write(self, name: str, place: Place, values: np.ndarray) -> None:
        array, place = self._locate(name, place)
        array[place], self.changed = values, True

    def _locate(self, name: str, place: Place) -> tuple[Any, Place]:
        if name != self.name:
            self.close()
            self.name, self.stored, self.region = name, self.opener(name), None
        axes = list(zip(place, self.chunks[name], self.stored.shape, strict=False))
        if all(isinstance(at, slice) or chunk == 1 for at, chunk, _ in axes):
            return self.stored, place
        sides = [size if isinstance(at, slice) else chunk for at, chunk, size in axes]
        fits = math.prod(sides) * self.stored.dtype.itemsize <= (self.cache_bytes / 2 or SLAB_BYTES)
        if fits and self.cache_bytes:
            return self.stored, place
        region = tuple(
            slice(at - at % chunk, min(at - at % chunk + chunk, size))
            if fits and isinstance(at, int)
            else slice(0, size)
            for at, chunk, size in axes
        )
        if region != self.region:
            self.close()
            self.region, self.changed = region, False
            self.held = self._slab(region) if fits else self._scratch_copy(self.chunks[name])
        pairs = zip(place, region, strict=True)
        return self.held, tuple(at - own.start if isinstance(at, int) else at for at, own in pairs)

    def _slab(self, region: tuple[slice, ...]) -> np.ndarray:
        slab = np.array(self.stored[region])
        self._write_back(lambda: self.stored.__setitem__(region, slab))
        return slab

    def _scratch_copy(self, chunks: tuple[int, ...]) -> Mapped:
        """It is filled and emptied a row of chunks at a time."""
        path = Path(self.enter_context(tempfile.TemporaryDirectory()), "copy.npy")
        OnDisk.create(path, self.stored.shape, self.stored.dtype)
        copy = Mapped(path, "r+")
        sides = zip(self.stored.shape[:-1], chunks, strict=False)
        steps = [[slice(at, at + step) for at in range(0, size, step)] for size, step in sides]

        def store() -> None:
            for row in itertools.product(*steps):
                self.stored[row] = copy[row]

        for row in itertools.product(*steps):
            copy[row] = self.stored[row]
        self._write_back(store)
        return copy

    def _write_back(self, store: Callable[[], None]) -> None:
        self.push(lambda error, *_: store() if self.changed and not error else None)
