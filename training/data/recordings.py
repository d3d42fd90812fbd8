"""Data modules for a folder of recordings."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator

from lgtorch.denoising import Settings
from lgtorch.learning import in_steady_noise, told
from lgtorch.noise import Spectrum

from ..simulate.mixture import vary
from .batches import Batch
from .folders import FolderData, Track, check_stretch, draw_window
from .seeded import CleanData, as_float, check_share


class RecordingData(FolderData, CleanData):
    """Windows of clean recordings, to which noise is added.

    Args:
        folder: of clean recordings.
        relative: whether ``sigma`` is in units of each signal's deviation, or in the files' own.
        stretch: some of the varied windows are also sped up or slowed down, by up to this factor.
            The rest keep the frequencies that a model should know, such as that of mains hum.
        vary_share: the share of training windows that are filtered at random, perhaps turned upside
            down, and given a faint background. It keeps a few files from being learned by heart.

    Examples:
        >>> from lgtorch_training import RecordingData
        >>> data = RecordingData("clean_files", length=512)  # doctest: +SKIP
    """

    def __init__(
        self,
        folder: str | None = None,
        *,
        relative: bool = True,
        stretch: float = 1.0,
        vary_share: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(folder, **kwargs)
        self.relative, self.stretch = relative, check_stretch(stretch)
        self.vary_share = check_share(vary_share, "vary_share")

    def tracks_of(self, path: Path) -> list[Track]:
        rows = self.library.read(path, self.length)
        return [Track(row, float(np.nanstd(row)) if self.relative else 1.0) for row in rows]

    def make_batch(self, stage: str, index: int, rng: Generator) -> Batch:
        windows = []
        for _ in range(self.batch_size):
            varied = stage == "train" and rng.random() < self.vary_share
            speed = self.stretch ** rng.uniform(-1, 1) if varied and rng.random() < 0.4 else 1
            values, scale, _ = draw_window(self.library.tracks[stage], self.length, rng, speed)
            if varied:
                values = vary(values, rng)
            windows.append((values - values.mean()) / scale)  # an offset would use up the digits
        return self.corrupt(np.stack(windows), rng)


class NoisyRecordingData(FolderData):
    """Windows of noisy recordings, for ``loss: sure``.

    Args:
        folder: of noisy recordings.
        sigma: the deviation of the files' white noise; by default each signal's noise is measured.
        noise: white, coloured or counts, as for ``lg.denoise``; by default it is found out.

    Examples:
        >>> from lgtorch_training import NoisyRecordingData
        >>> data = NoisyRecordingData("noisy_files")  # doctest: +SKIP
    """

    def __init__(
        self,
        folder: str | None = None,
        *,
        sigma: float | None = None,
        noise: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(folder, **kwargs)
        if sigma is not None and not 0 < sigma < np.inf:
            raise ValueError(f"sigma must be positive, got {sigma}")
        self.settings = Settings(sigma, noise, flags="--data.").for_signals((1, 1))

    def tracks_of(self, path: Path) -> list[Track]:
        tracks = []
        for row in self.library.read(path, self.length):
            noise, steady = in_steady_noise(row[None], 0, self.settings, offsets=True)
            tracks.append(Track(steady(0, len(row)), float(noise.sigma), noise.spectrum))
        return tracks

    def make_batch(self, stage: str, index: int, rng: Generator) -> Batch:
        library = self.library.tracks[stage]
        tracks = [draw_window(library, self.length, rng, 1, 0.5) for _ in range(self.batch_size)]
        noisy = np.stack([track.values / track.scale for track in tracks])
        noisy -= np.nanmean(noisy, 1, keepdims=True)
        signs = as_float(rng.choice([-1.0, 1.0], noisy.shape))
        sigma, probe, spectrum = told(Spectrum.stack([track.noise for track in tracks]), signs)
        mask = torch.from_numpy(~np.isnan(noisy))
        return Batch(
            as_float(np.nan_to_num(noisy)), sigma, None, mask, None, probe, "open", spectrum
        )
