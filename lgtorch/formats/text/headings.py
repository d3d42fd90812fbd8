"""Lines of words between the rows of a table: headings, notes, and the start of another table."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .cells import to_number
from .dialect import Dialect
from .layout import NUMBER, TEXT, Layout, pattern_of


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
    own = dict(enumerate(cells[: layout.width]))
    words = {k for k, cell in own.items() if to_number(cell, dialect.decimal) is None}
    usual = {k for k, cell in own.items() if pattern_of(cell) in layout.patterns[k]}
    if not words or any(layout.kinds[k] == TEXT for k in words & usual):  # a date or a label
        return False
    values = {k for k in layout.numeric if own.get(k, "").strip()} - words
    if not values or 0 not in words:
        return not values
    if layout.kinds[0] != NUMBER:
        return layout.numeric[-1] not in own
    # A word may stand in place of a time, if a value for each other column follows it.
    is_whole = len(values) == len(layout.numeric) - 1 and not "".join(cells[layout.width :]).strip()
    return not (is_whole and values & usual)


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
