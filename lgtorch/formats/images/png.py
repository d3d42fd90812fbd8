"""PNG. Pillow decodes it. Writing is done here, to keep 16-bit colour and every other chunk."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .frames import Frame, Picture, about_image, as_frame, with_pillow

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GREY, RGB, PALETTE, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
# Chunks whose meaning depends on the pixels' format.
OF_THE_FORMAT = (b"PLTE", b"tRNS", b"bKGD", b"sBIT", b"hIST")


def read_png(path: Path) -> Picture:
    with with_pillow(path, "PNG") as image:
        chunks = list(_chunks(path.read_bytes()))
        depth, kind = chunks[0][1][8:10]
        if image.is_animated:
            raise ValueError("it is animated; save its frames as a TIFF stack")
        expanded, clear = kind == PALETTE or depth < 8, image.info.get("transparency")
        if expanded:
            pixels = np.asarray(image.convert(("RGB" if kind else "L") + "A" * (clear is not None)))
            chunks = [chunk for chunk in chunks if chunk[0] not in OF_THE_FORMAT]
        elif depth == 16 and kind != GREY:
            pixels = _sixteen_bits(path, kind)
        else:
            pixels = np.asarray(image).astype(np.uint16 if depth == 16 else np.uint8, copy=False)
        image.load()
        frame, about = as_frame(pixels), about_image(image)
    frame.blank = None if expanded else clear

    def write(frames: Iterator[Frame], target: Path) -> list[str]:
        _write(next(frames).pixels, chunks, target)
        return ["it now has 8 bits a channel, to hold the finer shades"] * expanded

    peculiar = None if frame.blank is None else "its transparent colour"
    return Picture("PNG", 1, lambda: iter([frame]), write, about, peculiar=peculiar)


def new_png(frame: Frame, about: dict[str, Any], path: Path) -> list[str]:
    from PIL import Image

    if (
        frame.pixels.dtype not in (np.uint8, np.uint16)
        or frame.pixels.shape[2] > frame.channels + 1
    ):
        raise ValueError("a PNG file cannot hold these pixels; write .tif")
    # A pixel of the same colours makes Pillow write the chunks for the metadata.
    Image.new("RGB" if frame.colour else "L", (1, 1)).save(path, "PNG", **about)
    _write(frame.pixels, list(_chunks(path.read_bytes())), path)
    return []


def _sixteen_bits(path: Path, kind: int) -> np.ndarray:
    """Pillow keeps 8 bits of such a file. Told another layout, it keeps the other 8."""
    planes = []
    layouts = {RGB: ("RGB;16B", "RGB;16L"), RGBA: ("RGBA;16B", "RGBA;16L"), GREY_ALPHA: ("RGBA",)}
    for layout in layouts[kind]:
        with with_pillow(path, "PNG") as image:
            image.tile = [image.tile[0]._replace(args=layout)]
            planes.append(np.asarray(image))
    high, low = planes if planes[1:] else (planes[0][..., ::2], planes[0][..., 1::2])
    return high.astype(np.uint16) << 8 | low


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Names and contents; that of the pixels is left empty."""
    place, name = len(SIGNATURE), b""
    while name != b"IEND":
        if place + 12 > len(data):
            raise ValueError("it is cut short")
        size, name = struct.unpack_from(">I4s", data, place)
        yield name, b"" if name == b"IDAT" else data[place + 8 : place + 8 + size]
        place += size + 12


def _write(pixels: np.ndarray, chunks: list[tuple[bytes, bytes]], path: Path) -> None:
    height, width, samples = pixels.shape
    kind = (GREY, GREY_ALPHA, RGB, RGBA)[samples - 1]
    header = struct.pack(">2I5B", width, height, 8 * pixels.itemsize, kind, 0, 0, 0)
    first = [name for name, _ in chunks].index(b"IDAT")
    with path.open("wb") as file:
        file.write(SIGNATURE)
        later = [chunk for chunk in chunks[first:] if chunk[0] != b"IDAT"]
        for name, data in [(b"IHDR", header), *chunks[1:first], *_packed(pixels), *later]:
            file.write(struct.pack(">I", len(data)) + name + data)
            file.write(struct.pack(">I", zlib.crc32(name + data)))


def _packed(pixels: np.ndarray) -> Iterator[tuple[bytes, bytes]]:
    """Each row as its difference from the one above, which is PNG's filter 2."""
    stream, above = zlib.compressobj(), np.zeros((1, pixels[0].nbytes), np.uint8)
    for start in range(0, len(pixels), 256):
        rows = pixels[start : start + 256].astype(pixels.dtype.newbyteorder(">"), order="C")
        rows = rows.reshape(len(rows), -1).view(np.uint8)
        lines = np.pad(np.diff(rows, axis=0, prepend=above), ((0, 0), (1, 0)), constant_values=2)
        above = rows[-1:]
        yield b"IDAT", stream.compress(lines.tobytes())
    yield b"IDAT", stream.flush()
