"""Where a table's data start, and what its columns are called."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, islice

import numpy as np

from ..meaning.axes import is_named_as_axis
from ..meaning.series import FEWEST_ROWS
from ..recording import NoSignalError
from .cells import to_number
from .dialect import COMMENT, WHITESPACE, Dialect, sample

LONGEST_PREAMBLE = 1000
# A column with values in fewer rows than this holds settings or events, not a signal.
LEAST_FILLED = 0.1
NUMBER, TEXT, EMPTY = "number", "text", "empty"
_UNIT = re.compile(
    r"[(\[].*[)\]]|[fpnµμumck]?(v|a|s|hz|g|m|pa|w|ohm|t|n|volts?|amperes?|amps?|seconds?|sec)|"
    r"°?[cfk]|deg ?[cf]?|%|counts?|sequence|a\.?u\.?|db\w?|rpm|bar|ppm|m/s\S*|1/cm|cm-1|smp|avg|-|",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """``first`` is the first line of data, and ``headers`` the rows above it that name columns.

    The row of names comes first among them, and then those of units and the like.
    ``strays`` are lines above the first that look like data, but have words for numbers.
    ``patterns`` has for each column those of its cells in rows of data.
    """

    first: int
    kinds: list[str]
    headers: list[list[str]]
    strays: Sequence[int] = ()
    patterns: Sequence[set[str]] = ()

    @property
    def width(self) -> int:
        return len(self.kinds)

    @property
    def numeric(self) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind == NUMBER]


def find_layout(lines: Sequence[str], dialect: Dialect, skip: int) -> Layout:
    """A preamble may have numbers in the right places. So the data start after the last row of
    words that comes before the first row that looks just like the rest."""
    rows = _usual_rows(lines[skip:], dialect)
    kinds = _usual_kinds(rows, dialect)
    width, numeric = len(kinds), Layout(0, kinds, []).numeric
    first, after_header, was_partial, commented = skip, False, False, -2
    headers: list[list[str]] = []
    strays = []
    for start, stop, cells in islice(dialect.rows(lines, skip), LONGEST_PREAMBLE):
        if comment := COMMENT.match(lines[start]):
            cells = dialect.split(lines[start][comment.end() :].lstrip(" "))
            if len(cells) == width and not after_header and not any(map(dialect.is_number, cells)):
                headers = [*headers[-1:], cells] if start == commented + 1 else [cells]
                commented = start
            continue
        if not "".join(cells).strip():
            continue
        cells_or_empty = [cell.strip() for cell in cells] + [""] * (width - len(cells))
        found = [_kind(cell, dialect) for cell in cells_or_empty[:width]]
        own = [found[column] for column in numeric]
        counting = width > 1 and cells_or_empty == ["", *map(str, range(width - 1))]  # by pandas
        below = lines[stop : stop + 20]
        if TEXT not in own and not headers and start < skip + 3:
            counting = counting or _numbers_the_columns(cells_or_empty, below, numeric, dialect)
        labelled = own[0] == TEXT or (found[0] == TEXT and TEXT in own)
        if after_header and kinds[0] == TEXT and own[0] == NUMBER:
            break  # a row of data with a stray word
        if any(map(dialect.is_number, cells[width:])) and TEXT not in own:
            after_header = False  # a row of a wider table, such as one of peaks
        elif TEXT in own and _is_like_data(cells_or_empty, below, kinds, dialect):
            first = stop
            strays.append(start)
        elif labelled and set(own[1:]) == {NUMBER} and not is_named_as_axis(cells_or_empty[0]):
            # A word and then numbers: the first row of data, numbered columns, or a setting.
            if (after_header or start == skip) and _fits_below(
                cells_or_empty, below, numeric[1:], dialect
            ):
                break
            numbered = len(own) > 2 and not after_header
            first, after_header, headers = stop, numbered, [cells] * numbered
        elif labelled or counting or (TEXT in own and NUMBER not in own):
            # An index column may go unnamed. A title that is padded with separators names none.
            named = len(cells) > 1 or width == 1
            filled = [bool(cells_or_empty[column]) for column in numeric[1:] or numeric]
            if dialect.separator != WHITESPACE:
                # Below the names, a row of units or methods has none for some columns.
                below_names = after_header and _has_axis(headers)
                named = all(filled) or (below_names and any(filled))
            # But names below such a row show that it was a setting.
            anew, was_partial = was_partial and _has_axis([cells]), named and not all(filled)
            if named:
                headers = [*headers, cells] if after_header and width > 1 and not anew else [cells]
            elif re.search(r"[^\W\d]", lines[start]) and not _has_axis(headers):
                headers = []  # what stood above this title were settings
            first, after_header = stop, named
        elif after_header and width > 1 and set(cells_or_empty) <= {"", "-"}:  # no units
            first = stop
        elif NUMBER not in own and TEXT in found:
            if not any(map(str.isdigit, lines[start])) or not headers:  # else a date with a gap
                first = stop
            after_header = False
        elif found == kinds or (after_header and TEXT not in found):
            break
        else:
            after_header = False
    rows = [row for row in rows if len(row) >= width and dialect.is_number(row[numeric[0]])]
    patterns = [{pattern_of(row[column]) for row in rows} for column in range(width)]
    headers = _names_first(_names(headers, width, dialect), numeric)
    return Layout(first, kinds, headers, strays, patterns)


def pattern_of(cell: str) -> str:
    """What a cell has in common with its like: all but its digits and its sign."""
    return re.sub(r"\d+", "0", cell.strip().lstrip("+-"))


def _kind(cell: str, dialect: Dialect) -> str:
    value = to_number(cell, dialect.decimal)
    return TEXT if value is None else EMPTY if math.isnan(value) else NUMBER


def _is_like_data(cells: list[str], below: Sequence[str], kinds: list[str], d: Dialect) -> bool:
    """Whether a row's cells of text are those of a row of data below it, but for their digits."""
    texts = [column for column, kind in enumerate(kinds) if kind == TEXT]
    for row in map(d.split, below if texts else []):
        if [_kind(cell, d) for cell in row] == kinds:
            own, other = ([pattern_of(r[c]) for c in texts] for r in (cells, row))
            if own == other or ("0" in own[0] and own[0] == other[0] and not own[0][0].isalpha()):
                return True
    return False


def _usual_rows(lines: Sequence[str], dialect: Dialect) -> list[list[str]]:
    rows = [row for row in map(dialect.split, sample(lines)) if any(map(dialect.is_number, row))]
    if len(lines) < 100:  # where a preamble could outnumber the data
        rows = rows[len(rows) // 3 :]
    return rows


def _usual_kinds(rows: list[list[str]], dialect: Dialect) -> list[str]:
    kinds = []
    for column in range(Counter(map(len, rows)).most_common(1)[0][0] if rows else 0):
        cells = [row[column] for row in rows if column < len(row)]
        seen = Counter(_kind(cell, dialect) for cell in cells)
        if seen[TEXT] >= FEWEST_ROWS and _has_blocks(cells):  # labels, such as 1, 2 and X
            seen[TEXT] += seen.pop(NUMBER, 0)
        kind = NUMBER if seen[NUMBER] >= seen[TEXT] else TEXT
        kinds.append(kind if seen[kind] >= LEAST_FILLED * len(rows) else EMPTY)
    if NUMBER not in kinds:
        raise NoSignalError(
            "no column holds plain numbers; remove any units, or give --separator and --decimal"
        )
    return kinds


def _has_blocks(cells: list[str]) -> bool:
    """Whether each value comes once, for a block of rows."""
    return len(set(cells)) == len(list(groupby(cells))) <= len(cells) / FEWEST_ROWS


def _names(headers: list[list[str]], width: int, dialect: Dialect) -> list[list[str]]:
    headers = [[" ".join(name.replace("\ufeff", "").split()) for name in row] for row in headers]
    if dialect.separator == WHITESPACE and headers and len(headers[-1]) == width - 1 > 0:
        # R leaves its row names unnamed, and an index has no unit.
        units = all(map(_UNIT.fullmatch, headers[-1]))
        above = [header for header in headers[-2:-1] if units and len(header) == width]
        return [*above, ["", *headers[-1]]]
    if dialect.separator == WHITESPACE:  # names with spaces in them cannot be told apart
        return [header for header in headers if len(header) == width]
    return [header for header in headers if len(header) >= min(width, len(headers[-1]))]


def _names_first(headers: list[list[str]], numeric: list[int]) -> list[list[str]]:
    """Names differ from each other and are no units; settings stand further up than they do."""

    def merit(index: int) -> tuple[bool, bool, bool, bool, int]:
        names = [name for column, name in enumerate(headers[index]) if column in numeric]
        units = any(map(_UNIT.fullmatch, filter(None, names[1:]))) and index > 0
        distinct, complete = len(set(names)) == len(names), all(names[1:])
        return complete, distinct, not units, _has_axis([headers[index]]), index

    best = max(range(len(headers)), key=merit, default=0)
    return headers[best : best + 1] + headers[best + 1 :] + headers[:best]


def _has_axis(headers: list[list[str]]) -> bool:
    return any(is_named_as_axis(header[0].strip()) for header in headers)


def _numbers_the_columns(
    cells: list[str], below: Sequence[str], columns: list[int], d: Dialect
) -> bool:
    """Whether a first row of numbers holds the columns' numbers or places, or a count, not data."""
    values = [to_number(cells[column], d.decimal) or 0 for column in columns]
    if len(below) < 20 or not d.is_number(cells[columns[-1]]):
        return False
    whole = all(re.fullmatch(r"\d*([.,]0*)?", cells[column]) for column in columns)
    counts = len(cells) > 1 and cells == list(map(str, range(len(cells))))
    if counts and all(d.decimal in line for line in below):
        return True
    rising = len(values) > 3 and values[1:] == sorted(set(values[1:]))
    if rising and (not cells[0] or (whole and columns[0] > 0 and len(set(np.diff(values))) == 1)):
        return True
    judged = columns[1:] or columns
    return (
        columns[0] == 0
        and (whole or rising)
        and not _fits_below(cells, below[2:], judged, d, 20)
        and all(values[1:] or values)
    )


def _fits_below(
    cells: list[str], below: Sequence[str], columns: list[int], d: Dialect, widths: float = 2
) -> bool:
    """Whether a row's numbers are like those of the rows of data that follow it at once."""
    rows = [row for row in map(d.split, below) if len(row) > columns[-1]]
    if not rows or not d.is_number((d.split(below[0]) or [""])[0]):
        return False
    for column in columns:
        values = [to_number(row[column], d.decimal) for row in rows if d.is_number(row[column])]
        known, own = [v for v in values if v is not None], to_number(cells[column], d.decimal) or 0
        room = widths * (max(known, default=0) - min(known, default=0)) or math.inf
        if known and not min(known) - room <= own <= max(known) + room:
            return False
    return True
