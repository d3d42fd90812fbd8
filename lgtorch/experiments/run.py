"""What the experiments share: their settings, and where results go."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from matplotlib.figure import Figure

from ..support.atomic import replacing
from ..support.progress import progress_bar

Row = dict[str, Any]
Case = TypeVar("Case")


@dataclass(frozen=True)
class Run:
    folder: Path
    quick: bool
    seed: int

    def each(self, label: str, cases: Sequence[Case]) -> Iterator[Case]:
        with progress_bar(True, len(cases), label, "cases") as advance:
            for case in cases:
                yield case
                advance(1)

    def save(self, name: str, figure: Figure, rows: list[Row]) -> None:
        with replacing(self.folder / f"{name}.png") as scratch:
            figure.savefig(scratch, dpi=110)
        with (
            replacing(self.folder / f"{name}.csv") as scratch,
            scratch.open("w", newline="", encoding="utf-8") as file,
        ):
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


def curves(rows: list[Row], x: str, y: str, **where: Any) -> dict[str, tuple[list, list]]:
    """Each method's ``x`` and ``y`` values, among the rows that have the values in ``where``."""
    found: dict[str, tuple[list, list]] = {}
    for row in rows:
        if where.items() <= row.items():
            xs, ys = found.setdefault(row["method"], ([], []))
            xs.append(row[x])
            ys.append(row[y])
    return found
