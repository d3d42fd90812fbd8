"""The point spread function that ``--psf`` names: a file, or a shape with its widths."""

import math
from contextlib import closing
from pathlib import Path

import numpy as np
from torch import Tensor

from .. import formats
from ..formats import images
from ..formats.recording import damage, whole
from ..restoration.psf import as_psf, decay, gaussian

MOST_VALUES = 1 << 24  # in a psf that is built


def read_psf(name: str, for_images: bool) -> Tensor:
    """Of one axis for signals, and of two or three for images."""
    try:
        path = Path(name)
        psf = as_psf(_from_file(path) if path.is_file() else _from_shape(name, for_images))
        if for_images and psf.ndim == 1:
            raise ValueError("it has 1 axis, and an image needs 2, or a stack 3")
        if not for_images and psf.ndim > 1:
            raise ValueError(
                f"it has {psf.ndim} axes, and a signal needs 1; for images add --image"
            )
    except (TypeError, ValueError) as error:
        raise ValueError(f"--psf {name}: {error}") from error
    return psf


def _from_shape(name: str, for_images: bool) -> Tensor:
    shape, _, numbers = name.partition(":")
    if shape not in ("gaussian", "decay"):
        raise ValueError(
            "there is no such file, and it is no shape such as gaussian:2.5 or decay:8"
        )
    try:
        widths = [float(number) for number in numbers.split(",")]
    except ValueError:
        raise ValueError(f"give its width in samples, as in {shape}:2.5") from None
    if shape == "gaussian" and for_images and len(widths) == 1:
        widths *= 2
    if not all(width > 0 for width in widths):
        raise ValueError("each width must be above 0")
    if math.prod(8 * width + 3 for width in widths) > MOST_VALUES:
        raise ValueError("it is too wide; widths are counted in samples")
    if shape == "decay" and len(widths) > 1:
        raise ValueError("a decay has one width, and is for signals")
    return gaussian(widths) if shape == "gaussian" else decay(widths[0])


def _from_file(path: Path) -> np.ndarray:
    if path.stat().st_size == 0:
        raise ValueError("the file is empty")
    if path.suffix.lower() == ".npy":
        with damage("NPY"):
            return np.load(path)
    if images.is_image(path):
        with closing(images.read(path)) as picture:
            frames = np.stack([frame.planes().mean(0) for frame in picture.frames()])
        return frames if len(frames) > 1 else frames[0]
    recording = formats.read(path)
    if (count := len(recording.names)) > 1:
        raise ValueError(f"it holds {count} signals; save a psf of more axes as NPY or as an image")
    return whole(recording.parts[0].signals)[0]
