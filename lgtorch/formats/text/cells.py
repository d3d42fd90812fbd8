"""Text as bytes, and numbers as text."""

import codecs
import gzip
import io
import itertools
import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ..kinds import GZIP, foreign
from ..output import Output
from ..recording import check_size, damage

MOST_BYTES = 512 << 20
MOST_LINES, MOST_IN_A_LINE = 50_000_000, 100_000  # each line and each column costs memory and time

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
MISSING = frozenset(
    {"", "nan", "-nan", "na", "n/a", "n.a.", "null", "none", "nil", "<na>", "\\n", "missing"}
    | {"-", "--", "–", "—", ".", "?", "#n/a", "#nv", "#div/0!", "#num!", "#value!"}
)
_BINARY = "it is not text, but a binary format that lgtorch does not read"
_TIDY = str.maketrans({"−": "-", "–": "-", "’": "'"})
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+|(?=[{decimal}]\d))([{decimal}]\d*)?"
        r"([ed][+-]?\d+)?|[+-]?inf(inity)?"
    )
    for decimal, group in (".,", ",.")
}
_PLAIN = {
    ".": str.maketrans("d", "e", ", '"),
    ",": str.maketrans("d,", "e.", ". '"),
}
# A sign, then at most a number with a unit: a spreadsheet takes that for a value or for text.
_HARMLESS = re.compile(
    r"[+-]+|[+-] ?[\d.,: ']+(e[+-]?\d+)? ?[\w°%µ/]*|[+-](inf|nan)", re.IGNORECASE
)


@dataclass(frozen=True)
class Encoding:
    name: str
    mark: bytes = b""

    def encode(self, text: str) -> bytes:
        return self.mark + text.encode(self.name, "surrogateescape")


def unpacked(path: Path) -> bytes:
    """The bytes of a text file, which may be gzipped."""
    with path.open("rb") as file:
        if file.read(2) != GZIP:
            check_size(path.stat().st_size, "text", MOST_BYTES)
            return path.read_bytes()
    with damage("gzip"), gzip.open(path) as packed:
        data = bytearray()
        while len(data) <= MOST_BYTES and (block := packed.read(1 << 24)):
            data += block
    check_size(len(data), "text", MOST_BYTES)
    return bytes(data)


def opened(output: Output, mode: str, **options: Any) -> IO[Any]:
    """The output, gzipped if its name says so."""
    if output.target.suffix.lower() == ".gz":
        return gzip.open(output.path, mode, 6, **options)  # type: ignore[return-value]
    return output.path.open(mode, **options)


def decode(data: bytes, declared: str | None) -> tuple[str, Encoding]:
    """The text, and the encoding that gives the same bytes back.

    Numbers read the same in every legacy code page, so a wrong guess among those can only garble
    a name on the screen.
    """
    mark, name = next((pair for pair in _MARKS if data.startswith(pair[0])), (b"", declared))
    data, head = data[len(mark) :], data[:4096]
    if not mark and (what := foreign(head)):
        raise ValueError(f"it is {what}, which is not read as signals")
    if name is None and head.count(0) > len(head) / 4:
        name = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        letters = head.decode(name, "replace")
        if len(re.findall(r"[ -~\t\r\n]", letters)) < 0.8 * len(letters):
            raise ValueError(_BINARY)
    try:
        text = data.decode(name or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {name!r} is not an encoding that Python knows") from None
    except UnicodeError:
        if name not in (None, "utf-8"):
            advice = f"it is not {name} text; name its encoding with --encoding"
            raise ValueError(advice if declared or mark else _BINARY) from None
        name = name or "cp1252"
        text = data.decode(name, "surrogateescape")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:4096])) > len(text[:4096]) / 100:
        raise ValueError(_BINARY)
    return text, Encoding(name or "utf-8", mark)


def split_lines(text: str) -> list[str]:
    if (count := max(text.count("\n"), text.count("\r"))) > MOST_LINES:
        raise ValueError(f"it has {count:,} lines, and the limit is {MOST_LINES:,}; save it as NPY")
    lines = io.StringIO(text, newline="").readlines()
    for line in (line for line in lines if len(line) > MOST_IN_A_LINE):
        cells = re.finditer(r"[\t;|,]|[^\s;|,] +(?=[^\s;|,])", line)
        if next(itertools.islice(cells, MOST_IN_A_LINE, None), None):
            raise ValueError(
                f"a line has more cells than the limit, {MOST_IN_A_LINE:,}; save a signal with one "
                "value a line, or as NPY"
            )
    return lines


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's value; NaN if it marks a gap; ``None`` if it is text."""
    if "_" not in cell and (decimal == "." or "." not in cell):
        try:
            return float(cell if decimal == "." else cell.replace(",", "."))
        except ValueError:
            pass
    cell = cell.strip().lower()
    if cell in MISSING:
        return math.nan
    cell = unicodedata.normalize("NFKC", cell).translate(_TIDY).strip("'\ufeff\u200b\x1a\0 ")
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_PLAIN[decimal]))
    return None if cell else math.nan


def is_formula(cell: str) -> bool:
    """Whether a spreadsheet would run the cell."""
    cell = cell.strip()
    if cell[:1] not in ("=", "@", "+", "-"):
        return False
    if re.fullmatch(r"[=+-]+|(==|--|\+\+)[=+-]* [^(|!]*", cell):  # a rule, or a title between two
        return False
    return cell[0] in "=@" or not _HARMLESS.fullmatch(cell)
