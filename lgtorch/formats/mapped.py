"""Arrays in NPY files, which need not fit in memory."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.format import open_memmap


class Mapped:
    """The array of an NPY file. It is mapped anew for each access, so no pages pile up."""

    def __init__(self, path: Path, mode: Any) -> None:
        self.path, self.mode = path, mode
        self.shape = np.load(path, mode).shape

    def __getitem__(self, place: Any) -> np.ndarray:
        return np.load(self.path, self.mode)[place]

    def __setitem__(self, place: Any, values: np.ndarray) -> None:
        np.load(self.path, self.mode)[place] = values


class OnDisk:
    """An NPY file as ``(signals, N)``, likewise."""

    def __init__(self, path: Path, axis: int = -1, rows: list[int] | None = None) -> None:
        self.path, self.axis = path, axis
        *batch, length = self._map("r").shape
        self.batch = batch
        self.rows = np.arange(math.prod(batch)) if rows is None else np.array(rows)
        self.shape = len(self.rows), length

    @classmethod
    def create(
        cls, path: Path, shape: tuple[int, ...], dtype: np.dtype, axis: int = -1
    ) -> "OnDisk":
        size = open_memmap(path, "w+", dtype, shape).nbytes
        with path.open("r+b") as file:  # a full disk must fail here, not as a fault in the map
            file.seek(-size, 2)
            for start in range(0, size, 1 << 24):
                file.write(bytes(min(1 << 24, size - start)))
        return cls(path, axis)

    def _map(self, mode: Any) -> np.ndarray:
        return np.moveaxis(np.load(self.path, mmap_mode=mode), self.axis, -1)[None]

    def _index(self, index: tuple[slice, slice]) -> tuple[Any, ...]:
        return *np.unravel_index(self.rows[index[0]], self.batch), index[1]

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        return np.asarray(self._map("r")[self._index(index)])

    def __setitem__(self, index: tuple[slice, slice], values: np.ndarray) -> None:
        self._map("r+")[self._index(index)] = values
