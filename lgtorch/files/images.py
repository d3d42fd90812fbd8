"""Denoising the frames of an image file, and handing them to its writer."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..denoising import ImageDenoiser, Settings
from ..denoising.images import deviations
from ..formats import Options, Output, images
from ..models import Device, Model
from ..noise.pixels import PixelNoise
from ..support.progress import progress_bar
from .signals import STRETCH, noise_file

COLOURS = "red", "green", "blue"


@dataclass(frozen=True)
class ImageOutcome:
    """Lines that say what was done, warnings, the first frame before and after, and the noise."""

    lines: list[str]
    warnings: list[str]
    first: list[np.ndarray]
    found: list[PixelNoise]


def denoise_picture(
    picture: images.Picture,
    output: Output,
    model: Model | None,
    device: Device,
    settings: Settings,
    progress: bool,
) -> ImageOutcome:
    for name in ("hum", "rate", "spikes", "joint"):
        if getattr(settings, name):
            raise ValueError(f"{settings.spell(name)} is for signals, and this is an image")
    if STRETCH.fullmatch(settings.noise or "") or settings.boundary != "open":
        raise ValueError("an image has no stretch of noise alone, and no periodic boundary")
    if sample := noise_file(settings.noise):
        with closing(images.read(sample, Options(image=True))) as noise:
            settings = replace(settings, sigma=deviations(noise.frame(0).planes()), noise=None)
    cleaner, done = ImageDenoiser(model, device, settings), ImageOutcome([], [], [], [])

    def denoised() -> Iterator[images.Frame]:
        many = picture.count > 1
        with progress_bar(progress and many, picture.count, "denoising", "frames", 1) as advance:
            for frame in picture.frames():
                new, found = _denoised(frame, cleaner, progress and not many)
                if not done.first:
                    done.first.extend(picture.upright(one) for one in (frame, new))
                    done.lines.append(_summary(frame, new, found, settings))
                done.found.extend(found)
                yield new
                advance(1)

    notes = images.write(picture, denoised(), output)
    done.lines.extend([f"and so on: {picture.count} frames, each alone"] * (picture.count > 1))
    done.lines.extend([*picture.notes, *notes])
    done.warnings.extend([*picture.warnings, *cleaner.doubts(done.found)])
    return done


def _denoised(
    frame: images.Frame, cleaner: ImageDenoiser, progress: bool
) -> tuple[images.Frame, list[PixelNoise]]:
    """The one call into the denoiser."""
    planes = frame.planes()
    tiles, found = cleaner.prepare(planes, frame.colour)
    with progress_bar(progress, planes.size, "denoising", "values", delay=1) as advance:

        def arrays() -> Iterator[tuple[Any, np.ndarray]]:
            for place, tile in tiles:
                yield place, tile.cpu().numpy()
                advance(tile.numel())

        return frame.with_tiles(arrays()), found


def _summary(
    old: images.Frame, new: images.Frame, found: list[PixelNoise], settings: Settings
) -> str:
    kinds = list(dict.fromkeys(map(str, found)))
    if old.colour and len(kinds) == len(COLOURS):
        kinds = [f"in {name}, {kind}" for name, kind in zip(COLOURS, kinds, strict=True)]
    how = " (estimated)" * (settings.sigma is None)
    height, width = old.pixels.shape[:2]
    rows = zip(old.pixels, new.pixels, strict=True)
    squares = sum(np.nansum(np.square(before.astype(float) - after)) for before, after in rows)
    removed = abs(old.gain) * (squares / (height * width * old.channels)) ** 0.5
    return (
        f"denoised {width} × {height} pixels: {'; '.join(kinds[:4])}{how}; "
        f"removed an RMS of {removed:.3g}"
    )
