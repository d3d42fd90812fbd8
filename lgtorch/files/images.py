"""Reading, denoising and writing an image file, for the commands."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..denoising import ImageDenoiser, Settings
from ..denoising.images import deviations
from ..formats import images
from ..formats.recording import rounded
from ..models import Device, Model
from ..noise.pixels import PixelNoise
from ..support.atomic import replacing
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


@contextmanager
def denoised_image(
    source: Path,
    target: Path,
    model: Model | None,
    device: Device,
    settings: Settings,
    *,
    progress: bool = False,
) -> Iterator[ImageOutcome]:
    """``target`` takes its place when the block ends without an error."""
    for name in ("hum", "rate", "spikes", "joint"):
        if getattr(settings, name):
            raise ValueError(f"{settings.spell(name)} is for signals, and this is an image")
    if STRETCH.fullmatch(settings.noise or "") or settings.boundary != "open":
        raise ValueError("an image has no stretch of noise alone, and no periodic boundary")
    picture = images.read(source)
    losses = images.check_output(picture, source, target)
    if sample := noise_file(settings.noise):
        noise = next(images.read(sample).frames())
        settings = replace(settings, sigma=deviations(_planes(noise)), noise=None)
    cleaner, done = ImageDenoiser(model, device, settings), ImageOutcome([], [], [], [])

    def denoised() -> Iterator[images.Frame]:
        many = picture.count > 1
        with progress_bar(progress and many, picture.count, "denoising", "frames", 1) as advance:
            for frame in picture.frames():
                yield _denoised(frame, cleaner, done, progress and not many)
                advance(1)

    with replacing(target) as partial:
        notes = images.write(picture, denoised(), partial)
        done.lines.extend([f"and so on: {picture.count} frames, each alone"] * (picture.count > 1))
        done.lines.extend([*notes, *(f"not kept in {target.name}: {loss}" for loss in losses)])
        done.warnings.extend([*picture.warnings, *cleaner.doubts(done.found)])
        yield done


def _planes(frame: images.Frame) -> np.ndarray:
    return np.moveaxis(frame.pixels[..., : frame.channels], -1, 0)


def _denoised(
    frame: images.Frame, cleaner: ImageDenoiser, done: ImageOutcome, progress: bool
) -> images.Frame:
    new, planes, squares = replace(frame, pixels=frame.pixels.copy()), _planes(frame), 0.0
    tiles, found = cleaner.prepare(planes, frame.colour)
    with progress_bar(progress, planes.size, "denoising", "values", delay=1) as advance:
        for place, tile in tiles:
            values = tile.cpu().numpy()
            if planes.dtype.kind != "f":
                values, _ = rounded(values, np.iinfo(planes.dtype).min, np.iinfo(planes.dtype).max)
            _planes(new)[place] = values
            squares += np.square(values - planes[place]).sum()
            advance(values.size)
    new.keep_blanks(frame.pixels)
    if not done.first:
        done.first.extend(one.pixels[..., : 3 if frame.colour else 1] for one in (frame, new))
        kinds = list(dict.fromkeys(map(str, found)))
        if frame.colour and len(kinds) == len(COLOURS):
            kinds = [f"in {name}, {kind}" for name, kind in zip(COLOURS, kinds, strict=True)]
        words = "; ".join(kinds[:4])
        how = " (estimated)" * (cleaner.settings.sigma is None)
        done.lines.append(
            f"denoised {planes.shape[2]} × {planes.shape[1]} pixels: {words}{how}; "
            f"removed an RMS of {(squares / planes.size) ** 0.5:.3g}"
        )
    done.found.extend(found)
    return new
