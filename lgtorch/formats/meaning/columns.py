"""Columns, and finding them by name."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np


@dataclass(eq=False)
class Column:
    """A column, channel or variable. ``values`` is ``None`` if it does not hold numbers.

    A column of text has ``texts`` instead.
    """

    number: int
    name: str = ""
    values: np.ndarray | None = None
    aliases: Sequence[str] = field(default_factory=list)
    texts: np.ndarray | None = None

    def at(self, rows: np.ndarray | slice) -> "Column":
        values, texts = (None if part is None else part[rows] for part in (self.values, self.texts))
        return replace(self, values=values, texts=texts)

    @property
    def cells(self) -> np.ndarray:
        return next(part for part in (self.values, self.texts, np.empty(0)) if part is not None)

    @cached_property
    def steps(self) -> np.ndarray:
        """From each number to the next, over any gaps."""
        return np.diff(self.cells[np.isfinite(self.cells)].astype(float))

    @property
    def turns_back(self) -> float:
        """The share of its moves that go against the others; 0 if it runs one way, NaN if still."""
        back, on = sorted((np.sum(self.steps < 0), np.sum(self.steps > 0)))
        return float(back / (back + on)) if on else np.nan

    @property
    def is_autocorrelated(self) -> bool:
        """Whether neighbours correlate by over a half, as in a signal that is above its noise."""
        return len(self.steps) > 1 and bool(np.std(self.steps) < np.nanstd(self.cells, dtype=float))

    @property
    def words(self) -> str:
        """The name in lower case, with ``sensorId`` and ``sensor_id`` as two words."""
        return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", self.name).casefold()

    @property
    def label(self) -> str:
        return self.name or f"column {self.number}"


def find(
    columns: Sequence[Column], wanted: Sequence[str], option: str = "--column"
) -> list[Column]:
    """The columns that an option names: by number, by name, or by the start of a name."""
    return list(dict.fromkeys(_find_one(columns, str(item).strip(), option) for item in wanted))


def named_by(columns: Sequence[Column], wanted: str | None, option: str) -> list[Column] | None:
    """The one column that an option names; no column for ``none``; ``None`` if it is not given."""
    if wanted is None:
        return None
    return [] if wanted == "none" else find(columns, [wanted], option)


def _find_one(columns: Sequence[Column], wanted: str, option: str) -> Column:
    if wanted.isdecimal() and int(wanted) < len(columns):
        return columns[int(wanted)]
    tests: list[Callable[[str], bool]] = [
        lambda name: name == wanted,
        lambda name: name.casefold() == wanted.casefold(),
        lambda name: not wanted.isdecimal() and name.casefold().startswith(wanted.casefold()),
    ]
    for test in tests:
        matches = [column for column in columns if any(map(test, [column.name, *column.aliases]))]
        if len(matches) == 1:
            return matches[0]
        if matches:
            numbers = " and ".join(str(column.number) for column in matches[:5])
            raise ValueError(f"{option} {wanted!r} fits columns {numbers}; give its number")
    listed = ", ".join(f"{column.number} {column.name[:30]}".strip() for column in columns[:20])
    raise ValueError(f"there is no column {wanted!r}; counted from 0, there are: {listed}")
