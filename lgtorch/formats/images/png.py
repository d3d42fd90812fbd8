"""PNG. Pillow decodes it. Writing is done here, to keep 16-bit colour and every other chunk."""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngImageFile

from ..output import Contents, Output
from ..recording import Options
from .frames import LONE, PIXELS, Frame, Picture, about_image, as_frame, with_pillow

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GREY, RGB, PALETTE, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
# Chunks that say how the pixels are coded; and one whose meaning depends on that.
CODING = (b"IHDR", b"IDAT", b"iDOT", b"IEND")
OF_FEW_SHADES = (b"PLTE", b"tRNS", b"sBIT", b"hIST")
BACKGROUND, TRAILER = b"bKGD", b""


def read_png(path: Path, options: Options) -> Picture:
    frame, chunks, about, expanded = _decoded(path)

    def write(frames: Iterator[Frame], output: Output) -> list[str]:
        kept = [chunk for chunk in chunks if not (expanded and chunk[0] == BACKGROUND)]
        _write(next(frames).pixels, kept, output)
        return ["it now has 8 bits a channel, to hold the finer shades"] * expanded

    peculiar = None if frame.transparent is None else "its transparent colour"
    return Picture(path, [LONE], lambda _: frame, write, png_contents, about, peculiar=peculiar)


def new_png(frame: Frame, about: dict[str, Any], output: Output) -> list[str]:
    pixels = frame.pixels
    if pixels.dtype not in (np.uint8, np.uint16) or pixels.shape[2] > frame.channels + 1:
        raise ValueError("a PNG file cannot hold these pixels; write .tif")
    # A pixel of the same colours makes Pillow write the chunks for the metadata.
    Image.new("RGB" if frame.colour else "L", (1, 1)).save(data := io.BytesIO(), "PNG", **about)
    _write(pixels, list(_chunks(data.getvalue())), output)
    return []


def png_contents(path: Path) -> Contents:
    frame, chunks, _, _ = _decoded(path)
    yield PIXELS, frame.pixels
    for name, data in chunks:
        if name not in CODING:
            yield f"its {name.decode('latin-1')} chunk" if name else "what follows its end", data


def _decoded(path: Path) -> tuple[Frame, list[tuple[bytes, bytes]], dict[str, Any], bool]:
    """The pixels, the chunks that fit them, what is known about them, and whether they grew."""
    with with_pillow(path, PngImageFile) as image:
        chunks = list(_chunks(path.read_bytes()))
        depth, kind = chunks[0][1][8:10]
        if image.is_animated:
            raise ValueError("it is animated; save its frames as a TIFF stack")
        expanded, clear = kind == PALETTE or depth < 8, image.info.get("transparency")
        if kind == PALETTE:
            pixels = np.asarray(image.convert("RGB" + "A" * (clear is not None)))
        elif expanded:
            pixels = np.asarray(image.convert("L"))
            if clear is not None:  # Pillow scales the shades to 8 bits, but not this one
                shade = int.from_bytes(dict(chunks)[b"tRNS"]) * 255 // (2**depth - 1)
                pixels = np.dstack([pixels, (pixels != shade) * np.uint8(255)])
        elif depth == 16 and kind != GREY:
            pixels = _sixteen_bits(path, kind)
        else:
            pixels = np.asarray(image).astype(np.uint16 if depth == 16 else np.uint8, copy=False)
        image.load()
        frame, about = as_frame(pixels), about_image(image)
    frame.transparent = None if expanded else clear
    chunks = [chunk for chunk in chunks if not (expanded and chunk[0] in OF_FEW_SHADES)]
    return frame, chunks, about, expanded


def _sixteen_bits(path: Path, kind: int) -> np.ndarray:
    """Pillow keeps 8 bits of such a file. Told another layout, it keeps the other 8."""
    planes = []
    layouts = {RGB: ("RGB;16B", "RGB;16L"), RGBA: ("RGBA;16B", "RGBA;16L"), GREY_ALPHA: ("RGBA",)}
    for layout in layouts[kind]:
        with with_pillow(path, PngImageFile) as image:
            image.tile = [image.tile[0]._replace(args=layout)]
            planes.append(np.asarray(image))
    high, low = planes if planes[1:] else (planes[0][..., ::2], planes[0][..., 1::2])
    return high.astype(np.uint16) << 8 | low


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Names and contents; that of the pixels is left empty. Last is what follows them all."""
    place, name = len(SIGNATURE), b""
    while name != b"IEND":
        if place + 12 > len(data):
            raise ValueError("it is cut short")
        size, name = struct.unpack_from(">I4s", data, place)
        yield name, b"" if name == b"IDAT" else data[place + 8 : place + 8 + size]
        place += size + 12
    yield TRAILER, data[place:]


def _write(pixels: np.ndarray, chunks: list[tuple[bytes, bytes]], output: Output) -> None:
    height, width, samples = pixels.shape
    kind = (GREY, GREY_ALPHA, RGB, RGBA)[samples - 1]
    header = struct.pack(">2I5B", width, height, 8 * pixels.itemsize, kind, 0, 0, 0)
    first = [name for name, _ in chunks].index(b"IDAT")
    earlier, later = (
        [chunk for chunk in some if chunk[0] not in CODING]
        for some in (chunks[:first], chunks[first:-1])
    )
    with output.path.open("wb") as file:
        file.write(SIGNATURE)
        for name, data in [(b"IHDR", header), *earlier, *_packed(pixels), *later, (b"IEND", b"")]:
            file.write(struct.pack(">I", len(data)) + name + data)
            file.write(struct.pack(">I", zlib.crc32(name + data)))
        file.write(chunks[-1][1])
    output.expected.add(PIXELS, pixels)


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
