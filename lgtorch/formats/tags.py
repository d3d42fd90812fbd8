"""What FLAC, Ogg and MP3 files hold besides their sound, and libsndfile would drop."""

import re
import struct

from .output import Contents
from .recording import damage

# The Ogg comments that libsndfile carries over, and one that is about the encoding alone.
KEPT_TAGS = "title copyright software artist comment date album license tracknumber genre encoder"
STREAM_INFO, SEEK_TABLE = 0, 3  # FLAC's blocks that describe the encoding


def contents(form: str, data: bytes) -> Contents:
    if form == "FLAC":
        yield "its tags", b"".join([data[: _id3(data)], *_flac_tags(data)])
    elif form == "MP3":
        yield "its tags", data[: _id3(data)] + data[mp3_sound(data).stop :]


def check_ogg(data: bytes) -> None:
    """It must be one stream, with a last page that is whole and marks its end."""
    if (streams := data.count(b"OggS\0\2")) > 1:
        raise ValueError(f"it holds {streams} streams; split it, or convert it to FLAC or WAV")
    page = data[max(data.rfind(b"OggS\0"), 0) :]
    if len(page) < 27 or not page[5] & 4 or len(page) < 27 + page[26] + sum(page[27:][: page[26]]):
        raise ValueError("cannot read it as Ogg: it is cut short")


def lost_from_ogg(data: bytes) -> list[str]:
    """The comments of an Ogg file that cannot be kept."""
    if not (found := re.search(b"\x03vorbis|OpusTags", data[:4096])):
        return []
    packet, page = b"", data.rfind(b"OggS", 0, found.start())
    while data[page : page + 4] == b"OggS" and (not packet or data[page + 5] & 1):
        start = page + 27 + data[page + 26]
        page = start + sum(data[page + 27 : start])
        packet += data[start:page]
    with damage("Ogg"):
        place = packet.index(found[0]) + len(found[0])
        place += 4 + struct.unpack_from("<I", packet, place)[0]
        (count,), place, keys = struct.unpack_from("<I", packet, place), place + 4, []
        for _ in range(count):
            keys.append(packet[place + 4 : place + 68].split(b"=")[0].decode("latin-1").lower())
            place += 4 + struct.unpack_from("<I", packet, place)[0]
    lost = (key for key in keys if key not in KEPT_TAGS.split() or keys.count(key) > 1)
    return [f"the tag {key.upper()}" for key in dict.fromkeys(lost)]


def _flac_blocks(data: bytes) -> tuple[list[bytes], bytes]:
    """The metadata, with no block marked as the last; and the sound."""
    found, place, last = [], _id3(data) + 4, False
    while not last:
        end, last = place + 4 + int.from_bytes(data[place + 1 : place + 4]), data[place] >= 128
        found.append(bytes([data[place] & 127]) + data[place + 1 : end])
        place = end
    return found, data[place:]


def _flac_tags(data: bytes) -> list[bytes]:
    return [block for block in _flac_blocks(data)[0] if block[0] not in (STREAM_INFO, SEEK_TABLE)]


def flac_with_tags(new: bytes, old: bytes) -> bytes:
    """A FLAC file with the tags, pictures and cues of another."""
    own, sound = _flac_blocks(new)
    *others, last = own[0], *_flac_tags(old)
    return b"".join([old[: _id3(old)], b"fLaC", *others, bytes([last[0] | 128]), last[1:], sound])


def _id3(data: bytes) -> int:
    """The size of the ID3 tag that ``data`` begin with."""
    if data[:3] != b"ID3":
        return 0
    size = sum(byte << 7 * place for place, byte in enumerate(data[9:5:-1]))
    return size + (20 if data[5] & 16 else 10)


def mp3_sound(data: bytes) -> slice:
    """What lies between the tags of an MP3 file."""
    end = len(data) - 128 * (data[-128:-125] == b"TAG")
    if data[end - 9 : end] == b"LYRICS200" and data[end - 15 : end - 9].isdigit():
        end -= 15 + int(data[end - 15 : end - 9])
    if data[end - 32 : end - 24] == b"APETAGEX":
        size, _, flags = struct.unpack_from("<3I", data, end - 20)
        end -= size + 32 * (flags >> 31)
    return slice(_id3(data), end)


def mp3_with_tags(new: bytes, old: bytes) -> bytes:
    """An MP3 file with the tags that another has at its start and its end."""
    return old[: _id3(old)] + new[_id3(new) :] + old[mp3_sound(old).stop :]
