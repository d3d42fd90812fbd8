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
    reach: int | Sequence[int],
    boundary: Boundary = "open",
    alignment: int = 1,
) -> list[Tile]:
    """Tiles of at most ``most`` along each axis, which see ``reach`` further to either side.

    What each sees begins at a multiple of ``alignment``, and is to be taken as open.
    """

    def along(length: int, margin: int, start: int, stop: int) -> tuple[slice, slice, slice]:
        first, last = (start - margin) // alignment * alignment, stop + margin
        if boundary == "open":
            first, last = max(first, 0), min(last, length)
        return slice(start, stop), slice(first, last), slice(start - first, stop - first)

    each = (one if isinstance(one, Sequence) else [one] * len(shape) for one in (most, reach))
    axes = [
        [along(length, margin, *piece) for piece in pieces(length, side)]
        for length, side, margin in zip(shape, *each, strict=True)
    ]
    return [Tile(*zip(*parts, strict=True)) for parts in itertools.product(*axes)]
