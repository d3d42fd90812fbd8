"""``lgtorch denoise -``: lines of numbers in, and each one out as soon as it is ready."""

import argparse
import math
import re
import sys
import warnings
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..denoising import Stream
from .errors import say

LONGEST_LINE = 1 << 20  # bytes
# These options need the whole recording, or a file.
REFUSED = "image", "plot", "joint", "adapt", "save_model", "hum", "spikes", "group", "wrapped"
SEPARATORS = {"tab": b"\t", "space": None}


def run(options: argparse.Namespace) -> int:
    given = [name for name in (*REFUSED, "encoding", "axis") if getattr(options, name)]
    for name in given + ["boundary"] * (options.boundary != "open"):
        raise ValueError(f"--{name.replace('_', '-')} is for files, and not for standard input")
    if options.noise not in (None, "white"):
        raise ValueError("from standard input only white noise is removed; lg.Stream takes others")
    if len(options.inputs) > 1 or options.output not in (None, "-"):
        raise ValueError("- reads standard input alone, and writes standard output; use > FILE")
    with warnings.catch_warnings(record=True) as caught:
        stream = Stream(
            options.sigma,
            16 if options.delay is None else options.delay,
            model=options.model or "general",
            strength=options.strength,
            rate=options.rate,
            device=options.device,
        )
    for warning in caught:
        say(f"lgtorch: warning: {str(warning.message).replace('rate=', '--rate')}")
    table = _Table(stream, options)
    try:
        for lines in _arrivals(sys.stdin.buffer):
            table.take(lines)
    except (ValueError, KeyboardInterrupt):  # what came before a bad line is not lost
        table.write(stream.flush())
        raise
    table.write(stream.flush())
    return 0


def _arrivals(source: Any) -> Iterator[list[bytes]]:
    """All the whole lines that are there, without waiting for more."""
    rest = b""
    while data := source.read1(1 << 16):
        *lines, rest = (rest + data).split(b"\n")
        yield [line + b"\n" for line in lines]
        if len(rest) > LONGEST_LINE:
            raise ValueError(f"a line is over {LONGEST_LINE:,} bytes long; give one moment a line")
    yield [rest] if rest else []


class _Table:
    """The first line with a number sets the layout. All but the numbers is written as it came."""

    def __init__(self, stream: Stream, options: argparse.Namespace) -> None:
        self.stream, self.options, self.count = stream, options, 0
        self.header, self.decimal = b"", (options.decimal or ".").encode()
        self.splitter: re.Pattern[bytes] | None = None
        self.width, self.places = 0, list[int]()
        self.waiting = deque[bytes | list[bytes]]()  # comments, and rows in their parts

    def take(self, lines: list[bytes]) -> None:
        rows: list[list[float]] = []
        try:
            for line in lines:
                self.count += 1
                if (parts := self._parts(line)) is not None:
                    rows.append([self._value(parts[place]) for place in self.places])
                self.waiting.append(line if parts is None else parts)
        finally:
            self.write(self.stream.push(np.transpose(rows)) if rows else np.empty(0))

    def write(self, results: np.ndarray) -> None:
        rows, lines = deque(results.T.tolist()), []
        while self.waiting and (rows or isinstance(self.waiting[0], bytes)):
            if isinstance(line := self.waiting.popleft(), list):
                for place, value in zip(self.places, rows.popleft(), strict=True):
                    if not math.isnan(value) and value != self._value(line[place]):
                        line[place] = repr(value).encode().replace(b".", self.decimal)
                line = b"".join(line)
            lines.append(line)
        sys.stdout.buffer.write(b"".join(lines))
        sys.stdout.buffer.flush()

    def _parts(self, line: bytes) -> list[bytes] | None:
        """Cells at the odd places, and what lies between them; ``None`` if it is no row."""
        if self.count <= self.options.skip or not line.strip() or line.lstrip().startswith(b"#"):
            return None
        splitter = self.splitter or self._splitter_for(line)
        parts = _split(splitter, line)
        if self.splitter is None:
            if all(self._number(cell) is None for cell in parts[1::2] if cell):
                self.header = line
                return None
            self.splitter, self.width, self.places = (
                splitter,
                len(parts),
                self._chosen(splitter, parts),
            )
        if len(parts) != self.width:
            raise ValueError(
                f"line {self.count} has {len(parts) // 2} cells, but the first {self.width // 2}"
            )
        return parts

    def _splitter_for(self, line: bytes) -> re.Pattern[bytes]:
        if told := self.options.separator:
            mark = SEPARATORS.get(told, told.encode())
        else:
            marks = (one for one in (b"\t", b";", b",") if one in line and one != self.decimal)
            mark = next(marks, None)
        return re.compile(b"( *%b *)" % re.escape(mark) if mark else rb"([ \t]+)")

    def _chosen(self, splitter: re.Pattern[bytes], parts: list[bytes]) -> list[int]:
        places = range(1, len(parts), 2)
        cells = _split(splitter, self.header)[1::2]
        names = [cell.decode(errors="replace").strip('"') for cell in cells[: len(places)]]
        known = {str(k): place for k, place in enumerate(places)}
        known |= dict(zip(names, places, strict=False))
        for column in (column for column in self.options.column if column not in known):
            raise ValueError(f"there is no column {column!r}; there are {', '.join(known)}")
        chosen = sorted({known[column] for column in self.options.column})
        chosen = chosen or [place for place in places if self._number(parts[place]) is not None]
        if len(chosen) > 1 and not self.options.column:
            say(f"lgtorch: denoising {len(chosen)} columns; if one is the time, give --column")
        return chosen

    def _number(self, cell: bytes) -> float | None:
        try:
            return float(cell.replace(self.decimal, b".") or b"nan")
        except ValueError:
            return None

    def _value(self, cell: bytes) -> float:
        if (value := self._number(cell)) is None or math.isinf(value):
            text = cell[:40].decode(errors="replace")
            raise ValueError(f"line {self.count} has {text!r}, which is no number; a gap is nan")
        return value


def _split(splitter: re.Pattern[bytes], line: bytes) -> list[bytes]:
    body = line.removeprefix(b"\xef\xbb\xbf").lstrip(b" ")
    cells = body.rstrip(b" \r\n")
    return [line[: len(line) - len(body)], *splitter.split(cells), body[len(cells) :]]
