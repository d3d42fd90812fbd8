"""JPEG."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .frames import Frame, Picture, about_image, as_frame, with_pillow

QUALITY = 95


def read_jpeg(path: Path) -> Picture:
    with with_pillow(path, "JPEG") as image:
        if image.mode not in ("L", "RGB"):
            raise ValueError(f"its colours are {image.mode}; convert it to RGB")
        frame, about = as_frame(np.asarray(image)), about_image(image)
        more = {key: image.info[key] for key in ("xmp", "comment") if image.info.get(key)}
        others = {"mp": "its further images", "photoshop": "its IPTC and Photoshop records"}
        losses = [what for key, what in others.items() if key in image.info]

    def write(frames: Iterator[Frame], target: Path) -> list[str]:
        return new_jpeg(next(frames), about | more, target)

    return Picture("JPEG", 1, lambda: iter([frame]), write, about, losses)


def new_jpeg(frame: Frame, about: dict[str, Any], path: Path) -> list[str]:
    from PIL import Image

    pixels = frame.pixels
    if pixels.dtype != np.uint8 or pixels.shape[2] != frame.channels:
        raise ValueError("a JPEG file holds only 8 bits, and no alpha; write .png or .tif")
    image = Image.fromarray(pixels if frame.colour else pixels[..., 0])
    image.save(path, "JPEG", quality=QUALITY, subsampling=0, **about)
    return [f"JPEG is lossy, here at quality {QUALITY}; .png or .tif keeps the result exactly"]
