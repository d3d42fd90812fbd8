"""FLAC, Ogg and MP3, which are decoded whole, and encoded anew."""

import io
import os
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from ..support.atomic import DeferringFile
from ..support.samples import Samples
from . import tags
from .meaning.columns import Column, find
from .output import Contents, Output
from .recording import (
    Options,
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
SAMPLES, LENGTH = "its samples", "its length"
UNKNOWN_LENGTH = 2**63 - 1
LONGEST_MP3_FRAME = 2881  # bytes


def chosen_channels(count: int, options: Options) -> tuple[list[int], list[str]]:
    columns = [Column(channel, f"channel {channel}") for channel in range(count)]
    chosen = find(columns, options.columns) or columns
    return [column.number for column in chosen], [column.name for column in chosen]


def quantised(block: np.ndarray, subtype: str, valid: int = 0) -> tuple[np.ndarray, int]:
    """Frames to write, and how many samples were clipped. libsndfile would truncate, not round.

    A file may declare that fewer bits are ``valid`` than it stores.
    """
    if (bits := BITS.get(subtype)) is None:
        return np.ascontiguousarray(block.T), 0
    bits = valid if subtype.startswith("PCM") and 0 < valid < bits else bits
    full = 2 ** (bits - 1)
    levels, clipped = rounded(block.T * float(full), -full, full - 1)
    return np.ascontiguousarray(levels.astype(np.int32) << (32 - bits)), clipped


def read_audio(path: Path, options: Options) -> Recording:
    import soundfile

    with damage("sound"):
        file = soundfile.SoundFile(path)
    with file:
        form, subtype, rate = file.format, file.subtype, file.samplerate
        comments = file.copy_metadata() if form == "OGG" else {}
        check_size(path.stat().st_size, form)
        data = path.read_bytes()
        if form == "OGG":
            tags.check_ogg(data)
        if file.frames == UNKNOWN_LENGTH:
            raise ValueError("it does not state its length; encode it anew, to a file, not a pipe")
        check_size(4 * file.frames * file.channels, form)
        with damage(form):
            frames = _decoded_mp3(data) if form == "MP3" else file.read(-1, "float32", True)
            if not len(frames) or (len(frames) < file.frames and _states_length(form, data)):
                raise ValueError("it is cut short, or damaged")
    channels, names = chosen_channels(frames.shape[1], options)

    def write(results: list[Samples], output: Output) -> list[str]:
        signals = frames.T.copy()
        signals[channels] = whole(results[0])
        if np.array_equal(signals, frames.T):
            output.path.write_bytes(data)
            return []
        notes = encode(signals, output, rate, form, subtype, comments)
        if form != "OGG":
            retagged = tags.flac_with_tags if form == "FLAC" else tags.mp3_with_tags
            output.path.write_bytes(retagged(output.path.read_bytes(), data))
        return notes

    def contents(file: Path) -> Contents:
        yield from tags.contents(form, file.read_bytes())
        yield from sound_contents(file)

    part = Part(frames.T[channels], names, frames.dtype, rate)
    losses = tags.lost_from_ogg(data) if form == "OGG" else []
    return Recording(path, [part], write, losses=losses, contents=contents)


def sound_contents(path: Path) -> Contents:
    """Of a lossy file, only how much of it can be decoded."""
    import soundfile

    with soundfile.SoundFile(path) as file:
        dtype, length = "int32" if file.subtype in BITS else "float32", 0
        while len(frames := file.read(1 << 18, dtype, always_2d=True)):
            length += len(frames)
            if file.format not in LOSSY:
                yield SAMPLES, frames.tobytes()
        yield LENGTH, (length, file.channels, file.samplerate)


def encode(
    signals: Samples, output: Output, rate: int, form: str, subtype: str, comments: Any = None
) -> list[str]:
    import soundfile

    (count, length), clipped = signals.shape, 0
    if form in ("WAV", "AIFF") and 4 * count * length > 0xFFFF0000:
        if form == "AIFF":
            raise ValueError("an AIFF file cannot hold more than 4 GiB; write .wav")
        form = "RF64"
    quality = {"compression_level": 0.1} if form in LOSSY else {}
    try:
        with (
            DeferringFile(output.path, "w+") as raw,
            soundfile.SoundFile(raw, "w", rate, count, subtype, format=form, **quality) as file,
        ):
            for name, text in (comments or {}).items():
                setattr(file, name, text)
            for _, block in blocks(signals):
                frames, more = quantised(block, subtype)
                frames, clipped = frames if subtype in BITS else frames.astype("f4"), clipped + more
                for start in range(0, len(frames), 1 << 15):  # more would overflow Vorbis's stack
                    file.write(frames[start : start + (1 << 15)])
                if form not in LOSSY:
                    output.expected.add(SAMPLES, frames.tobytes())
    except soundfile.LibsndfileError as error:
        raise OSError(f"cannot write it as {form}: {error.error_string}") from None
    output.expected.add(LENGTH, (int(length), int(count), rate))
    lossy = (
        f"{LOSSY.get(form)} is lossy, so writing it adds noise of its own; .flac or .wav adds none"
    )
    return about_clipping(clipped) + [lossy] * (form in LOSSY)


def _states_length(form: str, data: bytes) -> bool:
    """An MP3 file does so in a Xing or Info frame."""
    start = tags.mp3_sound(data).start
    return form != "MP3" or bool(re.search(b"Xing|Info", data[start : start + 64]))


def _decoded_mp3(data: bytes) -> np.ndarray:
    """libsndfile stops at the length that the file states, or else at one that it guesses."""
    import soundfile

    sound = tags.mp3_sound(data)
    with soundfile.SoundFile(source := io.BytesIO(data)) as file:
        frames = file.read(-1, "float32", True)
        rest = data[source.tell() : sound.stop].strip(b"\0")
    if rest[:1] != b"\xff" and not rest.startswith(b"ID3"):
        return frames
    if _states_length("MP3", data):
        if len(rest) > LONGEST_MP3_FRAME:
            raise ValueError("more sound follows its stated end, as if files were joined")
        return frames
    # Of a pipe it guesses no length.
    reading, writing = os.pipe()

    def feed() -> None:
        with open(writing, "wb") as pipe:
            pipe.write(data[sound])

    with ThreadPoolExecutor(1) as pool, open(reading, "rb") as pipe:
        pool.submit(feed)
        with soundfile.SoundFile(reading, closefd=False) as file:
            found = [frames[:0]]
            while len(block := file.read(1 << 20, "float32", True)):
                found.append(block)
                check_size(len(found) * block.nbytes, "MP3")
        if pipe.read(1):
            raise ValueError("it is damaged")
    return np.concatenate(found)
