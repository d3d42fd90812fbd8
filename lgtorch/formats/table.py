"""CSV, TSV and whitespace tables. Written back, only the denoised cells change."""

import csv
import io
import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..samples import Samples
from .arrays import squeezed
from .columns import Column, choose, even_rate, read_times, sampling_rate, uneven
from .dialect import ONE_COLUMN, WHITESPACE, Dialect, detect
from .layout import NUMBER, TEXT, Layout, find_layout
from .recording import Options, Recording, blocks, check_size
from .text import Encoding, decode, is_formula, to_number

MOST_BYTES = 512 << 20
TIMES_CHECKED = 100_000
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|min|max|std|count)s?:?", re.IGNORECASE)


@dataclass
class Table:
    lines: list[str]
    encoding: Encoding
    dialect: Dialect
    layout: Layout

    def data(self) -> Iterator[tuple[int, list[str]]]:
        """The line and cells of each row below the header that is not blank or a header again."""
        for start, _, cells in self.dialect.rows(self.lines, self.layout.first):
            blank = not "".join(cells).strip("\x1a\0\ufeff\xa0 \t")
            quoted_gap = self.layout.width == 1 and self.lines[start].strip() == '""'
            if (quoted_gap or not blank) and [c.strip() for c in cells] not in self.layout.headers:
                yield start, cells


def read_table(path: Path, options: Options) -> Recording:
    check_size(path.stat().st_size, MOST_BYTES, "text")
    text, encoding = decode(path.read_bytes(), options.encoding)
    lines = io.StringIO(text, newline="").readlines()
    dialect = detect(lines[options.skip :], options)
    table = Table(lines, encoding, dialect, find_layout(lines, dialect, options.skip))
    starts, values, words, times = _read_cells(table)

    headers, columns = table.layout.headers, []
    for number in range(max([table.layout.width, *map(len, headers)])):
        names = [header[number] for header in headers if number < len(header)] or [""]
        columns.append(Column(number, names[0], values.get(number), names[1:]))
    if options.axis not in (None, 0) or (
        len(values) > max(16, 4 * len(starts)) and not options.columns
    ):
        raise ValueError(
            f"it has {len(starts)} rows of {len(values)} numbers, and a table's signals must be "
            "its columns; transpose it, or save it as NPY"
        )
    chosen, notes, warnings = choose(columns, options.columns)
    measured = [str(column.number) for column in chosen if not _is_label(values[column.number])]
    if measured and not options.columns:
        chosen, notes, warnings = choose(columns, measured)
    for column in chosen:
        if column.number in words:
            line, cell = words[column.number]
            raise ValueError(
                f"line {line + 1} has {cell.strip()[:40]!r} in {column.label}, which is not a "
                "number; empty the cell to have it filled, or see --column, --skip and --decimal"
            )
    rate = sampling_rate(columns)
    for number, texts in times.items():
        readings = read_times(texts[: len(starts)])
        warnings = warnings or uneven(columns[number].label, readings)
        rate = rate or next(filter(None, map(even_rate, readings)), None)
    if table.layout.width == 1 and (blank := starts[-1] + 1 - starts[0] - len(starts)):
        notes.append(f"skipped {blank} blank or comment lines; write NaN for a missing sample")
    signals = np.stack([values[column.number] for column in chosen])

    def write(denoised: Samples, target: Path) -> list[str]:
        rows = np.atleast_2d(squeezed(denoised))
        texts = [_format(*pair, dialect.decimal) for pair in zip(rows, signals, strict=True)]
        retab = target.suffix.lower() == ".tsv" != path.suffix.lower()
        return _write_back(table, starts, [c.number for c in chosen], texts, target, retab)

    names = [column.label for column in chosen]
    return Recording(path, "text", signals, names, signals.dtype, write, notes, warnings, rate)


def _is_label(values: np.ndarray) -> bool:
    """Whole numbers that hardly ever change: an identifier, a setting or a class."""
    known = values[np.isfinite(values)]
    return bool(np.all(known % 1 == 0) and np.count_nonzero(np.diff(known)) < 0.02 * len(known))


def _read_cells(
    table: Table,
) -> tuple[list[int], dict[int, np.ndarray], dict[int, tuple[int, str]], dict[int, list[str]]]:
    """Each data row's line; and by column: numbers, the first stray word, and possible times."""
    layout, dialect = table.layout, table.dialect
    values = {column: array("d") for column in layout.numeric}
    times: dict[int, list[str]] = {c: [] for c, kind in enumerate(layout.kinds[:2]) if kind == TEXT}
    starts: list[int] = []
    words: dict[int, tuple[int, str]] = {}
    misfit, end = None, 0
    for start, cells in table.data():
        extra = any(map(dialect.is_number, cells[layout.width :]))
        short = dialect.separator == WHITESPACE and len(cells) < layout.width
        if misfit is None and (extra or short):
            misfit = start, len(cells)
        filled = len(cells) >= layout.width or layout.kinds[0] == NUMBER
        cells += [""] * (layout.width - len(cells))
        sound = not _SUMMARY.fullmatch(cells[0].strip())
        for column, series in values.items():
            value = to_number(cells[column], dialect.decimal)
            if value is None:
                words.setdefault(column, (start, cells[column]))
                sound, value = False, math.nan
            filled = filled or value == value
            series.append(value)
        if len(starts) < TIMES_CHECKED:
            for column, texts in times.items():
                texts.append(cells[column])
        starts.append(start)
        if sound and filled:
            end = len(starts)  # whatever follows the last sound row is a footer

    if end == 0:
        raise ValueError("no row holds numbers in every numeric column; see --skip and --separator")
    last = starts[end - 1]
    if misfit and misfit[0] <= last:
        raise ValueError(
            f"line {misfit[0] + 1} has {misfit[1]} cells where most have {layout.width}; "
            "mend it, or see --separator and --skip"
        )
    named = max(map(len, layout.headers), default=layout.width)
    if dialect.separator == "," and layout.numeric[-1] >= named:
        raise ValueError(
            f"the rows have {layout.width} cells but the header {named}; if commas also mark "
            "decimals, save it with semicolons, or else pass over the header with --skip"
        )
    arrays = {column: np.array(numbers[:end]) for column, numbers in values.items()}
    return starts[:end], arrays, {c: word for c, word in words.items() if word[0] <= last}, times


def _format(values: np.ndarray, before: np.ndarray, decimal: str) -> Iterator[str]:
    """With eight digits, or as many as show a ten-thousandth of what was removed.

    A value that has not changed gets no text, so that its cell stays as it was.
    """
    removed = float(np.nanmax(np.abs(values - before)))
    digits = math.log10(1 + float(np.abs(values).max()) / removed) + 6 if removed else math.inf
    form = f".{max(8, int(digits))}g" if digits < 16 else ""
    return (
        "" if new == old else format(new, form).replace(".", decimal)
        for new, old in zip(values, before, strict=True)
    )


def _write_back(
    table: Table,
    starts: list[int],
    columns: list[int],
    texts: list[Iterator[str]],
    path: Path,
    retab: bool,
) -> list[str]:
    dialect, data, defused = table.dialect, set(starts), 0
    out = io.StringIO(newline="")
    for start, stop, cells in dialect.rows(table.lines):
        record = "".join(table.lines[start:stop])
        cells = cells or dialect.split(record)
        pairs = zip(columns, map(next, texts), strict=True) if start in data else []
        changes = {column: text for column, text in pairs if text}
        for column, cell in enumerate(cells):
            if column not in changes and is_formula(cell):
                changes[column] = "'" + cell.lstrip()
                defused += 1
        record = dialect.replace(record, cells, changes) if changes else record
        if retab and dialect.separator not in ("\t", ONE_COLUMN):
            csv.writer(out, delimiter="\t", lineterminator="\n").writerow(dialect.split(record))
        else:
            out.write(record)
    path.write_bytes(table.encoding.encode(out.getvalue()))
    return [f"put ' before {defused} cells that a spreadsheet would run as formulas"] * bool(
        defused
    )


def write_columns(names: list[str], denoised: Samples, path: Path) -> None:
    """A new table: a header, and a signal in each column."""
    separator = "," if path.suffix.lower() == ".csv" else "\t"
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        writer.writerow("'" + name if is_formula(name) else name for name in names)
        for _, block in blocks(denoised):
            writer.writerows(block.T.astype(str))
