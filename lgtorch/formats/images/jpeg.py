"""JPEG. Pillow encodes the picture anew, and it goes between the file's own other segments."""

import io
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from ..output import Contents, Output
from ..recording import Options
from .frames import LONE, PIXELS, Frame, Picture, about_image, as_frame, with_pillow

QUALITY = 95
LOSSY = f"JPEG is lossy, here at quality {QUALITY}; .png or .tif keeps the result exactly"
START, END = b"\xff\xd8", b"\xff\xd9"
_MARKER = re.compile(b"\xff[^\0\1\xd0-\xd8\xff]")  # the others have no length, or are no markers
INDEX = b"MPF\0"  # a segment with the places of the further images, such as a gain map
ENTRIES = 0xB002  # the tag in it that lists them


def read_jpeg(path: Path, options: Options) -> Picture:
    with with_pillow(path, JpegImageFile) as image:
        if image.mode not in ("L", "RGB"):
            raise ValueError(f"its colours are {image.mode}; convert it to RGB")
        frame, about = as_frame(np.asarray(image)), about_image(image)
        segments, _, trailer = _split(data := path.read_bytes())
        entries = _entries(image.info["mp"]) if "mp" in image.info else []

    def write(frames: Iterator[Frame], output: Output) -> list[str]:
        if np.array_equal((new := next(frames)).pixels, frame.pixels):
            output.path.write_bytes(data)
            return []
        picture = _split(_encoded(new, {}))[1]
        growth = len(b"".join([START, *segments, picture, trailer])) - len(data)
        own, place = [], len(START)
        for one in segments:
            if one[4:8] == INDEX:
                one = _moved(one, entries, growth, data.index(one) - place)
            own.append(one)
            place += len(one)
        output.path.write_bytes(b"".join([START, *own, picture, trailer]))
        output.expected.add(PIXELS, picture)
        for segment in own:
            if segment[4:8] == INDEX:
                output.expected.add(_name(segment), segment)
        return [LOSSY]

    return Picture(path, [LONE], lambda _: frame, write, jpeg_contents, about)


def new_jpeg(frame: Frame, about: dict[str, Any], output: Output) -> list[str]:
    output.path.write_bytes(data := _encoded(frame, about))
    output.expected.add(PIXELS, _split(data)[1])
    return [LOSSY]


def jpeg_contents(path: Path) -> Contents:
    segments, picture, trailer = _split(path.read_bytes())
    yield from ((_name(segment), segment) for segment in segments)
    yield from [(PIXELS, picture), ("what follows its picture", trailer)]


def _encoded(frame: Frame, about: dict[str, Any]) -> bytes:
    pixels, data = frame.pixels, io.BytesIO()
    if pixels.dtype != np.uint8 or pixels.shape[2] != frame.channels:
        raise ValueError("a JPEG file holds only 8 bits, and no alpha; write .png or .tif")
    image = Image.fromarray(pixels if frame.colour else pixels[..., 0])
    image.save(data, "JPEG", quality=QUALITY, subsampling=0, **about)
    return data.getvalue()


def _split(data: bytes) -> tuple[list[bytes], bytes, bytes]:
    """The comments and the segments of applications; the coded picture; and what follows it."""
    segments: list[bytes] = []
    picture, place = [], len(START)
    while (found := _MARKER.search(data, place)) and found[0] != END:
        picture.append(data[place : found.start()])
        place = found.end() + int.from_bytes(data[found.end() : found.end() + 2])
        segment = data[found.start() : place]
        # Adobe's segment says how the colours are coded.
        carried = (segment[1] >> 4 == 14 or segment[1] == 0xFE) and segment[4:10] != b"Adobe\0"
        (segments if carried else picture).append(segment)
    end = found.end() if found else len(data)
    return segments, b"".join([*picture, data[place:end]]), data[end:]


def _name(segment: bytes) -> str:
    if segment[4:8] == INDEX:
        return "the index of its images"
    return "its comments" if segment[1] == 0xFE else f"its APP{segment[1] & 15} segments"


def _entries(index: bytes) -> list[tuple[int, ...]]:
    """The size and the place of each image. The index is laid out as EXIF tags are."""
    (tags := Image.Exif()).load(index)
    return list(struct.iter_unpack("<4x2I4x" if index[:2] == b"II" else ">4x2I4x", tags[ENTRIES]))


def _moved(index: bytes, entries: list[tuple[int, ...]], growth: int, earlier: int) -> bytes:
    """With the first image longer by ``growth``, and the index itself so many bytes ``earlier``.

    The places of the other images count from the index.
    """
    form, place, result = "<2I" if index[8:10] == b"II" else ">2I", 0, bytearray(index)
    for size, offset in entries:
        place = index.index(struct.pack(form, size, offset), place) + 8
        new = (size, offset + growth + earlier) if offset else (max(size + growth, 0), 0)
        struct.pack_into(form, result, place - 8, *new)
    return bytes(result)
