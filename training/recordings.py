"""Data modules for a folder of recordings."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from scipy.ndimage import map_coordinates

from lgtorch import formats
from lgtorch.checks import check_count
from lgtorch.noise import estimate_sigma
from lgtorch.samples import excerpt, read

from .batches import Batch
from .data import CleanData, SeededData, as_float, check_share
from .mixture import vary

Columns = int | str | list[int | str] | None


def reading(columns: Columns) -> formats.Options:
    listed = [] if columns is None else columns if isinstance(columns, list) else [columns]
    return formats.Options([str(column) for column in listed])


class Track(NamedTuple):
    """One signal of a file, NaN in its gaps, with the scale of its noise."""

    values: np.ndarray
    scale: float


class Library:
    """A folder's signals, split by file so that no recording is on both sides."""

    def __init__(self, folder: str | None, columns: Columns, val_share: float) -> None:
        if folder is None:
            raise ValueError("give the folder of recordings: --data.folder FOLDER")
        self.files = formats.find_recordings(Path(folder))
        self.options = reading(columns)
        self.val_share = check_share(val_share, "val_share")
        self.tracks: dict[str, list[Track]] = {}

    def split(self, seed: int) -> dict[str, list[Path]]:
        """Testing takes every file: point it at a folder that training never saw."""
        order = [self.files[i] for i in np.random.default_rng(seed).permutation(len(self.files))]
        held = min(max(1, round(self.val_share * len(order))), len(order) - 1) * (
            self.val_share > 0
        )
        return {"train": order[held:], "val": order[:held], "test": self.files}

    def load(self, seed: int, length: int, scale: Callable[[np.ndarray], float]) -> None:
        by_file = {path: self._read(path, length, scale) for path in self.files}
        for stage, files in self.split(seed).items():
            self.tracks[stage] = [track for path in files for track in by_file[path]]
        if not self.tracks["train"]:
            raise ValueError("every training signal is constant, so there is nothing to learn")

    def _read(self, path: Path, length: int, scale: Callable[[np.ndarray], float]) -> list[Track]:
        try:
            signals = formats.read(path, self.options).signals
            count, available = signals.shape
            if available < length:
                raise ValueError(f"it has {available} samples; lower --data.length from {length}")
            scales = [
                scale(excerpt(signals, slice(row, row + 1))[0].numpy()) for row in range(count)
            ]
            rows = read(signals, slice(0, count), 0, available).numpy()
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        return [Track(row, size) for row, size in zip(rows, scales, strict=True) if size > 0]

    def window(self, stage: str, length: int, most_missing: float, rng: Generator) -> Track:
        """Up to ``length`` samples from a random place, each as likely as any other."""
        tracks = self.tracks[stage]
        sizes = np.array([len(track.values) for track in tracks])
        for _ in range(1000):
            values, scale = tracks[rng.choice(len(tracks), p=sizes / sizes.sum())]
            start = rng.integers(max(len(values) - length, 0) + 1)
            if np.isnan(values[start : start + length]).mean() <= most_missing:
                return Track(values[start : start + length], scale)
        raise ValueError(f"nearly every window of {length} samples has gaps; lower --data.length")


class _FolderData(SeededData):
    """Windows lose their mean, so that an offset cannot use up float32's digits."""

    library: Library
    length: int

    def noise_scale(self, signal: np.ndarray) -> float:
        raise NotImplementedError

    def setup(self, stage: str) -> None:
        if not self.library.tracks and stage != "predict":
            self.library.load(self.seed, self.length, self.noise_scale)

    def val_dataloader(self) -> Any:
        return super().val_dataloader() if self.library.tracks["val"] else []


class RecordingData(_FolderData, CleanData):
    """Windows of clean recordings, to which noise is added. The files are held in memory.

    Args:
        folder: of files that ``lgtorch denoise`` can read.
        columns: the columns to take from each file; by default every signal.
        length: samples in a window.
        val_share: the share of the files kept for validation. A lone file is all for training.
        relative: whether ``sigma`` is in units of each signal's deviation, or in the files' own.
        stretch: some of the varied windows are also sped up or slowed down, by up to this factor.
            The rest keep the frequencies that a model should know, such as that of mains hum.
        vary_share: the share of training windows that are filtered at random, perhaps turned upside
            down, and given a faint background. It keeps a few files from being learned by heart.
    """

    def __init__(
        self,
        folder: str | None = None,
        *,
        columns: Columns = None,
        length: int = 512,
        val_share: float = 0.1,
        relative: bool = True,
        stretch: float = 1.0,
        vary_share: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if not 1 <= stretch <= 4:
            raise ValueError(f"stretch must lie between 1 and 4, got {stretch}")
        self.library = Library(folder, columns, val_share)
        self.length, self.relative, self.stretch = check_count(length, "length"), relative, stretch
        self.vary_share = check_share(vary_share, "vary_share")

    def noise_scale(self, signal: np.ndarray) -> float:
        return float(np.nanstd(signal)) if self.relative else 1.0

    def make_batch(self, stage: str, index: int, rng: Generator) -> Batch:
        windows = []
        for _ in range(self.batch_size):
            varied = stage == "train" and rng.random() < self.vary_share
            speed = self.stretch ** rng.uniform(-1, 1) if varied and rng.random() < 0.4 else 1
            values, scale = self.library.window(stage, round(speed * self.length), 0, rng)
            if len(values) != self.length:
                times = np.linspace(0, len(values) - 1, self.length)
                values = map_coordinates(values, [times], order=3, mode="nearest")
            if varied:
                values = vary(values, rng)
            windows.append((values - values.mean()) / scale)
        return self.corrupt(np.stack(windows), rng)


class NoisyRecordingData(_FolderData):
    """Windows of noisy recordings, for ``loss: sure``. The files are held in memory.

    Args:
        folder: of files that ``lgtorch denoise`` can read.
        columns: the columns to take from each file; by default every signal.
        length: samples in a window.
        val_share: the share of the files kept for validation. A lone file is all for training.
        sigma: the deviation of the files' noise; by default estimated for each signal.
    """

    def __init__(
        self,
        folder: str | None = None,
        *,
        columns: Columns = None,
        length: int = 512,
        val_share: float = 0.1,
        sigma: float | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if sigma is not None and not 0 < sigma < np.inf:
            raise ValueError(f"sigma must be positive, got {sigma}")
        self.library = Library(folder, columns, val_share)
        self.length, self.sigma = check_count(length, "length"), sigma

    def noise_scale(self, signal: np.ndarray) -> float:
        return self.sigma or float(estimate_sigma(signal))

    def make_batch(self, stage: str, index: int, rng: Generator) -> Batch:
        tracks = [self.library.window(stage, self.length, 0.5, rng) for _ in range(self.batch_size)]
        noisy = np.stack([track.values / track.scale for track in tracks])
        noisy -= np.nanmean(noisy, 1, keepdims=True)
        probe = as_float(rng.choice([-1.0, 1.0], noisy.shape))
        mask = torch.from_numpy(~np.isnan(noisy))
        return Batch(as_float(np.nan_to_num(noisy)), torch.ones(len(noisy)), mask=mask, probe=probe)
