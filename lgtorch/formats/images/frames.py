"""What the image formats share."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..recording import damage

MOST_PIXELS = 150_000_000  # in a frame
ORIENTATION = 274  # its tag, in EXIF and in TIFF


@dataclass
class Frame:
    """``pixels`` are ``(H, W, samples)``. The first ``channels`` are denoised, and not the rest.

    A pixel that equals ``blank`` is transparent, or has no data.
    """

    pixels: np.ndarray
    channels: int
    colour: bool
    blank: Any = None

    def keep_blanks(self, before: np.ndarray) -> None:
        """Leave just those pixels blank that were so ``before``."""
        if self.blank is not None:
            moved = (before == self.blank).all(2) != (self.pixels == self.blank).all(2)
            self.pixels[moved] = before[moved]


@dataclass
class Picture:
    """``write(frames, path)`` saves new frames in the file's own form, and returns notes.

    ``about`` has what a file of another kind can keep: ``icc_profile``, ``exif`` and ``dpi``.
    ``peculiar`` is what such a file would show wrongly, if anything.
    """

    kind: str
    count: int
    frames: Callable[[], Iterator[Frame]]
    write: Callable[[Iterator[Frame], Path], list[str]]
    about: dict[str, Any]
    losses: list[str] = field(default_factory=list)
    peculiar: str | None = None
    warnings: list[str] = field(default_factory=list)


def check_pixels(height: int, width: int, samples: int = 1) -> None:
    if height * width * max(samples / 4, 1) > MOST_PIXELS:
        raise ValueError(
            f"it has {width} × {height} pixels, and the limit is {MOST_PIXELS // 10**6} million; "
            "cut it into parts, or call lg.denoise_image"
        )


@contextmanager
def with_pillow(path: Path, kind: str) -> Iterator[Any]:
    """The file opened, but not yet decoded. Our own limit takes the place of Pillow's."""
    from PIL import Image, JpegImagePlugin, PngImagePlugin

    reader = {"PNG": PngImagePlugin.PngImageFile, "JPEG": JpegImagePlugin.JpegImageFile}[kind]
    with damage(kind):
        image = reader(path)
    with image, warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
        check_pixels(image.height, image.width)
        with damage(kind):
            yield image


def about_image(image: Any) -> dict[str, Any]:
    return {key: image.info[key] for key in ("icc_profile", "exif", "dpi") if image.info.get(key)}


def as_frame(pixels: np.ndarray) -> Frame:
    """Grey or RGB, perhaps with alpha."""
    pixels = pixels.reshape(*pixels.shape[:2], -1)
    return Frame(pixels, 3 if pixels.shape[2] > 2 else 1, pixels.shape[2] > 2)
