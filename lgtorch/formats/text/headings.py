"""Lines of words between the rows of a table: headings, notes, and the start of another table."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .cells import to_number
from .dialect import Dialect
from .layout import NUMBER, Layout, pattern_of


class Heading(NamedTuple):
    """Its line, its cells that are not empty, and how many rows of data come before it."""

    line: int
    words: list[str]
    row: int


def is_heading(cells: list[str], dialect: Dialect, layout: Layout) -> bool:
    """Whether a line is no row of data. In a single column, a word may stand for a value."""
    telling = 0 if layout.kinds[0] == NUMBER else layout.numeric[-1]
    if layout.width == 1 or (telling < len(cells) and dialect.is_number(cells[telling])):
        return False
    words = [cell for cell in cells if to_number(cell, dialect.decimal) is None]
    if not words or any(pattern_of(word) in layout.patterns for word in words):
        return False
    own = [cells[column] for column in layout.numeric if column < len(cells)]
    values = [cell for cell in own if cell.strip() and cell not in words]
    if not values or cells[0] not in words:
        return not values
    if layout.kinds[0] == NUMBER:  # a word in place of a time, before a value for each column
        return len(values) < len(layout.numeric) - 1 or any(map(str.strip, cells[layout.width :]))
    return len(own) < len(layout.numeric)


def next_table(headings: Sequence[Heading], layout: Layout, axis: np.ndarray) -> Heading | None:
    """The first heading that may name the columns anew, unless the ``axis`` goes on below it."""
    names = [[name for name in header if name] for header in layout.headers[:1]]
    width = max(2, len(names[0] if names else layout.numeric))
    together = defaultdict(list)
    for heading in headings:
        together[heading.row].append(heading)
    for row, own in together.items():
        if not 0 < row < len(axis) or any(one.words in names for one in own):
            continue
        steps = np.diff(axis[max(row - 8, 0) : row + 8])
        goes_on = np.all(steps >= 0) or np.all(steps <= 0)
        for heading in [] if goes_on else own:
            if len({word for word in heading.words if not word.isdecimal()}) >= width:
                return heading
    return None
