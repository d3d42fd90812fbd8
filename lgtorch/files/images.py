"""Denoising the stacks of an image file, and handing their frames to its writer."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..denoising import Settings, StackDenoiser
from ..denoising.images.arrays import deviations
from ..denoising.images.options import ImageOptions
from ..formats import Options, Output, images
from ..layers import UnrolledADMM
from ..models import Device, Model
from ..noise.images.frames import neighbours_likeness
from ..noise.model import MOST_LISTED
from ..support.progress import progress_bar
from ..support.samples import float_dtype
from .frames import FrameGrid, Spool, grids
from .signals import STRETCH, noise_file

# Rounding may lose or add this share of the counts above a tile's ground, in blocks of that side.
# So that a bright object hides nothing, a pixel has at most so many counts.
LOST_COUNTS, BLOCK, MOST_COUNTS = 0.005, 32, 50
ALIKE = 0.7  # the correlation of neighbouring frames, from which on joining them is advised
CARRIED = (
    "plain rounding would have lost counts, so what it leaves is carried to the next pixel; "
    "an input of floats gives a smoother result"
)

Tiles = Iterator[tuple[Any, np.ndarray]]


@dataclass(frozen=True)
class ImageOutcome:
    """Lines that say what was done, warnings, and the first frame before and after."""

    lines: list[str]
    warnings: list[str]
    first: list[np.ndarray]


def denoise_picture(
    picture: images.Picture,
    output: Output,
    model: Model | None,
    device: Device,
    settings: Settings,
    options: ImageOptions,
    progress: bool,
) -> ImageOutcome:
    """The format's writer asks for the frames one by one, and each is denoised just then."""
    settings, options = for_images(settings, options, picture)
    joins = settings.joint or (isinstance(model, UnrolledADMM) and len(model.geometry.patch) == 3)
    done, every = ImageOutcome([], [], []), grids(picture, options.fill, joins)
    places = {
        int(index): (grid, at) for grid in every for at, index in np.ndenumerate(grid.indices)
    }
    total = sum(math.prod(one.shape) * (1 + (joins and one.indices.size > 1)) for one in every)
    lines: list[str] = []
    notes: list[str] = []

    def denoised(advance: Callable[[float], object]) -> Iterator[images.Frame]:
        jobs: dict[FrameGrid, GridJob] = {}
        for index, frame in enumerate(picture.frames()):
            grid, at = places[index]
            grid.hold(index, frame)
            if grid not in jobs:
                denoiser = StackDenoiser(grid, model, device, settings, frame.colour, options)
                jobs[grid] = GridJob(grid, denoiser, output.path.parent, advance)
            new = jobs[grid].denoised(at, frame, notes)
            if not done.first:
                done.first.extend(picture.upright(one) for one in (frame, new))
            if index == grid.indices.max():
                jobs.pop(grid).finish(lines, done.warnings)
            yield new

    with progress_bar(progress, total, "denoising", "values", delay=1) as advance:
        notes += images.write(picture, denoised(advance), output)
    lines[MOST_LISTED:] = [f"and so on: {picture.count} frames in all"] * (len(lines) > MOST_LISTED)
    done.lines.extend(dict.fromkeys([*lines, *picture.notes, *notes]))
    done.warnings[:] = dict.fromkeys([*picture.warnings, *done.warnings[:MOST_LISTED]])
    return done


def for_images(
    settings: Settings, options: ImageOptions, picture: images.Picture
) -> tuple[Settings, ImageOptions]:
    """With the deviations of a file of the noise alone, and what the picture's header says."""
    for name in ("hum", "rate"):
        if getattr(settings, name):
            raise ValueError(f"{settings.spell(name)} is for signals, and this is an image")
    if STRETCH.fullmatch(settings.noise or "") or settings.boundary != "open":
        raise ValueError("an image has no stretch of noise alone, and no periodic boundary")
    if sample := noise_file(settings.noise):
        with closing(images.read(sample, Options(image=True))) as noise:
            sigma = deviations(noise.frame(0).planes(), picture.frame(0).channels)
        settings = replace(settings, sigma=sigma, noise=None)
    return settings, replace(options, mosaic=options.mosaic or picture.mosaic)


class GridJob:
    """One grid's frames as they are asked for. Joined ones all come first, and wait in a spool."""

    def __init__(
        self,
        grid: FrameGrid,
        denoiser: StackDenoiser,
        folder: Path,
        advance: Callable[[float], object],
    ) -> None:
        self.grid, self.denoiser, self.advance = grid, denoiser, advance
        self.joined: dict[tuple[int, ...], Spool] = {}
        self.folder, self.served = folder, Counter[tuple[int, ...]]()

    def _arrays(self, results: Iterator[tuple[Any, Any]]) -> Tiles:
        for place, tile in results:
            yield place, tile.cpu().numpy()
            self.advance(tile.numel())

    def denoised(self, at: tuple[int, ...], frame: images.Frame, notes: list[str]) -> images.Frame:
        return frame.with_tiles(keeping_totals(self._tiles(at), frame, notes), self.grid.fill)

    def _tiles(self, at: tuple[int, ...]) -> Tiles:
        if not self.denoiser.joins:
            yield from self._arrays(self.denoiser.frames(at))
            return
        if at[:-1] not in self.joined:
            self.join(at[:-1])
        yield np.s_[:, :, :], self.joined[at[:-1]][at[-1] : at[-1] + 1, :, :, :][0]
        self.served[at[:-1]] += 1
        if self.served[at[:-1]] == self.denoiser.depth:
            self.joined.pop(at[:-1]).close()

    def join(self, outer: tuple[int, ...]) -> None:
        shape, dtype = self.grid.shape[-4:], float_dtype(self.grid[*outer, 0].dtype)
        volume, guide, result = (Spool(shape, dtype, self.folder) for _ in range(3))
        with closing(volume), closing(guide):
            for depth in range(shape[0]):
                frame = slice(depth, depth + 1)
                volume[frame, :, :, :] = self.grid[*outer, depth][None]
                for place, values in self._arrays(self.denoiser.frames((*outer, depth))):
                    guide[frame, *place] = values[None]
            for place, values in self._arrays(self.denoiser.along_depth(outer, volume, guide)):
                result[place] = values
        self.joined[outer] = result

    def close(self) -> None:
        for spool in self.joined.values():
            spool.close()

    def finish(self, lines: list[str], warnings: list[str]) -> None:
        report, name = self.denoiser.report, f"{self.grid.name}: " * bool(self.grid.name)
        report.finish()
        lines += [name + line for line in report.summary(self.grid.depth_axis)]
        warnings += [name + doubt for doubt in report.doubts[0]]
        if not report.joined and neighbours_likeness(self.grid) > ALIKE:
            option = self.denoiser.settings.spell("joint", True)
            lines.append(f"neighbouring frames are alike, so {option} would remove more")


def keeping_totals(tiles: Tiles, frame: images.Frame, notes: list[str]) -> Tiles:
    """Few counts on a dark ground would all round to 0. Then the running total is rounded."""
    for place, values in tiles:
        if frame.pixels.dtype.kind != "f":
            steps = (values - frame.offset) / frame.gain
            if _rounding_loses_counts(
                steps, max(steps.shape) if frame.colour and len(steps) > 1 else BLOCK
            ):
                steps = steps - (darkest := np.floor(steps.min()))
                totals = np.floor(steps.cumsum(dtype=float) + 0.5)
                steps = np.diff(totals, prepend=0).reshape(steps.shape)
                values = (steps + darkest) * frame.gain + frame.offset
                notes.append(CARRIED)
        yield place, values


def _rounding_loses_counts(steps: np.ndarray, block: int) -> bool:
    def sums(values: np.ndarray) -> np.ndarray:
        for axis in (-2, -1):
            values = np.add.reduceat(values, range(0, values.shape[axis], block), axis, float)
        return values

    errors, ground = np.rint(steps) - steps, np.floor(np.quantile(steps[..., ::3], 0.02))
    beyond_chance = (abs(sums(errors)) - 3 * np.sqrt(sums(errors**2))).clip(min=0).sum()
    return bool(beyond_chance > LOST_COUNTS * (steps - ground).clip(0, MOST_COUNTS).sum() + 1)
