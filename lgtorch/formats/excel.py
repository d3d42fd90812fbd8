"""Excel workbooks. Each sheet is read as a table, and only its denoised cells change."""

import datetime
import io
import re
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import openpyxl

from ..support.samples import Samples
from .meaning.frame import Frame
from .recording import NoSignalError, Options, Output, Recording, check_size, damage
from .text.dialect import Dialect
from .text.grid import read_grid

MOST_BYTES = 256 << 20  # of XML; openpyxl needs some ten times as much memory
FEWEST_ROWS = 32  # a shorter sheet beside a longer one holds settings or results
# What openpyxl drops or redraws, by the names of its parts.
PARTS = {
    "charts/": "the charts' formatting",
    "drawings/drawing": "shapes and text boxes",
    "slicer": "slicers",
    "threadedComments/": "threaded comments",
    "ctrlProps/": "form controls",
    "embeddings/": "embedded objects",
    "connections": "data connections",
    "customXml/": "custom XML",
}


def read_excel(path: Path, options: Options) -> Recording:
    with damage("Excel"), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    check_size(sum(member.file_size for member in members), "Excel", MOST_BYTES)
    losses = [what for part, what in PARTS.items() if any(part in m.filename for m in members)]
    data, macros = path.read_bytes(), path.suffix.lower() == ".xlsm"
    with damage("Excel"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        book = openpyxl.load_workbook(io.BytesIO(data), keep_vba=macros, rich_text=True)
    said = (re.match("(.*) is not supported and will be", str(one.message)) for one in caught)
    losses += dict.fromkeys(match[1].lower() for match in said if match)
    check_size(
        sum(8 * one.max_row * one.max_column for one in book.worksheets), "Excel", MOST_BYTES
    )
    shown = book
    if any(_formulas(sheet) for sheet in book.worksheets):
        losses.append("the stored results of formulas, until a spreadsheet opens it")
        with damage("Excel"), warnings.catch_warnings(action="ignore"):
            shown = openpyxl.load_workbook(io.BytesIO(data), data_only=True)

    tables, errors = [], []
    for sheet in book.worksheets:
        try:
            frame, rows = _read_sheet(sheet, shown[sheet.title], options)
        except ValueError as error:
            errors.append(type(error)(f"sheet {sheet.title}: {error}"))
            continue
        prefix = f"{sheet.title}: " * (len(book.worksheets) > 1)
        for part in frame.parts:
            part.names = [prefix + name for name in part.names]
        tables.append((sheet, frame, rows))
        frame.notes = [prefix + note for note in frame.notes]
        frame.warnings = [prefix + warning for warning in frame.warnings]
    longest = max((len(rows) for _, _, rows in tables), default=0)
    for sheet, _, rows in list(tables):
        if len(rows) < FEWEST_ROWS <= longest and not options.columns:
            tables = [table for table in tables if table[0] is not sheet]
            errors.append(NoSignalError(f"sheet {sheet.title}: it has only {len(rows)} rows"))
    if not tables:
        errors.sort(key=lambda error: isinstance(error, NoSignalError))
        raise errors[0] if errors else NoSignalError("it has no sheet of cells")
    notes = [note for _, frame, _ in tables for note in frame.notes]
    doubts = [warning for _, frame, _ in tables for warning in frame.warnings]
    for failure in errors:
        (notes if isinstance(failure, NoSignalError) else doubts).append(f"left alone: {failure}")

    def write(results: list[Samples], output: Output) -> None:
        if output.target.suffix.lower() != (".xlsm" if macros else ".xlsx"):
            raise ValueError(f"cannot write {output.target}: end its name as the input's")
        remaining = iter(results)
        for sheet, frame, rows in tables:
            for number, values in frame.results([next(remaining) for _ in frame.parts]).items():
                for row, new, old in zip(rows, values.tolist(), frame.columns[number], strict=True):
                    if new != old and new == new:
                        cell = sheet.cell(row + 1, number + 1)
                        was_text = isinstance(cell.value, str) and old == old
                        cell.value = repr(new) if was_text else new
        book.save(output.path)

    parts = [part for _, frame, _ in tables for part in frame.parts]
    return Recording(path, parts, write, notes, doubts, losses)


def _read_sheet(sheet: Any, shown: Any, options: Options) -> tuple[Frame, list[int]]:
    """A column that formulas compute is left to them."""
    lines = ["\t".join(map(_text, row)) + "\n" for row in shown.iter_rows(values_only=True)]
    dialect = Dialect("\t", options.decimal or ".")
    frame, rows = read_grid(lines, dialect, options)
    data = set(rows)
    computed = {column for row, column in _formulas(sheet) if row in data} & frame.columns.keys()
    if not computed:
        return frame, rows
    others = [str(number) for number in frame.columns if number not in computed]
    if options.columns or not others:
        letter = openpyxl.utils.get_column_letter(min(computed) + 1)
        raise ValueError(f"column {letter} is computed by formulas; paste it as values first")
    return read_grid(lines, dialect, replace(options, columns=others))


def _formulas(sheet: Any) -> list[tuple[int, int]]:
    cells = (cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f")
    return [(cell.row - 1, cell.column - 1) for cell in cells]


def _text(value: object) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else re.sub(r'[\s"]+', " ", str(value))
