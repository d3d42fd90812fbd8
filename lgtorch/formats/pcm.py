"""WAV and AIFF. The result is a copy with new samples, so every other chunk stays as it was.

Samples are on the scale where full range is ±1.
"""

import io
import re
import shutil
import struct
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from ..support.samples import Samples
from .audio import SAMPLES, chosen_channels, quantised
from .output import Contents, Output, file_bytes
from .recording import Options, Part, Recording, about_clipping, blocks, damage

BYTES = {"PCM_U8": 1, "PCM_S8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4}
BYTES |= {"FLOAT": 4, "DOUBLE": 8}
WRAP, EXTENSIBLE = 1 << 32, 0xFFFE
# What a program that writes to a pipe puts for the size.
UNKNOWN = (0, WRAP - 1, WRAP // 2 - 1, 0x7FFFF000)


class _Channels:
    """Some channels as ``(signals, N)``, read as they are needed."""

    def __init__(self, path: Path, channels: list[int], start: int, size: int, form: Any) -> None:
        self.path, self.channels, self.start, self.form = path, channels, start, form
        self.frame = form["channels"] * BYTES[form["subtype"]]
        self.shape = len(channels), size // self.frame

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        rows, time = index
        with self.path.open("rb") as file:
            file.seek(self.start + time.start * self.frame)
            data = file.read((min(time.stop, self.shape[1]) - time.start) * self.frame)
        frames, _ = soundfile.read(io.BytesIO(data), always_2d=True, format="RAW", **self.form)
        return frames.T[self.channels[rows]]


def read_pcm(path: Path, options: Options) -> Recording:
    with damage("WAV or AIFF"):
        info = soundfile.info(path)
        start, size, endian, bits = _samples(path)
    if info.subtype not in BYTES:
        raise ValueError(f"its samples are {info.subtype_info}; convert it to PCM or float")
    form = {"samplerate": info.samplerate, "channels": info.channels, "subtype": info.subtype}
    form["endian"] = endian
    channels, names = chosen_channels(info.channels, options)
    signals = _Channels(path, channels, start, size, form)
    if signals.shape[1] == 0:
        raise ValueError("it holds no samples")

    def write(results: list[Samples], output: Output) -> list[str]:
        shutil.copyfile(path, output.path)
        everything, clipped = _Channels(path, list(range(info.channels)), start, size, form), 0
        with output.path.open("r+b") as file:
            file.seek(start)
            for first, block in blocks(everything):
                new = results[0][0 : len(channels), first : first + block.shape[1]]
                frames, count = quantised(new, info.subtype, bits)
                kept = quantised(block, info.subtype)[0]
                kept[:, channels] = np.where((new == block[channels]).T, kept[:, channels], frames)
                packed = io.BytesIO()
                soundfile.write(packed, kept, info.samplerate, info.subtype, endian, "RAW")
                file.write(packed.getvalue())
                output.expected.add(SAMPLES, packed.getvalue())
                clipped += count
        return about_clipping(clipped)

    def contents(file: Path) -> Contents:
        stop = start + signals.shape[1] * signals.frame
        yield from file_bytes(file, [(start, stop - start)])
        others = [(0, start), (stop, file.stat().st_size - stop)]
        yield from ((SAMPLES, block) for _, block in file_bytes(file, others))

    dtype = np.dtype(np.float64 if info.subtype in ("PCM_32", "DOUBLE") else np.float32)
    return Recording(path, [Part(signals, names, dtype, info.samplerate)], write, contents=contents)


def _samples(path: Path) -> tuple[int, int, str, int]:
    """Where they start, their size in bytes, their byte order, and the bits that count."""
    end, long_size, bits = path.stat().st_size, None, 0
    with path.open("rb") as file:
        little = (outer := file.read(12))[:4] in (b"RIFF", b"RF64")
        endian = "LITTLE" if little else "BIG"
        whole = int.from_bytes(outer[4:8], "little" if little else "big") == end - 8
        while len(head := file.read(8)) == 8:
            name, size = struct.unpack("<4sI" if little else ">4sI", head)
            start, body = file.tell(), file.read(min(size, 24))
            if name == b"ds64":
                long_size = struct.unpack_from("<Q", body, 8)[0]
            elif name == b"fmt ":
                tag, bits, valid = struct.unpack_from("><"[little] + "H12xH2xH", body + bytes(4))
                bits = valid if tag == EXTENSIBLE else bits
            elif name == b"COMM":
                bits = int.from_bytes(body[6:8])
                endian = "LITTLE" if body[18:22] in (b"sowt", b"23ni", b"42n1") else endian
            elif name == b"data" and not size and _is_chunk(file.read(8), end - start, little):
                break
            elif name in (b"data", b"SSND"):
                skipped = 8 + struct.unpack_from(">I", body)[0] if name == b"SSND" else 0
                size = _true_size(size, long_size, start, end, whole)
                return start + skipped, size - skipped, endian, bits
            file.seek(start + size + size % 2)
    raise ValueError("it has no samples")


def _is_chunk(head: bytes, there: int, little: bool) -> bool:
    size = int.from_bytes(head[4:], "little" if little else "big")
    return bool(re.match(rb"[ -~]{4}", head)) and 8 + size <= there


def _true_size(stated: int, long_size: int | None, start: int, end: int, whole: bool) -> int:
    """The 32 bits of a plain WAV file wrap around at 4 GiB, and many programs write on.

    A file is ``whole`` if it has the size that its first bytes state.
    """
    there = end - start
    # Some programs state about the most that fits in 31 or 32 bits, and some the whole file's size.
    vast = any(abs(stated - most) <= 1 << 16 for most in (WRAP // 2, WRAP))
    overstated = stated > there and (whole or vast or stated in (end, end - 8))
    if long_size is None and (overstated or stated in UNKNOWN):
        return there
    size = stated if long_size is None else long_size
    if size > there:
        raise ValueError(
            f"it is cut short: it should have {size:,} bytes of samples, not {there:,}"
        )
    if long_size is None and there >= WRAP:
        wrapped = size + (there - size) // WRAP * WRAP
        return wrapped if there - wrapped < 1 << 24 else there
    return size
