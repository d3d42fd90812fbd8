"""Whether the lines of a table are one trace, several values a line."""

import re
from collections.abc import Sequence

import numpy as np

from ..meaning.axes import split_clocks
from ..meaning.columns import Column

MOST_VALUES = 1 << 20


def is_wrapped(columns: Sequence[Column], above: str, unfinished: bool, spaced: bool) -> bool:
    """``above`` is the text before the data. If the evidence is weak, it asks.

    Plain evidence is a last line that is ``unfinished``, or a title that counts all the values.
    Where the cells are ``spaced``, a title may happen to have a word for each column.
    """
    numeric = [column for column in columns if column.values is not None]
    axis = split_clocks(numeric[:2])[1] if len(numeric) > 1 else []
    numeric = [column for column in numeric if column not in axis]
    names = [column.name for column in numeric]
    named = len(set(filter(None, names))) == len(names)
    named &= not (spaced and any(re.search(r"[=:]|^[-+.\d]+,?$", name) for name in names))
    if len(numeric) < 2 + named:
        return False
    rows = np.stack([column.cells[: MOST_VALUES // len(numeric)] for column in numeric], 1)
    if len(rows := rows[np.isfinite(rows).all(1)]) < 4:
        return False
    count = sum(np.isfinite(column.cells).sum() for column in numeric)
    padded = np.isnan(numeric[-1].cells[-1]) and np.isfinite(numeric[-1].cells[:-1]).all()
    plain = unfinished or padded or bool(re.search(rf"(?<![\w.]){count}(?![\w.])", above))

    # Ranks, so that a few loud lines do not decide.
    ordered = np.sort(rows, None)
    ranks = (ordered.searchsorted(rows) + ordered.searchsorted(rows, "right")) / (2 * rows.size)
    across, down = np.abs(np.diff(ranks, axis=1)).mean(0), np.abs(np.diff(ranks, axis=0)).mean()
    onward, luck = np.abs(ranks[1:, 0] - ranks[:-1, -1]).mean(), 4 / len(rows) ** 0.5
    # Along one trace all columns have the same values, and all neighbours are equally far apart,
    # also from one line to the next.
    steps = np.r_[across, onward]
    if np.ptp(ranks.mean(0)) > luck / 2 or steps.max() > 1.15 * (1 + luck) * steps.min():
        return False
    closer = down > 1.05 * (1 + luck) * onward
    if closer and not named and (plain or len(numeric) > 2):
        return True
    # Fast swings put neighbours further apart than chance does, which is a third of the ranks.
    swings = onward > 1.05 * (1 + luck) * max(down, 1 / 3) and 1.15 * (1 + luck) * down > 1 / 3
    may_be_title = spaced and not axis and (1 + luck) * down > onward
    if down > 0 and (closer or (swings and not named) or (plain and (not named or may_be_title))):
        raise ValueError(
            f"its {len(numeric)} columns may be one signal that runs on from line to line; "
            "give --wrapped if so, or --axis 0 if each column is a signal"
        )
    return False
