"""Excel workbooks. Each sheet is read as a table, and only its denoised cells change."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import get_column_letter

from ..support.samples import Samples
from .archive import archive_contents, write_archive
from .meaning.frame import Frame
from .output import Output
from .recording import NoSignalError, Options, Recording, check_size, damage
from .sheets import Place, Sheet
from .text.dialect import SAMPLE, Dialect
from .text.grid import read_grid

MOST_BYTES = 256 << 20  # of XML, which takes some ten times as much memory; and at 8 a cell
FEWEST_ROWS = 32  # a shorter sheet beside a longer one holds settings or results
STALE = "the stored results of formulas, until a spreadsheet opens it"


@dataclass
class _Tab:
    """A sheet: its name, that of its XML, and its values row by row."""

    title: str
    member: str
    sheet: Sheet
    values: list[tuple[Any, ...]]
    decimal: str = "."


def read_excel(path: Path, options: Options) -> Recording:
    tabs, tables, errors = _tabs(path), [], []
    for tab in tabs:
        try:
            frame, rows = _read_sheet(tab, options)
        except ValueError as error:
            errors.append(type(error)(f"sheet {tab.title}: {error}"))
            continue
        prefix = f"{tab.title}: " * (len(tabs) > 1)
        for part in frame.parts:
            part.names = [prefix + name for name in part.names]
        tables.append((tab, frame, rows))
        frame.notes = [prefix + note for note in frame.notes]
        frame.warnings = [prefix + warning for warning in frame.warnings]
    longest = max((len(rows) for _, _, rows in tables), default=0)
    for tab, _, rows in list(tables):
        if len(rows) < FEWEST_ROWS <= longest and not options.columns:
            tables = [table for table in tables if table[0] is not tab]
            errors.append(NoSignalError(f"sheet {tab.title}: it has only {len(rows)} rows"))
    if not tables:
        errors.sort(key=lambda error: isinstance(error, NoSignalError))
        raise errors[0] if errors else NoSignalError("it has no sheet of cells")
    notes = [note for _, frame, _ in tables for note in frame.notes]
    doubts = [warning for _, frame, _ in tables for warning in frame.warnings]
    for failure in errors:
        (notes if isinstance(failure, NoSignalError) else doubts).append(f"left alone: {failure}")
    computes = any(tab.sheet.formulas for tab in tabs)

    def write(results: list[Samples], output: Output) -> None:
        if (output.target.suffix.lower() == ".xlsm") != (path.suffix.lower() == ".xlsm"):
            raise ValueError(f"cannot write {output.target}: end its name as the input's")
        remaining, changes, members = iter(results), {}, {}
        for tab, frame, rows in tables:
            own = [next(remaining) for _ in frame.parts]
            changes[tab.member] = dict(_changes(tab, frame, rows, own))
        if any(changes.values()):
            members = {tab.member: tab.sheet.changed(changes.get(tab.member, {})) for tab in tabs}
            members |= _recomputed(path) if computes else {}
        write_archive(path, members, output)

    parts = [part for _, frame, _ in tables for part in frame.parts]
    losses = [STALE] * computes
    return Recording(
        path, parts, write, notes, doubts, losses, contents=archive_contents, rounds=False
    )


def _tabs(path: Path) -> list[_Tab]:
    """Read as a stream, a workbook spends nothing on cells that are only merged or formatted."""
    with damage("Excel"):
        archive = zipfile.ZipFile(path)
    with archive, path.open("rb") as file:
        check_size(sum(member.file_size for member in archive.infolist()), "Excel", MOST_BYTES)
        with damage("Excel"):
            reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
            reader.read()
            members = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        tabs, cells = [], 0
        with closing(reader.wb) as book:
            for shown in book.worksheets:
                with damage("Excel"):
                    member = members[shown.title]
                    sheet = Sheet(archive.read(member))
                # openpyxl pads each row up to its last cell, also if that is empty.
                cells += len(sheet.cells) and max(sheet.cells) + sum(map(max, sheet.cells.values()))
                check_size(8 * cells, "Excel", MOST_BYTES)
                with damage("Excel"):
                    shown.reset_dimensions()  # some programs state them wrongly
                    values = list(_trimmed(list(map(_trimmed, shown.iter_rows(values_only=True)))))
                check_size(8 * len(values) * max(map(len, values), default=0), "Excel", MOST_BYTES)
                tabs.append(_Tab(shown.title, member, sheet, values))
    return tabs


def _trimmed(items: Any) -> tuple[Any, ...]:
    """Without the empty ones at the end."""
    end = len(items)
    while end and items[end - 1] in (None, ()):
        end -= 1
    return tuple(items[:end])


def _read_sheet(tab: _Tab, options: Options) -> tuple[Frame, list[int]]:
    """A column that formulas compute is left to them."""
    width = max(map(len, tab.values), default=0)
    texts = [cell for row in tab.values[:SAMPLE] for cell in row if isinstance(cell, str)]
    points, commas = (sum(map(Dialect("\t", mark).is_number, texts)) for mark in ".,")
    tab.decimal = options.decimal or ("," if commas > points else ".")
    cells = ([_text(cell, tab.decimal) for cell in row] for row in tab.values)
    lines = ["\t".join(row + [""] * (width - len(row))) + "\n" for row in cells]
    dialect = Dialect("\t", tab.decimal)
    frame, rows = read_grid(lines or ["\n"], dialect, options)
    data = set(rows)
    computed = {column - 1 for row, column in tab.sheet.formulas if row - 1 in data}
    if not (computed := computed & frame.columns.keys()):
        return frame, rows
    others = [str(number) for number in frame.columns if number not in computed]
    if options.columns or not others:
        letter = get_column_letter(min(computed) + 1)
        raise ValueError(f"column {letter} is computed by formulas; paste it as values first")
    return read_grid(lines, dialect, replace(options, columns=others))


def _changes(
    tab: _Tab, frame: Frame, rows: list[int], results: list[Samples]
) -> Iterator[tuple[Place, float | str]]:
    """A number that was stored as text stays text."""
    for number, values in frame.results(results).items():
        hidden = {row for own in tab.sheet.covered(number + 1) for row in own}
        for row, new, old in zip(rows, values.tolist(), frame.columns[number], strict=True):
            if new != old and new == new and row + 1 not in hidden:
                was_text = old == old and isinstance(tab.values[row][number], str)
                yield (
                    (row + 1, number + 1),
                    repr(new).replace(".", tab.decimal) if was_text else new,
                )


def _recomputed(path: Path) -> dict[str, bytes]:
    """The workbook's own XML, which now asks for its formulas to be computed when it is opened."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith("/workbook.xml")]
        texts = (re.sub(rb'\sfullCalcOnLoad="\w*"', b"", archive.read(name)) for name in names)
        asking = (re.sub(rb"<(\w+:)?calcPr\b", rb'\g<0> fullCalcOnLoad="1"', one) for one in texts)
        return dict(zip(names, asking, strict=True))


def _text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return str(value).replace(".", decimal)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else re.sub(r'[\s"]+', " ", str(value))
