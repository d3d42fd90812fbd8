"""The checksums of a FITS unit, from its bytes.

astropy sums a header as it would write it, which is not how other programs have written theirs.
"""

from typing import IO

import numpy as np

from ..output import BLOCK

CARD, ALL_ONES = 80, 0xFFFFFFFF
PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")


def checksum_cards(file: IO[bytes], start: int, data: int, size: int) -> dict[int, bytes]:
    """New cards by their places, for those that the header from ``start`` to ``data`` has."""
    file.seek(start)
    header = bytearray(file.read(data - start))
    cards = {bytes(header[at : at + 8]).strip(): at for at in range(0, len(header), CARD)}
    if not (places := [cards[key] for key in (b"DATASUM", b"CHECKSUM") if key in cards]):
        return {}

    def put(key: bytes, value: bytes) -> None:
        if (at := cards.get(key)) is not None:
            comment = header[at : at + CARD].partition(b" /")
            card = (b"%-8b= '%b'" % (key, value)).ljust(30) + comment[1] + comment[2]
            header[at : at + CARD] = card.ljust(CARD)[:CARD]

    total = 0
    for done in range(0, size, BLOCK):
        total = _ones_complement_sum(file.read(min(BLOCK, size - done)), total)
    put(b"DATASUM", b"%d" % total)
    put(b"CHECKSUM", b"0" * 16)
    put(b"CHECKSUM", _encoded(ALL_ONES - _ones_complement_sum(bytes(header), total)))
    return {start + at: bytes(header[at : at + CARD]) for at in places}


def _ones_complement_sum(data: bytes, total: int) -> int:
    total += int(np.frombuffer(data + bytes(-len(data) % 4), ">u4").sum(dtype=np.uint64))
    while total > ALL_ONES:
        total = (total & ALL_ONES) + (total >> 32)
    return total


def _encoded(value: int) -> bytes:
    """Sixteen letters and digits that add ``value`` to the sum of as many zeros."""
    text = bytearray(16)
    for place, byte in enumerate(value.to_bytes(4)):
        parts = [ord("0") + byte // 4] * 4
        parts[0] += byte % 4
        for first in (0, 2):
            while PUNCTUATION.intersection(parts[first : first + 2]):
                parts[first] += 1
                parts[first + 1] -= 1
        text[place::4] = parts
    return bytes(text[-1:] + text[:-1])  # they begin at the last byte of a word
