"""MAT files up to version 7.

SciPy reads and writes version 4. It cannot write back all that a later file may hold, such as a
``string`` or a ``datetime``, and it changes the types within structs. So such a file is taken apart
only as far as its numeric arrays, and all other bytes are copied. The layout is that of "MAT-File
Format" (MathWorks): nested elements, each a type, a size and data.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .arrays import LoadedFile
from .output import Contents, Output
from .recording import MOST_BYTES, check_size, damage

HEADER, MATRIX, COMPRESSED = 128, 14, 15
CELL, STRUCT, DOUBLE, OPAQUE = 1, 2, 6, 17
COMPLEX, LOGICAL = 0x0800, 0x0200
STORED = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], DOUBLE))


@dataclass
class _Element:
    kind: int
    data: memoryview
    raw: memoryview


@dataclass
class _Matrix:
    """``head`` has the elements before its data or its ``children``."""

    element: _Element
    name: str = ""
    head: list[_Element] = field(default_factory=list)
    children: list["_Matrix"] = field(default_factory=list)
    stored: np.ndarray | None = None
    dtype: str = "f8"

    def leaves(self) -> Iterator["_Matrix"]:
        if not self.children:
            yield self
        for child in self.children:
            yield from child.leaves()


def _parsed(path: Path) -> tuple[memoryview, str, list[_Element], list[_Matrix]]:
    """Its bytes and their order; its elements, and the variable in each."""
    check_size(path.stat().st_size, "MAT")
    data, room = memoryview(path.read_bytes()), MOST_BYTES
    order = "<" if data[126:HEADER] == b"IM" else ">"
    with damage("MAT v5"):
        if data[126:HEADER] not in (b"IM", b"MI"):
            raise ValueError("its header is damaged")
        outer, variables = list(_elements(data[HEADER:], order)), []
    for element in outer:
        with damage("MAT v5"):
            size, inner = _unpacked(element, order, room)
        check_size(MOST_BYTES - (room := room - size), "MAT", MOST_BYTES)
        with damage("MAT v5"):
            variables.append(_matrix(inner, order, None))
    return data, order, outer, variables


def mat_contents(path: Path) -> Contents:
    for variable in _parsed(path)[3]:
        for leaf in variable.leaves():
            yield (
                leaf.name or "its objects",
                leaf.element.raw if leaf.stored is None else leaf.stored,
            )


def open_mat(path: Path) -> LoadedFile:
    data, order, outer, variables = _parsed(path)
    # The variable without a name holds the insides of objects.
    leaves = [leaf for variable in variables if variable.name for leaf in variable.leaves()]
    stored = {leaf.name: leaf.stored for leaf in leaves}
    check_size(sum(8 * one.size for one in stored.values() if one is not None) // 2, "MAT")
    # MATLAB stores whole doubles as small integers.
    values = {
        leaf.name: None if leaf.stored is None else leaf.stored.astype(leaf.dtype, copy=False)
        for leaf in leaves
    }

    def save(changed: dict[str, np.ndarray], output: Output) -> None:
        header = bytearray(data[:HEADER])
        objects, offset = struct.unpack(f"{order}Q", header[116:124])[0], HEADER
        with output.path.open("wb") as file:
            file.write(header)
            for element, variable in zip(outer, variables, strict=True):
                if offset == objects:
                    header[116:124] = struct.pack(f"{order}Q", file.tell())
                offset += len(element.raw)
                new = _rebuilt(variable, changed, order)
                if new is not None and element.kind == COMPRESSED:
                    packed = zlib.compress(new, 3)
                    new = struct.pack(f"{order}II", COMPRESSED, len(packed)) + packed
                file.write(element.raw if new is None else new)
            file.seek(0)
            file.write(header)
        for name, array in changed.items():
            output.expected.add(name, array)

    loaded = LoadedFile(path, "MAT", values, save, mat_contents)
    loaded.nested = True
    return loaded


def open_mat_4(path: Path) -> LoadedFile:
    from scipy.io import loadmat, savemat, whosmat
    from scipy.sparse import find

    with damage("MAT v4"):
        shapes = [shape for _, shape, kind in whosmat(path) if kind != "sparse"]
    check_size(max(sum(8 * math.prod(shape) for shape in shapes), path.stat().st_size), "MAT")
    with damage("MAT v4"):
        values = loadmat(path, chars_as_strings=False)

    def save(changed: dict[str, np.ndarray], output: Output) -> None:
        with output.path.open("wb") as file:
            savemat(file, values | changed, format="4")
        for name, array in changed.items():
            output.expected.add(name, array)

    def contents(path: Path) -> Contents:
        for name, value in loadmat(path, chars_as_strings=False).items():
            yield name, value if isinstance(value, np.ndarray) else np.c_[*find(value)]

    return LoadedFile(path, "MAT", values, save, contents)


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    while len(data):
        if len(data) < 8:
            raise ValueError("it is cut short")
        kind, size = struct.unpack_from(f"{order}II", data)
        if kind >> 16:  # up to four bytes share the tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        else:
            start, end = 8, 8 + size + (0 if kind == COMPRESSED else -size % 8)
        if start + size > min(len(data), end):
            raise ValueError("it is cut short")
        yield _Element(kind, data[start : start + size], data[:end])
        data = data[end:]


def _unpacked(element: _Element, order: str, room: int) -> tuple[int, _Element]:
    """The size of a variable and, if there is ``room``, the variable."""
    if element.kind != COMPRESSED:
        return len(element.raw), element
    size = 8 + struct.unpack(f"{order}II", zlib.decompressobj().decompress(element.data, 8))[1]
    if size > room:
        return size, element
    stream = zlib.decompressobj()
    data = stream.decompress(element.data, size + 8)
    if not stream.eof:
        raise ValueError("a compressed variable is damaged")
    return size, next(_elements(memoryview(data), order))


def _matrix(element: _Element, order: str, name: str | None) -> _Matrix:
    if element.kind != MATRIX:
        raise ValueError("it holds something that is no variable")
    parts = list(_elements(element.data, order))
    if not parts:
        return _Matrix(element, name or "")
    (flags,) = struct.unpack_from(f"{order}I", parts[0].data)
    kind = flags & 0xFF
    if name is None:
        name = bytes(parts[1 if kind == OPAQUE else 2].data).decode("latin-1")
    matrix = _Matrix(element, name, parts[: 5 if kind == STRUCT else 3])
    if kind not in (CELL, STRUCT, *CLASSES) or flags & LOGICAL or not name:
        return matrix
    shape, rest = np.frombuffer(parts[1].data, f"{order}i4").tolist(), parts[len(matrix.head) :]
    if kind in CLASSES:
        stored = np.frombuffer(rest[0].data, order + STORED[rest[0].kind])
        matrix.stored, matrix.dtype = stored.reshape(shape, order="F"), CLASSES[kind]
        if flags & COMPLEX:
            matrix.dtype = "c8" if CLASSES[kind] == "f4" else "c16"
            imaginary = np.frombuffer(rest[1].data, order + STORED[rest[1].kind])
            matrix.stored = matrix.stored.astype(matrix.dtype)
            matrix.stored.imag = imaginary.reshape(shape, order="F")
        return matrix
    labels = [f"{name}{{{index + 1}}}" for index in range(len(rest))]
    if kind == STRUCT and rest:
        (width,) = struct.unpack(f"{order}i", parts[3].data)
        fields = [one.split(b"\0")[0] for one in np.frombuffer(parts[4].data, f"S{width}")]
        count = len(rest) // len(fields)
        owners = [name] if count == 1 else [f"{name}({index + 1})" for index in range(count)]
        labels = [f"{owner}.{one.decode('latin-1')}" for owner in owners for one in fields]
    matrix.children = [
        _matrix(*pair) for pair in zip(rest, [order] * len(rest), labels, strict=True)
    ]
    return matrix


def _rebuilt(matrix: _Matrix, changed: dict[str, np.ndarray], order: str) -> bytes | None:
    """The element anew, if anything in it has changed."""

    def element(kind: int, data: bytes) -> bytes:
        return struct.pack(f"{order}II", kind, len(data)) + data + bytes(-len(data) % 8)

    head = [bytes(part.raw) for part in matrix.head]
    if matrix.stored is not None and matrix.name in changed:
        values = changed[matrix.name]
        kind, stored = (
            next(code for code, name in table.items() if name == values.real.dtype.str[1:])
            for table in (CLASSES, STORED)
        )
        flags, rest = struct.unpack(f"{order}II", matrix.head[0].data)
        head[0] = element(6, struct.pack(f"{order}II", flags & ~0xFF | kind, rest))
        halves = [values.real, values.imag] if flags & COMPLEX else [values]
        body = [element(stored, one.astype(order + STORED[stored]).tobytes("F")) for one in halves]
    else:
        new = [_rebuilt(child, changed, order) for child in matrix.children]
        if not any(new):
            return None
        pairs = zip(new, matrix.children, strict=True)
        body = [one or bytes(child.element.raw) for one, child in pairs]
    return element(MATRIX, b"".join(head + body))
