"""CSV, TSV and whitespace tables. Written back, only the denoised cells change."""

import csv
import io
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...support.samples import Samples
from ..folders import signal_files
from ..kinds import suffix_of
from ..output import BYTES, Output
from ..recording import Options, Recording
from .cells import decode, is_formula, opened, split_lines, unpacked
from .dialect import COMMENT, ONE_COLUMN, WHITESPACE, Dialect, detect
from .grid import read_grid

PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6}
# A comma before three digits may part thousands or decimals, so such a number is not taken.
RATE = re.compile(
    r"""\b(sampl(e|ing)[ _]?(rate|freq(uency)?)|fs)\b["']?
    [ \t]*([(\[](?P<before>[km]?)hz[)\]])?["']?
    [ \t:=,;]+["']?(?P<number>\d+(\.\d+|,(?!\d{3}\b)\d+)?(e[-+]?\d+)?)
    ([ \t]*(?P<after>[km]?)(hz|sps|sa?/s)\b|(?=["']|[,;]\D|[ \t,;]*$))""",
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)


def read_table(path: Path, options: Options) -> Recording:
    if (header := path.with_suffix(".hea")).is_file() and path.name in signal_files(header):
        raise ValueError(f"it holds the samples of a WFDB record; give {header.name} instead")
    text, encoding = decode(unpacked(path), options.encoding)
    lines = split_lines(text)
    dialect = detect(lines[options.skip :], options)
    frame, starts = read_grid(lines, dialect, options)
    if rate := _stated_rate(lines[: starts[0]]):
        frame.parts[:] = [replace(part, rate=part.rate or rate) for part in frame.parts]

    def write(results: list[Samples], output: Output) -> list[str]:
        texts = {
            number: _format(values, frame.columns[number], dialect.decimal)
            for number, values in frame.results(results).items()
        }
        retab = suffix_of(output.target) == ".tsv" != suffix_of(path)
        changed, defused = _changed(lines, dialect, set(starts), texts, retab)
        with opened(output, "wb") as file:
            file.write(data := encoding.encode(changed))
        output.expected.add(BYTES, data)
        note = f"put ' before {defused} cells that a spreadsheet would run as formulas"
        return [note] if defused else []

    return Recording(path, frame.parts, write, frame.notes, frame.warnings, rounds=False)


def _stated_rate(preamble: list[str]) -> float | None:
    """From words such as "Sampling rate (Hz): 1000", or the step of time in a LabVIEW header."""
    head = "\n".join(preamble)
    rates = {
        float(found["number"].replace(",", "."))
        * PREFIXES[(found["before"] or found["after"] or "").lower()]
        for found in RATE.finditer(head)
    }
    if rates:
        return rates.pop() or None if len(rates) == 1 else None
    step = re.search(r"^Delta_X[\t,](\d+[.,]\d+(E[-+]\d+)?)", head, re.MULTILINE)
    if not (step and re.search(r"^X_Dimension[\t,]Time", head, re.MULTILINE)):
        return None
    seconds = float(step[1].replace(",", "."))
    return float(f"{1 / seconds:.6g}") if 0 < seconds < 1 else None  # 1 is its default


def _format(values: np.ndarray, before: np.ndarray, decimal: str) -> Iterator[str]:
    """With eight digits, or as many as show a ten-thousandth of what was removed.

    A value that has not changed gets no text, so that its cell stays as it was.
    """
    removed = float(np.nan_to_num(np.abs(values - before)).max())
    largest = float(np.nan_to_num(np.abs(values)).max())
    digits = math.log10(1 + largest / removed) + 6 if removed else math.inf
    form = f".{max(8, int(digits))}g" if digits < 16 else ""
    changed = np.where(values == before, np.nan, values)
    return (
        format(new, form).replace(".", decimal) if new == new else ""
        for start in range(0, len(changed), 4096)
        for new in changed[start : start + 4096].tolist()
    )


def _changed(
    lines: list[str], dialect: Dialect, data: set[int], texts: dict[int, Iterator[str]], retab: bool
) -> tuple[str, int]:
    """The table with its new cells, and how many formulas were made harmless."""
    out, defused = io.StringIO(newline=""), 0
    retab = retab and dialect.separator not in ("\t", ONE_COLUMN)
    for start, stop, cells in dialect.rows(lines):
        record = "".join(lines[start:stop])
        if COMMENT.match(record):
            out.write(record)
            continue
        changes = {}
        for column, own in texts.items() if start in data else ():
            if text := next(own):
                changes[column] = text
        # A spreadsheet does not split at spaces, so such words are no cells to it.
        for column, cell in enumerate(cells if retab or dialect.separator != WHITESPACE else []):
            if column not in changes and is_formula(cell):
                changes[column] = "'" + cell.lstrip()
                defused += 1
        record = dialect.replace(record, cells, changes) if changes else record
        if retab:
            csv.writer(out, delimiter="\t", lineterminator="\n").writerow(dialect.split(record))
        else:
            out.write(record)
    return out.getvalue(), defused
