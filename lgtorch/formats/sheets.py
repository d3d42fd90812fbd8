"""New values in the XML of an Excel sheet, whose other bytes stay as they are.

openpyxl reads the cells. Its writer would round numbers and times, and drop shapes.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from xml.parsers import expat

from openpyxl.utils import coordinate_to_tuple, get_column_letter, range_boundaries

Place = tuple[int, int]  # a row and a column, counted from 1


@dataclass
class Sheet:
    """Where in ``xml`` each cell lies, and the end of each row; the formulas; the merged ranges."""

    xml: bytes
    cells: dict[int, dict[int, tuple[int, int]]] = field(default_factory=dict)
    row_ends: dict[int, int] = field(default_factory=dict)
    formulas: list[Place] = field(default_factory=list)
    merged: list[tuple[int, ...]] = field(default_factory=list)

    def __post_init__(self) -> None:
        parser, row, column, start = expat.ParserCreate(), 0, 0, 0

        def opened(name: str, attributes: dict[str, str]) -> None:
            nonlocal row, column, start
            name = name.rpartition(":")[2]
            if name == "row" and not start:
                row, column = int(float(attributes.get("r", row + 1))), 0
            elif name == "c":
                stated, start = attributes.get("r"), parser.CurrentByteIndex
                column = coordinate_to_tuple(stated)[1] if stated else column + 1
            elif name == "f" and start:
                self.formulas.append((row, column))
            elif name == "mergeCell":
                self.merged.append(range_boundaries(attributes["ref"]))

        def closed(name: str) -> None:
            nonlocal start
            name = name.rpartition(":")[2]
            if name == "c":
                end = self.xml.index(b">", start) + 1
                if self.xml[end - 2] != ord("/"):
                    end = self.xml.index(b">", parser.CurrentByteIndex) + 1
                self.cells.setdefault(row, {})[column], start = (start, end), 0
            elif name == "row":
                self.row_ends[row] = parser.CurrentByteIndex

        parser.StartElementHandler, parser.EndElementHandler = opened, closed
        parser.Parse(self.xml, True)

    def covered(self, column: int) -> list[range]:
        """The rows in which a merged cell hides this column's."""
        return [
            range(top + (column == left), bottom + 1)
            for left, top, right, bottom in self.merged
            if left <= column <= right
        ]

    def changed(self, values: Mapping[Place, float | str]) -> bytes:
        """The XML with new ``values``, and without the results of formulas, which are stale."""
        pieces: list[bytes] = []
        place = 0
        for start, _, end, new in sorted(self._edits(values)):
            pieces += self.xml[place:start], new
            place = end
        return b"".join([*pieces, self.xml[place:]])

    def _edits(self, values: Mapping[Place, float | str]) -> Iterator[tuple[int, int, int, bytes]]:
        for row, column in self.formulas:
            start, end = self.cells[row][column]
            bare = re.sub(rb"<(\w+:)?v\b[^<]*</(\w+:)?v>", b"", self.xml[start:end])
            yield start, column, end, bare
        for (row, column), value in values.items():
            cells = self.cells[row]
            if column in cells:
                start, end = cells[column]
                tag = self.xml[start : self.xml.index(b">", start)].rstrip(b"/").decode()
                tag = re.sub(r"""\st=["']\w*["']""", "", tag)
            else:
                later = (span[0] for other, span in cells.items() if other > column)
                start = end = min(later, default=self.row_ends[row])
                name = re.split(rb"[\s/>]", self.xml[slice(*next(iter(cells.values())))])[0]
                tag = f'{name.decode()} r="{get_column_letter(column)}{row}"'
            space = tag.split()[0][1:-1]  # such as "x:"
            if isinstance(value, str):
                inner = f' t="inlineStr"><{space}is><{space}t>{value}</{space}t></{space}is>'
            else:
                inner = f"><{space}v>{value!r}</{space}v>"
            yield start, column, end, f"{tag}{inner}</{space}c>".encode()
