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
GAPS = {b"", b"na", b"n/a", b"#n/a", b"null", b"none"}
DECIMAL_COMMA = re.compile(rb"[-+]?\d+,\d+([eE][-+]?\d+)?")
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
        table.end()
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
    """The first row sets the layout. All but its numbers is written as it came."""

    def __init__(self, stream: Stream, options: argparse.Namespace) -> None:
        self.stream, self.options, self.count = stream, options, 0
        self.headers, self.decimal = list[bytes](), (options.decimal or ".").encode()
        self.splitter: re.Pattern[bytes] | None = None
        self.doubtful: list[bytes] = []  # a first line of both words and numbers, and any comments
        self.width, self.places, self.begun = 0, list[int](), set[int]()
        self.waiting = deque[bytes | list[bytes]]()  # comments, and rows in their parts
        self.rows: list[list[float]] = []

    def take(self, lines: list[bytes], last: bool = False) -> None:
        try:
            for line in lines:
                self._take(line)
            if last and self.doubtful:
                self._begin(self.doubtful[0])
        finally:
            rows, self.rows = self.rows, []
            self.write(self.stream.push(np.transpose(rows)) if rows else np.empty(0))

    def end(self) -> None:
        self.take([], last=True)
        if self.splitter is None and self.headers:
            raise ValueError("no line holds numbers, so none was changed; is --separator needed?")

    def write(self, results: np.ndarray) -> None:
        rows, lines = deque(results.T.tolist()), []
        while self.waiting and (rows or isinstance(self.waiting[0], bytes)):
            if isinstance(line := self.waiting.popleft(), list):
                for place, value in zip(self.places, rows.popleft(), strict=True):
                    if not math.isnan(value) and self._number(line[place]) not in (value, None):
                        line[place] = repr(value).encode().replace(b".", self.decimal)
                line = b"".join(line)
            lines.append(line)
        sys.stdout.buffer.write(b"".join(lines))
        sys.stdout.buffer.flush()

    def _take(self, line: bytes) -> None:
        aside = self.count < self.options.skip or line.strip()[:1] in (b"", b"#")
        if self.doubtful:
            self.doubtful.append(line)
            if not aside:  # a header has words above the numbers of the next line
                self._begin(line, bool(self._words(self.doubtful[0]) - self._words(line)))
            return
        if self.splitter is None and not aside:
            cells, words = _split(self._splitter_for(line), line)[1::2], self._words(line)
            if not words:
                self._begin(line)
            elif len(words) < sum(map(bool, cells)):
                self.doubtful.append(line)
                return
            else:
                self.headers.append(line)
        self.count += 1
        self.waiting.append(line if aside or self.splitter is None else self._row(line))

    def _begin(self, row: bytes, after_header: bool = False) -> None:
        held, self.doubtful = self.doubtful, []
        if after_header:
            self.headers.append(held[0])
            self.waiting.append(held.pop(0))
            self.count += 1
        self.splitter = self._splitter_for(row)
        cells = _split(self.splitter, row)[1::2]
        if not self.options.decimal and any(map(DECIMAL_COMMA.fullmatch, cells)):
            self.decimal = b","
        self.width, columns = len(cells), self._chosen(self.splitter, cells)
        self.places = [2 * column + 1 for column in columns]
        if len(cells) > 1 and not self.options.column:
            say(f"lgtorch: denoising columns {columns}, counted from 0; --column chooses others")
        for line in held:
            self._take(line)

    def _row(self, line: bytes) -> list[bytes]:
        assert self.splitter is not None
        if len(parts := _split(self.splitter, line)) // 2 != self.width:
            raise ValueError(f"line {self.count} has {len(parts) // 2} cells, not {self.width}")
        self.rows.append([self._value(parts[place], place) for place in self.places])
        return parts

    def _splitter_for(self, line: bytes) -> re.Pattern[bytes]:
        if told := self.options.separator:
            mark = SEPARATORS.get(told, told.encode())
        else:
            marks = (one for one in (b"\t", b";", b",") if one in line and one != self.decimal)
            mark = next(marks, None)
        return re.compile(b"( *%b *)" % re.escape(mark) if mark else rb"([ \t]+)")

    def _words(self, line: bytes) -> set[int]:
        cells = enumerate(_split(self._splitter_for(line), line)[1::2])
        return {k for k, cell in cells if self._number(cell.replace(b",", b".")) is None}

    def _chosen(self, splitter: re.Pattern[bytes], cells: list[bytes]) -> list[int]:
        known = {str(k): k for k in range(len(cells))}
        for header in self.headers[::-1]:
            names = enumerate(_split(splitter, header)[1::2][: len(cells)])
            known |= {name.decode(errors="replace").strip('"'): k for k, name in names}
        for column in (column for column in self.options.column if column not in known):
            raise ValueError(f"there is no column {column!r}; there are {', '.join(known)}")
        chosen = sorted({known[column] for column in self.options.column})
        return chosen or [k for k, cell in enumerate(cells) if self._number(cell) is not None]

    def _number(self, cell: bytes) -> float | None:
        cell = cell.strip(b'"').replace(self.decimal, b".")
        try:
            return math.nan if cell.lower() in GAPS else float(cell)
        except ValueError:
            return None

    def _value(self, cell: bytes, place: int) -> float:
        """A column that has been empty so far may turn out to hold notes."""
        value = self._number(cell)
        if value is None and place not in self.begun and not self.options.column:
            return math.nan
        if value is None or math.isinf(value):
            text = cell[:40].decode(errors="replace")
            raise ValueError(f"line {self.count} has {text!r}, which is no number; a gap is nan")
        if not math.isnan(value):
            self.begun.add(place)
        return value


def _split(splitter: re.Pattern[bytes], line: bytes) -> list[bytes]:
    body = line.removeprefix(b"\xef\xbb\xbf").lstrip(b" ")
    cells = body.rstrip(b" \r\n")
    return [line[: len(line) - len(body)], *splitter.split(cells), body[len(cells) :]]
