"""``lgtorch denoise -``: lines of numbers in, and each one out as soon as it is ready."""

import argparse
import sys
import warnings
from codecs import BOM_UTF8
from collections.abc import Iterator
from typing import Any

from ..denoising import Stream
from ..formats import Options
from ..formats.text.arriving import ArrivingTable
from .errors import say

LONGEST_LINE = 1 << 20  # bytes
# These options need the whole recording, or a file.
REFUSED: tuple[str, ...]
REFUSED = "image", "plot", "joint", "adapt", "save_model", "hum", "spikes", "group", "wrapped"
REFUSED += "encoding", "axis", "errors", "times", "derivative", "psf"
REFUSED += "fill", "stripes", "mosaic"


def run(options: argparse.Namespace) -> int:
    given = [name for name in REFUSED if getattr(options, name)]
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
    reading = Options(options.column, options.separator, options.decimal, skip=options.skip)
    table = ArrivingTable(reading)
    try:
        for lines in _arrivals(sys.stdin.buffer):
            _pass_on(lines, table, stream)
        table.end()
    except (ValueError, KeyboardInterrupt):  # what came before a bad line is not lost
        _finish(table, stream)
        raise
    _finish(table, stream)
    return 0


def _pass_on(lines: list[bytes], table: ArrivingTable, stream: Stream) -> None:
    for line in lines:
        if table.count == 0 and line.startswith(BOM_UTF8):
            sys.stdout.buffer.write(BOM_UTF8)
            line = line.removeprefix(BOM_UTF8)
        had_begun = bool(table.width)
        table.add(line.decode(errors="surrogateescape"))
        if not had_begun and table.width > 1 and not table.options.columns:
            say(
                f"lgtorch: denoising columns {table.columns}, counted from 0; "
                "--column chooses others"
            )
    rows = table.take_rows()
    _write(table.finished(stream.push(rows) if rows.size else rows))


def _finish(table: ArrivingTable, stream: Stream) -> None:
    _pass_on([], table, stream)
    _write(table.finished(stream.flush()))


def _write(text: str) -> None:
    sys.stdout.buffer.write(text.encode(errors="surrogateescape"))
    sys.stdout.buffer.flush()


def _arrivals(source: Any) -> Iterator[list[bytes]]:
    """All the whole lines that are there, without waiting for more."""
    rest = b""
    while data := source.read1(1 << 16):
        *lines, rest = (rest + data).split(b"\n")
        yield [line + b"\n" for line in lines]
        if len(rest) > LONGEST_LINE:
            raise ValueError(f"a line is over {LONGEST_LINE:,} bytes long; give one moment a line")
    yield [rest] if rest else []
