"""Cutting a signal, an image or a volume into tiles that overlap by what depends on what."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from .geometry import Boundary


class Tile(NamedTuple):
    """A slice for each axis: what the tile gives, what it has to see, and the first in the second.

    With periodic ends, ``seen`` may lie beyond them, and counts modulo the length.
    """

    own: tuple[slice, ...]
    seen: tuple[slice, ...]
    inner: tuple[slice, ...]


def pieces(length: int, most: int) -> list[tuple[int, int]]:
    """``(start, stop)`` of equal stretches of at most ``most`` samples that cover ``length``."""
    count = -(-length // most)
    return [(length * index // count, length * (index + 1) // count) for index in range(count)]


def tiles(
    shape: Sequence[int],
    most: int | Sequence[int],
    reach: int,
    boundary: Boundary = "open",
    alignment: int = 1,
) -> list[Tile]:
    """Tiles of at most ``most`` along each axis, which see ``reach`` further to either side.

    What each sees begins at a multiple of ``alignment``, and is to be taken as open.
    """

    def along(length: int, start: int, stop: int) -> tuple[slice, slice, slice]:
        first, last = (start - reach) // alignment * alignment, stop + reach
        if boundary == "open":
            first, last = max(first, 0), min(last, length)
        return slice(start, stop), slice(first, last), slice(start - first, stop - first)

    sides = most if isinstance(most, Sequence) else [most] * len(shape)
    axes = [
        [along(length, *piece) for piece in pieces(length, side)]
        for length, side in zip(shape, sides, strict=True)
    ]
    return [Tile(*zip(*parts, strict=True)) for parts in itertools.product(*axes)]
