"""A table whose lines are still arriving, so that its first rows must settle its dialect."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from ..recording import NoSignalError, Options
from .cells import to_number
from .dialect import COMMENT, ONE_COLUMN, SEPARATOR_NAMES, AmbiguousCommaError, Dialect, detect

MOST_HELD = 50  # rows that wait to show whether a comma marks decimals


class ArrivingTable:
    """Lines go in by ``add``, and their numbers come out of ``take_rows``. Given the results for
    those, ``finished`` returns the lines, in which all else is as it came."""

    def __init__(self, options: Options) -> None:
        self.options, self.count = options, 0
        self.dialect: Dialect | None = None
        self.width, self.columns = 0, list[int]()
        self._decimal_is_known = bool(options.decimal)
        self._headers: list[str] = []
        self._held: list[tuple[int, str]] = []  # with their numbers, until the dialect is known
        self._waiting = deque[tuple[str, list[str] | None]]()  # each line, and a row's cells
        self._rows: list[list[float]] = []
        self._begun: set[int] = set()

    def add(self, line: str) -> None:
        self.count += 1
        self._held.append((self.count, line))
        self._settle(ended=False)

    def end(self) -> None:
        self._settle(ended=True)
        if self.dialect is None and self._headers:
            raise ValueError("no line holds numbers, so none was changed; is --separator needed?")

    def take_rows(self) -> np.ndarray:
        """The numbers that are new since the last call, ``(columns, rows)``."""
        rows, self._rows = self._rows, []
        return np.transpose(rows)

    def finished(self, results: np.ndarray) -> str:
        """The lines that are ready, with the next ``(columns, rows)`` results in them."""
        rows, lines = deque(results.T.tolist()), []
        while self._waiting and (rows or self._waiting[0][1] is None):
            line, cells = self._waiting.popleft()
            lines.append(line if cells is None else self._changed(line, cells, rows.popleft()))
        return "".join(lines)

    def _settle(self, ended: bool) -> None:
        while self._held:
            number, line = self._held[0]
            if self._is_aside(number, line):
                self._waiting.append((line, None))
            elif self.dialect:
                self._add_row(number, line, self.dialect)
            elif (is_header := self._starts_with_header(ended)) is None:
                return
            elif is_header:
                self._headers.append(line)
                self._waiting.append((line, None))
            else:
                continue
            del self._held[0]

    def _is_aside(self, number: int, line: str) -> bool:
        return number <= self.options.skip or not line.strip() or bool(COMMENT.match(line))

    def _starts_with_header(self, ended: bool) -> bool | None:
        """``None`` if more lines must tell. If the first is a row, it sets the layout."""
        lines = [line for number, line in self._held if not self._is_aside(number, line)]
        (numbers, words), *below = map(self._numbers_and_words, lines[:2])
        if not numbers:
            return True
        # A header may have numbers too, but it has words above the numbers of the next line.
        if words and not (below or ended):
            return None
        if words and below and (not below[0][0] or words - below[0][1]):
            return True
        dialect, is_sure = self._detect(lines)
        if not is_sure and not (self._headers and "," in self._headers[-1]):
            if len(lines) < MOST_HELD and not ended:
                return None
            self._check_pairs(lines)
        dialect = self._with_decimal(dialect, lines[0])
        cells = dialect.split(lines[0])
        self.dialect, self.width, self.columns = dialect, len(cells), self._chosen(cells, dialect)
        return False

    def _numbers_and_words(self, line: str) -> tuple[set[int], set[int]]:
        """The places of each, whichever mark the decimals have."""
        cells = self._detect([line])[0].split(line)
        values = [{to_number(cell, mark) for mark in ".,"} - {None} for cell in cells]
        numbers = {k for k, own in enumerate(values) if any(one == one for one in own)}
        return numbers, {k for k, own in enumerate(values) if not own}

    def _detect(self, lines: list[str]) -> tuple[Dialect, bool]:
        """And whether it is sure, as it is not of lines such as ``12,5``."""
        options = self.options
        if options.separator:
            separator = SEPARATOR_NAMES.get(options.separator, options.separator)
            return Dialect(separator, options.decimal or "."), True
        try:
            return detect(lines, options), True
        except NoSignalError:
            return Dialect(ONE_COLUMN, "."), True
        except AmbiguousCommaError:
            dialect = detect(lines, replace(options, decimal=","))
        return (Dialect(",", "."), False) if dialect.separator == ONE_COLUMN else (dialect, True)

    def _check_pairs(self, lines: list[str]) -> None:
        """Two decimals or more would have begun with 0 at times, as the whole part turned over."""
        wholes, _, rests = zip(*(line.strip().partition(",") for line in lines), strict=True)
        if len(set(wholes)) == 1 or max(map(len, rests)) == 1:
            raise ValueError(
                f"line {self._held[0][0]}, {lines[0].strip()!r}, could be one number or two; "
                "give --decimal , for one, or --separator , for two"
            )

    def _with_decimal(self, dialect: Dialect, line: str) -> Dialect:
        """Whole numbers do not show the mark, so the first row that has one decides."""
        for mark in "" if self._decimal_is_known else ",.":
            marked = replace(dialect, decimal=mark)
            if any(mark in cell and marked.is_number(cell) for cell in dialect.split(line)):
                self._decimal_is_known = True
                return marked
        return dialect

    def _chosen(self, cells: list[str], dialect: Dialect) -> list[int]:
        known = {str(k): k for k in range(len(cells))}
        for header in self._headers[::-1]:
            known |= {name.strip(): k for k, name in enumerate(dialect.split(header)[: len(cells)])}
        for column in (column for column in self.options.columns if column not in known):
            raise ValueError(f"there is no column {column!r}; there are {', '.join(known)}")
        numeric = [k for k, cell in enumerate(cells) if _value(cell, dialect) is not None]
        return sorted({known[column] for column in self.options.columns}) or numeric

    def _add_row(self, number: int, line: str, dialect: Dialect) -> None:
        self.dialect = dialect = self._with_decimal(dialect, line)
        if len(cells := dialect.split(line)) != self.width:
            raise ValueError(f"line {number} has {len(cells)} cells, not {self.width}")
        row = []
        for column in self.columns:
            value = _value(cells[column], dialect)
            # A column that has been empty so far may turn out to hold notes.
            if value is None and column not in self._begun and not self.options.columns:
                value = math.nan
            if value is None or math.isinf(value):
                raise ValueError(
                    f"line {number} has {cells[column].strip()[:40]!r}, which is no number; "
                    "a gap is nan, and --decimal gives the decimal mark"
                )
            if not math.isnan(value):
                self._begun.add(column)
            row.append(value)
        self._rows.append(row)
        self._waiting.append((line, cells))

    def _changed(self, line: str, cells: list[str], results: list[float]) -> str:
        assert self.dialect is not None
        changes = {
            column: repr(value).replace(".", self.dialect.decimal)
            for column, value in zip(self.columns, results, strict=True)
            if not math.isnan(value) and _value(cells[column], self.dialect) not in (value, None)
        }
        if not changes:
            return line
        self._decimal_is_known = True  # as it is now written
        return self.dialect.replace(line, cells, changes, keep_quotes=False)


def _value(cell: str, dialect: Dialect) -> float | None:
    """A number with only the other mark could be read as thousands, so it is not read."""
    other = "," if dialect.decimal == "." else "."
    if other in cell and dialect.decimal not in cell:
        return None
    return to_number(cell, dialect.decimal)
