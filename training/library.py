"""A folder of recordings in memory, and random windows of them."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from lightning.pytorch.utilities import rank_zero_warn
from numpy.random import Generator
from scipy.ndimage import map_coordinates
from scipy.signal import resample_poly

from lgtorch import formats
from lgtorch.checks import check_count
from lgtorch.layers import Usage
from lgtorch.samples import excerpt, read

from .data import SeededData, check_share

Columns = int | str | list[int | str] | None


def reading(columns: Columns) -> formats.Options:
    listed = [] if columns is None else columns if isinstance(columns, list) else [columns]
    return formats.Options([str(column) for column in listed])


class Track(NamedTuple):
    """One signal of a file, ``(..., N)`` and NaN in its gaps, with the scale of its noise."""

    values: np.ndarray
    scale: float
    noise: Any = None


class Library:
    """A folder's signals, split by file so that no recording is on both sides."""

    def __init__(
        self, folder: str | None, columns: Columns, val_share: float, rate: float | None
    ) -> None:
        if folder is None:
            raise ValueError("give the folder of recordings: --data.folder FOLDER")
        self.files = formats.find_recordings(Path(folder), passing_over=rank_zero_warn)
        self.options = reading(columns)
        self.val_share = check_share(val_share, "val_share")
        self.wanted_rate = Usage(rate=rate).rate
        self.rates: dict[Path, float | None] = {}
        self.tracks: dict[str, list[Track]] = {}

    @property
    def rate(self) -> float | None:
        """The one that was asked for, or else the one that every file states."""
        rates = [rate or 0 for rate in self.rates.values()]
        alike = rates and min(rates) > 0 and max(rates) < 1.01 * min(rates)
        return self.wanted_rate or (rates[0] if alike else None)

    def split(self, seed: int) -> dict[str, list[Path]]:
        """Testing takes every file: point it at a folder that training never saw."""
        order = [self.files[i] for i in np.random.default_rng(seed).permutation(len(self.files))]
        held = min(max(1, round(self.val_share * len(order))), len(order) - 1) * (
            self.val_share > 0
        )
        return {"train": order[held:], "val": order[:held], "test": self.files}

    def load(self, seed: int, tracks_of: Callable[[Path], list[Track]]) -> None:
        by_file = {path: [one for one in tracks_of(path) if one.scale > 0] for path in self.files}
        for stage, files in self.split(seed).items():
            self.tracks[stage] = [track for path in files for track in by_file[path]]
        if not self.tracks["train"]:
            raise ValueError("every training signal is constant, so there is nothing to learn")

    def read(self, path: Path, length: int) -> np.ndarray:
        """A file's signals, ``(signals, N)``, at the rate that was asked for."""
        try:
            recording = formats.read(path, self.options)
            signals, self.rates[path] = recording.signals, recording.rate
            for row in range(signals.shape[0]):
                excerpt(signals, slice(row, row + 1))  # refuses one that is all gaps
            rows = read(signals, slice(0, signals.shape[0]), 0, signals.shape[1]).numpy()
            if self.wanted_rate and recording.rate:
                ratio = Fraction(self.wanted_rate / recording.rate).limit_denominator(1000)
                if abs(ratio - 1) > 0.01:
                    middle = np.nanmean(rows, 1, keepdims=True)
                    up, down = ratio.as_integer_ratio()
                    rows = middle + resample_poly(rows - middle, up, down, 1, padtype="edge")
            if rows.shape[1] < length:
                raise ValueError(
                    f"it has {rows.shape[1]} samples; lower --data.length from {length}"
                )
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        return rows


def draw_window(
    tracks: Sequence[Track], length: int, rng: Generator, speed: float = 1, most_missing: float = 0
) -> Track:
    """``length`` samples from a random place, each as likely as any other, played at ``speed``."""
    sizes, size = np.array([track.values.shape[-1] for track in tracks]), round(speed * length)
    for _ in range(1000):
        track = tracks[rng.choice(len(tracks), p=sizes / sizes.sum())]
        start = rng.integers(max(track.values.shape[-1] - size, 0) + 1)
        values = track.values[..., start : start + size]
        if np.isnan(values).mean() <= most_missing:
            if values.shape[-1] != length:
                times = np.linspace(0, len(values) - 1, length)
                values = map_coordinates(values, [times], order=3, mode="nearest")
            return track._replace(values=values)
    raise ValueError(f"nearly every window of {length} samples has gaps; lower --data.length")


def check_stretch(stretch: float) -> float:
    if not 1 <= stretch <= 4:
        raise ValueError(f"stretch must lie between 1 and 4, got {stretch}")
    return stretch


class FolderData(SeededData):
    """Windows of the recordings in a folder. The files are held in memory.

    Args:
        folder: of files that ``lgtorch denoise`` can read; one subject or specimen in each.
        columns: the columns to take from each file; by default every signal.
        length: samples in a window.
        val_share: the share of the files kept for validation. A lone file is all for training.
        rate: samples a second, which the model file keeps; by default what all the files state. A
            file that states another is resampled to it.
    """

    def __init__(
        self,
        folder: str | None = None,
        *,
        columns: Columns = None,
        length: int = 512,
        val_share: float = 0.1,
        rate: float | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.library = Library(folder, columns, val_share, rate)
        self.length = check_count(length, "length")

    def tracks_of(self, path: Path) -> list[Track]:
        raise NotImplementedError

    def usage(self) -> Usage:
        return Usage(rate=self.library.rate)

    def setup(self, stage: str) -> None:
        if not self.library.tracks and stage != "predict":
            self.library.load(self.seed, self.tracks_of)

    def val_dataloader(self) -> Any:
        return super().val_dataloader() if self.library.tracks["val"] else []
