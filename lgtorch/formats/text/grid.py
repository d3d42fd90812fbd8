"""The lines of a table as columns of numbers and of text."""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..meaning.axes import is_date
from ..meaning.columns import Column
from ..meaning.frame import LONGEST_TAIL, Frame, arrange
from ..recording import NoSignalError, Options, listed
from .cells import to_number
from .dialect import WHITESPACE, Dialect
from .headings import Heading, is_heading, next_table
from .layout import EMPTY, NUMBER, TEXT, Layout, find_layout
from .wrapped import is_wrapped

_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|min|max|std|count)s?:?", re.IGNORECASE)
LONGEST_LABEL = 64


@dataclass
class _Cells:
    """Each data row's line; and by column its numbers, its text and its first stray word.

    ``headings`` are the lines of words between the rows, and ``next_table`` that of another table.
    """

    starts: list[int]
    values: dict[int, np.ndarray]
    texts: dict[int, np.ndarray]
    words: dict[int, tuple[int, str]]
    unfinished: bool
    headings: list[int] = field(default_factory=list)
    next_table: int | None = None


def read_grid(lines: list[str], dialect: Dialect, options: Options) -> tuple[Frame, list[int]]:
    """The signals, and the line of each row."""
    layout = find_layout(lines, dialect, options.skip)
    cells = _plain_cells(lines, dialect, layout) or _read_cells(lines, dialect, layout)
    columns = []
    for number in range(max([layout.width, *map(len, layout.headers)])):
        names = [header[number] for header in layout.headers if number < len(header)] or [""]
        values, texts = cells.values.get(number), cells.texts.get(number)
        columns.append(Column(number, names[0], values, names[1:], texts))
    starts = cells.starts
    words = re.findall(r"[^\W\d]{3,}", "".join(lines[starts[0] :])) if len(starts) < 4 else []
    if len(words) > len(starts) * len(cells.values):
        raise NoSignalError("it is mostly words, and has no series of numbers")
    breaks = (np.flatnonzero(np.diff(starts) > 1) + 1).tolist()
    is_told = options.wrapped or options.groups or options.columns or options.names_roles
    if not is_told and options.axis is None:
        above, spaced = "".join(lines[: starts[0]]), dialect.separator == WHITESPACE
        options = replace(options, wrapped=is_wrapped(columns, above, cells.unfinished, spaced))
    frame = arrange(columns, options, breaks, cells.unfinished)
    if worded := sorted(frame.columns.keys() & cells.words.keys()):
        faults = [_about_word(columns[number], *cells.words[number]) for number in worded]
        others = [str(number) for number in frame.columns if number not in worded]
        advice = _skip_advice(lines, dialect, cells.words[worded[0]][0])
        if advice or options.columns or options.wrapped or not others:
            raise ValueError(
                f"{faults[0]}; write it plainly, empty the cell to have it filled, or "
                f"{advice or 'see --column, --skip and --decimal'}"
            )
        frame = arrange(columns, replace(options, columns=others), breaks, cells.unfinished)
        frame.warnings += [f"{fault}, so that column was left alone" for fault in faults[:8]]
    if cells.headings:
        numbered = listed([str(line + 1) for line in cells.headings])
        frame.notes.append(f"taken for headings, and left as they are: lines {numbered}")
    if cells.next_table is not None:
        frame.warnings.append(f"only the first table was denoised; {_to_reach(cells.next_table)}")
    if layout.width == 1 and (blank := starts[-1] + 1 - starts[0] - len(starts)):
        frame.notes.append(
            f"skipped {blank} blank or comment lines; write NaN for a missing sample"
        )
    before = dialect.split(lines[layout.first - 1]) if layout.first > options.skip else []
    numbers = list(map(dialect.is_number, before))
    if any(numbers) and (not layout.headers or all(numbers)):
        frame.notes.append(f"the data start on line {starts[0] + 1}")
    below = (row for *_, row in dialect.rows(lines, starts[-1] + 1))
    if any(dialect.is_number(cell) for row in below for cell in row):
        frame.notes.append(f"the data end on line {starts[-1] + 1}")
    for line in layout.strays[:1]:
        frame.warnings.append(
            f"line {line + 1} has words in place of numbers, and was left as it is: "
            f"{lines[line].strip()[:60]!r}"
        )
    return frame, starts


def _about_word(column: Column, line: int, cell: str) -> str:
    return f"line {line + 1} has {cell.strip()[:40]!r} in {column.label}, which is not a number"


def _to_reach(start: int) -> str:
    return f"give --skip {start} for the table that starts on line {start + 1}"


def _skip_advice(lines: list[str], dialect: Dialect, fault: int) -> str:
    """If most lines stand under a heading below the ``fault``, they are a table of their own."""
    for start in range(len(lines) // 2, fault - 1, -1):
        cells = [cell for cell in dialect.split(lines[start]) if cell.strip()]
        if cells and all(to_number(cell, dialect.decimal) is None for cell in cells):
            return _to_reach(start)
    return ""


def _plain_cells(lines: list[str], dialect: Dialect, layout: Layout) -> _Cells | None:
    """Where every line holds finite numbers and nothing else, NumPy reads them ten times faster."""
    odd = [h for h in layout.headers if len(h) < layout.width or all(map(dialect.is_number, h))]
    if odd or dialect.decimal != "." or len(layout.numeric) != layout.width:
        return None
    rows, separator = lines[layout.first :], dialect.separator
    if not rows or re.search(r"[^-+.\deE \t,;|\r\n]", "".join(rows), re.ASCII):
        return None
    try:
        table = np.loadtxt(rows, delimiter=separator.strip(WHITESPACE) or None, ndmin=2).T.copy()
    except ValueError:
        return None
    if table.shape != (layout.width, len(rows)) or not np.isfinite(table).all():
        return None
    return _Cells(list(range(layout.first, len(lines))), dict(enumerate(table)), {}, {}, False)


def _data(lines: list[str], dialect: Dialect, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """The line and cells of each row below the header that is not blank."""
    for start, _, cells in dialect.rows(lines, layout.first):
        blank = not "".join(cells).strip("\x1a\0\ufeff\xa0 \t")
        quoted_gap = layout.width == 1 and lines[start].strip() == '""'
        if quoted_gap or not blank:
            yield start, cells


def _rows_of_results(numbers: list[np.ndarray], labels: list[str]) -> int:
    """How many rows, such as totals, follow the last time or date of the first column.

    Where the next column ends with it, other columns merely go on for longer.
    """
    if labels:
        timed = np.array(list(map(is_date, labels[-2 * LONGEST_TAIL :])))
    else:
        timed = np.isfinite(numbers[0])
    count = int(timed[::-1].argmax())
    if not 0 < count <= min(LONGEST_TAIL, len(timed) - 8) or not timed[:-count].all():
        return 0
    if labels:
        return count
    rising = len(numbers) > 1 and np.all(np.diff(numbers[0][:-count]) > 0)
    return count if rising and (count == 1 or np.isfinite(numbers[1][-count:]).any()) else 0


def _read_cells(lines: list[str], dialect: Dialect, layout: Layout) -> _Cells:
    values = {column: array("d") for column in layout.numeric}
    texts: dict[int, list[str]] = {c: [] for c, kind in enumerate(layout.kinds) if kind == TEXT}
    starts: list[int] = []
    words: dict[int, tuple[int, str]] = {}
    headings: list[Heading] = []
    misfit, end, unfinished, headed = None, 0, False, False
    for start, cells in _data(lines, dialect, layout):
        if [cell.strip() for cell in cells] in layout.headers or is_heading(cells, dialect, layout):
            headings.append(Heading(start, [*filter(None, map(str.strip, cells))], len(starts)))
            headed = True
            continue
        extra, lacking = (
            any(map(dialect.is_number, cells[layout.width :])),
            layout.width - len(cells),
        )
        if misfit is None and (extra or (dialect.separator == WHITESPACE and lacking > 0)):
            misfit = start, len(cells)
        # Under a heading, rows of another width are another table.
        headed = headed or all(to_number(cell, dialect.decimal) is None for cell in cells if cell)
        foreign = headed and (extra or lacking > 0)
        filled = lacking <= 0 or layout.kinds[0] == NUMBER
        lacking = layout.numeric[-1] + 1 - len(cells) + (lacking > 0 and not cells[-1].strip())
        cells += [""] * (layout.width - len(cells))
        sound = not foreign and not _SUMMARY.fullmatch(cells[0].strip())
        for column, series in values.items():
            value = to_number(cells[column], dialect.decimal)
            if value is None:
                words.setdefault(column, (start, cells[column]))
                sound, value = False, math.nan
            filled = filled or value == value
            series.append(value)
        for column, own in texts.items():
            own.append(cells[column].strip()[:LONGEST_LABEL])
        starts.append(start)
        if sound and filled:  # whatever follows the last sound row is a footer
            end, unfinished, headed = len(starts), lacking > 0, False

    if end == 0:
        raise NoSignalError(
            "no row holds numbers in every numeric column; see --skip and --separator"
        )
    axis = np.array(values[layout.numeric[0]][:end])
    if other := next_table(headings, layout, axis):
        if 3 * other.row < end:
            raise ValueError(f"a longer table follows the first; {_to_reach(other.line)}")
        end, unfinished = other.row, False
    if layout.kinds[0] != EMPTY:
        numbers = [np.array(own[:end]) for own in list(values.values())[:2]]
        end -= _rows_of_results(numbers, texts.get(0, [])[:end])
    last = starts[end - 1]
    if misfit and misfit[0] <= last - (misfit[1] < layout.width):
        raise ValueError(
            f"line {misfit[0] + 1} has {misfit[1]} cells where most have {layout.width}; "
            f"mend it, or {_skip_advice(lines, dialect, misfit[0]) or 'see --separator and --skip'}"
        )
    named = max(map(len, layout.headers), default=layout.width)
    if dialect.separator == "," and layout.numeric[-1] >= named:
        raise ValueError(
            f"the rows have {layout.width} cells but the header {named}; if commas also mark "
            "decimals, save it with semicolons, or else pass over the header with --skip"
        )
    return _Cells(
        starts[:end],
        {column: np.array(numbers[:end]) for column, numbers in values.items()},
        {column: np.array(own[:end]) for column, own in texts.items()},
        {column: word for column, word in words.items() if word[0] <= last},
        unfinished,
        [heading.line for heading in headings if 0 < heading.row < end],
        other.line if other else None,
    )
