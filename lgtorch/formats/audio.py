"""FLAC, Ogg and MP3, which are decoded whole, and encoded anew."""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from ..support.samples import Samples
from .meaning.columns import Column, find
from .recording import (
    Options,
    Output,
    Part,
    Recording,
    about_clipping,
    blocks,
    check_size,
    damage,
    rounded,
    whole,
)

BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "ULAW": 16, "ALAW": 16}
# libsndfile's format and subtype for a new file of each kind.
SUBTYPES = {
    "WAV": ("WAV", "FLOAT"),
    "AIFF": ("AIFF", "PCM_24"),
    "FLAC": ("FLAC", "PCM_24"),
    "Ogg": ("OGG", "VORBIS"),
    "MP3": ("MP3", "MPEG_LAYER_III"),
}
LOSSY = {"OGG": "Ogg", "MP3": "MP3"}
# The Ogg comments that libsndfile carries over, and one that is about the encoding alone.
KEPT_TAGS = "title copyright software artist comment date album license tracknumber genre encoder"
STREAM_INFO, SEEK_TABLE = 0, 3  # FLAC's blocks that describe the encoding


def chosen_channels(count: int, options: Options) -> tuple[list[int], list[str]]:
    columns = [Column(channel, f"channel {channel}") for channel in range(count)]
    chosen = find(columns, options.columns) or columns
    return [column.number for column in chosen], [column.name for column in chosen]


def quantised(block: np.ndarray, subtype: str) -> tuple[np.ndarray, int]:
    """Frames to write, and how many samples were clipped. libsndfile would truncate, not round."""
    if (bits := BITS.get(subtype)) is None:
        return np.ascontiguousarray(block.T), 0
    full = 2 ** (bits - 1)
    levels, clipped = rounded(block.T * float(full), -full, full - 1)
    return np.ascontiguousarray(levels.astype(np.int32) << (32 - bits)), clipped


def read_audio(path: Path, options: Options) -> Recording:
    import soundfile

    with damage("sound"):
        file = soundfile.SoundFile(path)
    with file:
        form, subtype, rate, tags = file.format, file.subtype, file.samplerate, file.copy_metadata()
        check_size(path.stat().st_size, form)
        data = path.read_bytes()
        if form == "OGG" and not _ends_properly(data):
            raise ValueError("cannot read it as Ogg: it is cut short")
        check_size(4 * file.frames * file.channels, form)
        with damage(form):
            frames = file.read(dtype="float32", always_2d=True)
            # Without a Xing or Info frame, an MP3 file's length is only a guess.
            exact = form != "MP3" or re.search(b"Xing|Info", data[_id3(data) :][:64])
            if not len(frames) or (exact and len(frames) < file.frames):
                raise ValueError("it is cut short, or damaged")
    channels, names = chosen_channels(frames.shape[1], options)

    def write(results: list[Samples], output: Output) -> list[str]:
        signals = frames.T.copy()
        signals[channels] = whole(results[0])
        notes = encode(signals, output.path, rate, form, subtype, tags if form == "OGG" else {})
        if form != "OGG":
            new = output.path.read_bytes()
            output.path.write_bytes((_with_blocks if form == "FLAC" else _with_id3)(new, data))
        return notes

    part = Part(frames.T[channels], names, frames.dtype, rate)
    return Recording(path, [part], write, losses=_other_tags(data) if form == "OGG" else [])


def encode(
    signals: Samples, path: Path, rate: int, form: str, subtype: str, tags: Any = None
) -> list[str]:
    import soundfile

    (count, length), clipped = signals.shape, 0
    if form in ("WAV", "AIFF") and 4 * count * length > 0xFFFF0000:
        if form == "AIFF":
            raise ValueError("an AIFF file cannot hold more than 4 GiB; write .wav")
        form = "RF64"
    quality = {"compression_level": 0.1} if form in LOSSY else {}
    try:
        with soundfile.SoundFile(path, "w", rate, count, subtype, format=form, **quality) as file:
            for name, text in (tags or {}).items():
                setattr(file, name, text)
            for _, block in blocks(signals):
                frames, more = quantised(block, subtype)
                clipped += more
                for start in range(0, len(frames), 1 << 15):  # more would overflow Vorbis's stack
                    file.write(frames[start : start + (1 << 15)])
    except soundfile.LibsndfileError as error:
        raise OSError(f"cannot write it as {form}: {error.error_string}") from None
    lossy = (
        f"{LOSSY.get(form)} is lossy, so writing it adds noise of its own; .flac or .wav adds none"
    )
    return about_clipping(clipped) + [lossy] * (form in LOSSY)


def _ends_properly(data: bytes) -> bool:
    """Whether the last page of an Ogg file is whole, and marks the stream's end."""
    page = data[max(data.rfind(b"OggS\0"), 0) :]
    if len(page) < 27 or not page[5] & 4:
        return False
    return len(page) >= 27 + page[26] + sum(page[27 : 27 + page[26]])


def _other_tags(data: bytes) -> list[str]:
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


def _with_blocks(new: bytes, old: bytes) -> bytes:
    """A FLAC file with the tags, pictures and cues of another."""
    own, sound = _flac_blocks(new)
    kept = [block for block in _flac_blocks(old)[0] if block[0] not in (STREAM_INFO, SEEK_TABLE)]
    *others, last = own[0], *kept
    return b"".join([old[: _id3(old)], b"fLaC", *others, bytes([last[0] | 128]), last[1:], sound])


def _id3(data: bytes) -> int:
    """The size of the ID3 tag that ``data`` begin with."""
    if data[:3] != b"ID3":
        return 0
    size = sum(byte << 7 * place for place, byte in enumerate(data[9:5:-1]))
    return size + (20 if data[5] & 16 else 10)


def _with_id3(new: bytes, old: bytes) -> bytes:
    """An MP3 file with the tags that another has at its start and its end."""
    end = len(old) - 128 * (old[-128:-125] == b"TAG")
    if old[end - 32 : end - 24] == b"APETAGEX":
        size, _, flags = struct.unpack_from("<3I", old, end - 20)
        end -= size + 32 * (flags >> 31)
    return old[: _id3(old)] + new[_id3(new) :] + old[end:]
