"""Where a writer puts its result, and how it says what that must hold.

A file's *contents* are named pieces of bytes or arrays, such as ``("its header", b"...")``. A name
may come again, so that what is larger than memory goes block by block.
"""

import gzip
import hashlib
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..support.atomic import replacing, replacing_folder
from .kinds import GZIP, ZARR, is_store, named

Contents = Iterator[tuple[str, Any]]
BYTES = "its bytes"
BLOCK = 1 << 24


class Inventory:
    """A hash for each name in a file's contents."""

    def __init__(self, contents: Iterable[tuple[str, Any]] = ()) -> None:
        self._hashes: dict[str, Any] = {}
        for name, piece in contents:
            self.add(name, piece)

    def add(self, name: str, piece: Any) -> None:
        running = self._hashes.setdefault(name, hashlib.sha256())
        if isinstance(piece, np.ndarray):
            piece = np.ascontiguousarray(piece, piece.dtype.newbyteorder("="))
            running.update(f"{piece.dtype}{piece.shape}".encode())
            piece = piece.reshape(-1).view(np.uint8).data
        running.update(piece if isinstance(piece, bytes | memoryview) else repr(piece).encode())

    def digests(self) -> dict[str, bytes]:
        return {name: running.digest() for name, running in self._hashes.items()}


class Output(ExitStack):
    """Files that take their places together, when the block ends without an error.

    Until then they lie in a scratch folder under their final names, and can be read there. The
    writer tells ``expected`` every piece that it means to change.
    """

    def __init__(self, target: Path) -> None:
        super().__init__()
        self.target, self.expected = target, Inventory()
        with ExitStack() as stack:
            replace = replacing_folder if is_store_target(target) else replacing
            self._places = {target.name: stack.enter_context(replace(target))}
            folder = tempfile.TemporaryDirectory(prefix=".partial", dir=target.resolve().parent)
            self.path = Path(stack.enter_context(folder), target.name)
            self.push(stack.pop_all())

    def beside(self, name: str) -> Path:
        """Where to write a second file, which will be ``name`` in the target's folder."""
        self._places[name] = self.enter_context(replacing(self.target.with_name(name)))
        return self.path.with_name(name)

    def __exit__(self, *error: Any) -> Any:
        if error[0] is None:
            self.callback(self._gather)
        return super().__exit__(*error)

    def _gather(self) -> None:
        for name, place in self._places.items():
            shutil.move(self.path.with_name(name), place)


def is_store_target(target: Path) -> bool:
    """Whether the result will be a folder. Never if that would replace one of other things."""
    is_occupied = target.is_dir() and any(target.iterdir())
    return is_store(target) or (named(target) is ZARR and not is_occupied)


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == GZIP


def open_unpacked(path: Path) -> IO[bytes]:
    return gzip.open(path) if is_gzipped(path) else path.open("rb")  # type: ignore[return-value]


def file_bytes(path: Path, without: Sequence[tuple[int, int]] = ()) -> Contents:
    """The contents as plain bytes, ``without`` some stretches, each a start and a size."""
    with open_unpacked(path) as file:
        for start, size in sorted(without):
            while block := file.read(max(min(BLOCK, start - file.tell()), 0)):
                yield BYTES, block
            file.seek(start + size)
        while block := file.read(BLOCK):
            yield BYTES, block
