"""WebP, BMP and HEIC, which Pillow decodes and encodes whole."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, Image, WebPImagePlugin

from ..output import Contents, Output
from ..recording import Options, damage
from .frames import LONE, PIXELS, Frame, Picture, about_image, as_frame, with_pillow

QUALITY = 95
# What Pillow's modes are read as, if not as RGB. A small a is premultiplied alpha.
MODES = {"1": "L", "L": "L", "LA": "LA", "La": "LA", "RGBA": "RGBA", "RGBa": "RGBA"}
# What Pillow reports besides the pixels. The first three it can also write.
CARRIED = {"icc_profile": "its colour profile", "exif": "its EXIF tags", "xmp": "its XMP record"}
REPORTED = CARRIED | {
    "metadata": "its other metadata",
    "depth_images": "its depth map",
    "aux": "its auxiliary images, such as a gain map",
    "thumbnails": "its thumbnails",
}
# The numbers of ITU-T H.273 that mean sRGB or nearly so, or that it is not stated.
SRGB_CODES = {"color_primaries": (1, 2), "transfer_characteristics": (1, 2, 6, 13)}


def read_webp(path: Path, options: Options) -> Picture:
    with path.open("rb") as file:
        names = []
        file.seek(12)
        while len(head := file.read(8)) == 8:
            names.append(head[:4])
            file.seek((int.from_bytes(head[4:], "little") + 1) // 2 * 2, 1)
    saving = {"lossless": True} if b"VP8L" in names else {"quality": QUALITY}
    picture = _read(path, WebPImagePlugin.WebPImageFile, saving | {"exact": True})
    known = b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ICCP", b"EXIF", b"XMP "
    picture.losses += [f"its {one.decode('latin-1')} chunk" for one in names if one not in known]
    return picture


def read_bmp(path: Path, options: Options) -> Picture:
    picture = _read(path, BmpImagePlugin.BmpImageFile, {})
    with path.open("rb") as file:
        head = file.read(74)
    if head[14] >= 108 and head[70:74] in (b"DEBM", b"KNIL"):  # Pillow reads no profile here
        picture.losses.append(CARRIED["icc_profile"])
    return picture


def read_heic(path: Path, options: Options) -> Picture:
    import pillow_heif

    pillow_heif.register_heif_opener()
    return _read(path, pillow_heif.HeifImageFile, {"quality": QUALITY, "chroma": 444})


def _has_other_colours(info: dict[str, Any]) -> bool:
    """Whether codes, and no profile, say that its colours are not sRGB's, as with Display P3."""
    codes = {} if info.get("icc_profile") else info.get("nclx_profile") or {}
    return any(codes.get(key, usual[0]) not in usual for key, usual in SRGB_CODES.items())


def _read(path: Path, reader: Any, saving: dict[str, Any]) -> Picture:
    with with_pillow(path, reader) as image:
        count = getattr(image, "n_frames", 1)
        if count > 1 and reader.format == "WEBP":
            raise ValueError("it is animated; save its frames as a TIFF stack")
        frame, about, info = _frame(image), about_image(image), image.info
    losses = ["its further images"] * (count > 1)
    losses += [f"its {info.get('bit_depth')} bits a channel"] * (info.get("bit_depth", 8) > 8)
    saving |= {key: info[key] for key in (*CARRIED, "dpi", "thumbnails") if info.get(key)}
    lossy = "quality" in saving

    def write(frames: Iterator[Frame], output: Output) -> list[str]:
        if np.array_equal(pixels := next(frames).pixels, frame.pixels):
            output.path.write_bytes(path.read_bytes())
            return []
        new, data = Image.fromarray(pixels if pixels.shape[2] > 1 else pixels[..., 0]), io.BytesIO()
        new.info |= {key: info[key] for key in ("nclx_profile", "metadata") if info.get(key)}
        with damage(reader.format):
            new.save(data, reader.format, **saving)
        output.path.write_bytes(data.getbuffer())
        output.expected.add(PIXELS, listed_as(pixels))
        note = f"it is lossy, here at quality {QUALITY}; .png or .tif keeps the result exactly"
        return [note] * lossy

    def listed_as(pixels: np.ndarray) -> Any:
        return pixels.shape[:2] if lossy else pixels[..., : frame.channels]

    def contents(other: Path) -> Contents:
        with with_pillow(other, reader) as image:
            pixels = _frame(image).pixels
            yield PIXELS, listed_as(pixels)
            if (alpha := pixels[..., frame.channels :]).min(initial=255) < 255:
                yield "its exact alpha" if lossy else "its alpha", alpha
            for key, name in REPORTED.items():
                if value := image.info.get(key):
                    yield name, len(value) if key in ("depth_images", "thumbnails") else value

    picture = Picture(path, [LONE], lambda _: frame, write, contents, about, losses)
    if _has_other_colours(info):
        picture.not_converted = ["its colour space, so that it is shown in other colours"]
    return picture


def _frame(image: Any) -> Frame:
    """With 8 bits a channel."""
    if image.mode == "I;16":
        return as_frame((np.asarray(image) >> 8).astype(np.uint8))
    return as_frame(np.asarray(image.convert(MODES.get(image.mode, "RGB"))))
