"""Whose error bars a column holds, and as what. In doubt they are nobody's."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..recording import Bars, Options
from .axes import split_clocks
from .columns import Column, named_by
from .roles import is_error_bar, is_label, scatter

# The powers that turn them into standard deviations.
_POWERS = {"ivar": -0.5, "invvar": -0.5, "inverse variance": -0.5, "variance": 0.5, "var": 0.5}
_WORD = (
    rf"{'|'.join(_POWERS)}|(?:(?:std|standard) ?)?err(?:or)?s?(?: ?bars?)?|"
    r"unc(?:ert(?:aint(?:y|ies))?)?|std(?: ?dev|ev)?|sd|sem?|esd|sig(?:ma)?|±|\+/-|σ"
)
_NAMES = (rf"(?P<word>{_WORD}|[desδ]) ?(?P<owner>.*)", rf"(?P<owner>.*?) ?(?P<word>{_WORD}| e)")
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]$")


class Pairing(NamedTuple):
    """The number of a column whose values, to this ``power``, are standard deviations."""

    number: int
    power: float

    def bars(self, column: Column) -> Bars:
        """Files put 0 where they have no bar."""
        values = column.cells.astype(float)
        known = np.isfinite(values) & (values > 0)
        return Bars(column.label, np.where(known, values, np.nan) ** self.power)


def pair_bars(
    columns: Sequence[Column], chosen: Sequence[Column], options: Options
) -> dict[int, Pairing]:
    """For the number of each ``chosen`` column that has error bars."""
    if (asked := named_by(columns, options.errors, "--errors")) is not None:
        return _as_asked(asked[0], chosen) if asked else {}
    taken = {column.number for column in chosen}
    suspects = [
        column
        for column in columns
        if column.number not in taken
        and (column.name or column.number - 1 in taken)
        and _may_be_bars(column)
    ]
    if not suspects:
        return {}
    measured = {one.number for one in split_clocks(columns)[0] if not is_label(one)} | taken
    pool = [one for one in columns if one.number in measured or one in suspects]
    bars = [one for one in suspects if is_error_bar(one, one.cells[np.isfinite(one.cells)], pool)]
    signals = [one for one in pool if one.number in measured and one not in bars]
    claims = defaultdict(list)
    for bar in bars:
        if owner := _named_owner(bar, signals) or _implied_owner(bar, signals, columns):
            claims[owner.number].append(Pairing(bar.number, _power(bar)))
    return {number: own[0] for number, own in claims.items() if len(own) == 1 and number in taken}


def _as_asked(bar: Column, chosen: Sequence[Column]) -> dict[int, Pairing]:
    """They are those of all signals, unless their name tells of one."""
    if bar.values is None or np.any(bar.values < 0) or not np.any(bar.values > 0):
        raise ValueError(f"--errors needs positive numbers, and {bar.label} holds something else")
    owner = _named_owner(bar, chosen)
    return {one.number: Pairing(bar.number, _power(bar)) for one in ([owner] if owner else chosen)}


def _may_be_bars(column: Column) -> bool:
    """Not a share of the signal, and not the code of an error."""
    if column.values is None or (column.name and not _readings(column)):
        return False
    if "%" in "".join([column.name, *column.aliases]) or np.any(column.values < 0):
        return False
    known = column.values[np.isfinite(column.values)]
    is_exact = is_label(column) and not (column.name and np.any(known % 1))
    return bool(2 * np.count_nonzero(known) > len(column.values)) and not is_exact


def _name(column: Column) -> str:
    return re.sub(r"(?<=\w)[-. ]+(?=\w)", " ", _UNIT.sub("", column.words)).strip()


def _share_unit(bar: Column, signal: Column) -> bool:
    """Or their row, as in ``flux[2]``. A variance has another unit."""
    unit, other = (found[1] if (found := _UNIT.search(one.name)) else "" for one in (bar, signal))
    return unit in ("", other) or (_power(bar) != 1 and not unit.isdecimal())


def _readings(bar: Column) -> list[re.Match[str]]:
    """Its name as a ``word`` for an error and an ``owner``, which may be empty."""
    return [found for pattern in _NAMES if (found := re.fullmatch(pattern, _name(bar)))]


def _power(bar: Column) -> float:
    words = re.search(rf"\b({'|'.join(_POWERS)})\b|(ivar|variance)$", _name(bar))
    return _POWERS[words[0]] if words else 1


def _named_owner(bar: Column, signals: Sequence[Column]) -> Column | None:
    """As ``flux`` is of ``flux_err``, or ``I(q)`` of ``dI``, unless their units differ."""
    owners, fitting = {found["owner"] for found in _readings(bar)} - {""}, []
    for signal in signals:
        name = _name(signal)
        bare = re.sub(r"\b(mean|avg|average|value)\b", "", name).strip()
        if owners & {name, bare} and _share_unit(bar, signal):
            fitting.append(signal)
    return fitting[0] if len(fitting) == 1 else None


def _implied_owner(bar: Column, signals: list[Column], columns: Sequence[Column]) -> Column | None:
    """Of ``error``, ``dy`` or no name: the only signal, or a lone one before it that fits."""
    anonymous = {""} if any(one.words == "y" for one in columns) else {"", "y"}
    if bar.name and not anonymous & {found["owner"] for found in _readings(bar)}:
        return None
    if len(signals) == 1 and bar.name:
        return signals[0] if _share_unit(bar, signals[0]) else None
    numbered = {one.number: one for one in signals}
    owner = None if bar.number - 2 in numbered else numbered.get(bar.number - 1)
    deviations = Column(0, values=Pairing(bar.number, _power(bar)).bars(bar).deviations)
    return owner if owner and 1 / 3 < scatter(owner, deviations) < 3 else None
