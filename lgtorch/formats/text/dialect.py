"""How a table's lines split into cells, and which mark its decimals have."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..recording import NoSignalError, Options
from .cells import to_number

WHITESPACE = " "
ONE_COLUMN = "\x1f"  # a separator that never occurs
SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE}
COMMENT = re.compile(r"\s*(#(?!n/a|nv|div/0|num!|value!)|%|//)", re.IGNORECASE)
# Numbers of a fixed width may touch at a sign. With few decimals, that would be a range.
_FIXED = r"\d*\.(?:\d+[EeD][-+]\d+|\d{4,})"
_WORD = re.compile(rf'"[^"]*"|[-+]?{_FIXED}(?=[-+]{_FIXED})|[^ \t\r\n]+')
_DATE_IN_WORDS = re.compile(
    r"\b(\d\d?\.? )?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.? (\d\d?,? )?\d{4}\b",
    re.IGNORECASE,
)
SAMPLE = 600


class AmbiguousCommaError(ValueError):
    """The lines so far do not tell what a comma between digits means."""


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str

    def rows(self, lines: Sequence[str], first: int = 0) -> Iterator[tuple[int, int, list[str]]]:
        """Each record's first line, its last plus one, and its cells. Comments have no cells."""
        index = first
        while index < len(lines):
            line, stop = lines[index], index + 1
            if COMMENT.match(line):
                cells = []
            elif self.separator == WHITESPACE or '"' not in line:
                cells = self.split(line)
            else:  # a quoted cell may hold line breaks
                rest = (lines[later] for later in range(index, min(index + 100, len(lines))))
                reader = csv.reader(
                    rest, delimiter=self.separator, skipinitialspace=True, strict=True
                )
                try:
                    cells, stop = next(reader), index + reader.line_num
                except csv.Error:  # a stray quote must not swallow the lines below it
                    cells = self.split(line)
            yield index, stop, cells
            index = stop

    def split(self, line: str) -> list[str]:
        if self.separator == WHITESPACE:
            return [word.strip('"') for word in _WORD.findall(line)]
        cells = line.rstrip("\r\n").split(self.separator)
        if '"' not in line or len(self.separator) > 1:
            return cells
        try:
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            return cells

    def replace(
        self, record: str, cells: list[str], changes: dict[int, str], keep_quotes: bool = True
    ) -> str:
        """``record`` with some cells changed, and every other character as it was."""
        body = record.rstrip("\r\n")
        if self.separator == WHITESPACE:
            raw, joint = re.findall(rf"[ \t]*(?:{_WORD.pattern})", body), ""
            body = "".join(raw)
            raw[1:] = [" " * (word[0] in "+-") + word for word in raw[1:]]
        else:
            raw, joint = body.split(self.separator), self.separator
            if len(raw) > len(cells):  # separators inside quotes
                parts = iter(raw)
                raw = [joint.join(next(parts) for _ in cell.split(joint)) for cell in cells]
        raw += [""] * (max(changes) + 1 - len(raw))
        for column, text in changes.items():
            old = raw[column].lstrip(" \t")
            if (keep_quotes and old.startswith('"')) or (joint and joint in text):
                text = '"' + text.replace('"', '""') + '"'
            raw[column] = raw[column][: len(raw[column]) - len(old)] + text
        return joint.join(raw) + record[len(body) :]

    def is_number(self, cell: str) -> bool:
        value = to_number(cell, self.decimal)
        return value is not None and not math.isnan(value)


def sample(lines: Sequence[str]) -> list[str]:
    """Lines from all along the file that might be data."""
    spread = lines[:: max(1, len(lines) // SAMPLE) | 1]
    return [line for line in spread if re.search(r"\d", line) and not COMMENT.match(line)]


def detect(lines: Sequence[str], options: Options) -> Dialect:
    """The dialect in which the most digits belong to numbers."""
    # The day and the year in "Jan 1 2000" must not speak for splitting at spaces.
    data = [_DATE_IN_WORDS.sub("date", line) for line in sample(lines)]
    if not data:
        raise NoSignalError("it holds no numbers")
    separator = SEPARATOR_NAMES.get(options.separator or "", options.separator)
    if separator is None and (hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)):
        separator = hint[1]
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise ValueError(f"--separator must be one character, tab or space; got {separator!r}")

    def digits(dialect: Dialect) -> int:
        rows = map(dialect.split, data[len(data) // 5 :])  # titles may hold long serial numbers
        cells = (cell for row in rows for cell in row if dialect.is_number(cell))
        return sum(sum(map(str.isdigit, cell)) for cell in cells)

    usual = [mark for mark in "\t;|," if 2 * sum(mark in line for line in data) > len(data)]
    separators = [separator] if separator else [*usual, ONE_COLUMN, WHITESPACE]
    decimals = [options.decimal] if options.decimal else [".", ","]
    scores = {
        (mark, point): digits(Dialect(mark, point)) for mark in separators for point in decimals
    }
    # Stray numbers in titles must not decide between readings that are otherwise equal.
    best = [pair for pair, score in scores.items() if score >= 0.97 * max(scores.values())]
    separator = best[0][0]
    if (ONE_COLUMN, ",") in best and separator == ",":
        if options.decimal == "," or _commas_are_decimal(lines, data, options.decimal):
            return Dialect(ONE_COLUMN, ",")
        return Dialect(",", ".")
    if separator == ONE_COLUMN and any(mark == WHITESPACE for mark, _ in best):
        widths = [len(line.split()) for line in data]  # "12 345" could be one number, but is two
        separator = (
            WHITESPACE if widths.count(1) < len(widths) / 2 and " " in data[-1] else separator
        )
    return Dialect(separator, options.decimal or _decimal(separator, data))


def _commas_are_decimal(lines: Sequence[str], data: list[str], decimal: str | None) -> bool:
    """Lines such as ``12,5`` are one number or two."""
    pairs = [line.strip().split(",") for line in data if to_number(line, ",") is not None]
    if decimal == "." or not pairs:
        return False
    if any(len(pair) == 1 or '"' in pair[0] or re.match(r"0\d", pair[1]) for pair in pairs):
        return True
    if any(pair[0] == "-0" for pair in pairs):
        return True
    first = next(index for index, line in enumerate(lines) if Dialect(",", ",").is_number(line))
    if header := [line for line in lines[:first] if line.strip()]:
        return "," not in header[-1]
    counter = [float(pair[0]) for pair in pairs if pair[0].isdecimal()]
    if len(counter) == len(pairs) > 3 and counter == sorted(set(counter)):
        return False
    raise AmbiguousCommaError(
        f"line {first + 1}, {lines[first].strip()!r}, could be one number or two; "
        "give --decimal , for one, or --separator , for two"
    )


def _decimal(separator: str, data: list[str]) -> str:
    point, comma = Dialect(separator, "."), Dialect(separator, ",")
    cells = [cell for line in data for cell in point.split(line)]
    points = sum(point.is_number(cell) and not comma.is_number(cell) for cell in cells)
    commas = sum(comma.is_number(cell) and not point.is_number(cell) for cell in cells)
    either = [
        cell for cell in cells if "," in cell and point.is_number(cell) and comma.is_number(cell)
    ]
    if commas > points or (separator == ";" and len(either) > points):
        return ","
    if either and not points:
        raise AmbiguousCommaError(
            f"in {either[0].strip()!r} the comma could mark decimals or thousands; "
            "give --decimal , or --decimal ."
        )
    return "."
