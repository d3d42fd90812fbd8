"""Data whose noise was recorded: on its own, or with the signal. Such models scale themselves."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from scipy.signal import butter, sosfiltfilt
from scipy.signal.windows import tukey

from lgtorch.core.gaps import bridged
from lgtorch.core.smoothing import smoothed
from lgtorch.layers import Usage

from ..simulate.mixture import between, refiltered
from .batches import Batch
from .folders import FolderData, Library, Track, check_stretch, draw_window, partners_of
from .seeded import as_float, check_share, some_gaps

# Errors are measured against the noise, but never against less than this share of the signal.
LEAST_UNIT = 0.15
# The corners of the high-pass filters that an instrument may have, in cycles a sample.
CORNERS = (0.001, 0.002, 0.004)


class _SelfScaledData(FolderData):
    """Noise that has no one level.

    Args:
        scale: the model takes this share of its input's deviation for σ.
        drift: the model removes its input's mean over about twice this many samples; by default it
            keeps the baseline.
        gap_share: the share of signals that get gaps to fill.
        cut_share: the share of training batches whose windows are cut in two or in four, so that
            the model also knows short signals.
    """

    def __init__(
        self,
        folder: str | None = None,
        *,
        scale: float = 0.1,
        drift: int | None = None,
        gap_share: float = 0.0,
        cut_share: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(folder, **kwargs)
        self._usage = Usage(scale=scale, drift=drift)
        self.gap_share = check_share(gap_share, "gap_share")
        self.cut_share = check_share(cut_share, "cut_share")

    def usage(self) -> Usage:
        return replace(self._usage, rate=self.library.rate)

    def without_drift(self, row: np.ndarray) -> np.ndarray:
        if self._usage.drift is None:
            return row
        row = row - np.nanmax(row)  # exact for a constant
        return row - smoothed(bridged(torch.from_numpy(row)[None]), self._usage.drift)[0].numpy()

    def draw(self, stage: str, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        """An input and its target, in units of the signal's deviation."""
        raise NotImplementedError

    def make_batch(self, stage: str, index: int, rng: Generator) -> Batch:
        noisy, clean = np.stack([self.draw(stage, rng) for _ in range(self.batch_size)], 1)
        if stage == "train" and rng.random() < self.cut_share and self.length >= 8:
            size = self.length // rng.choice([2, 4])
            noisy, clean = (
                a[:, : self.length // size * size].reshape(-1, size) for a in (noisy, clean)
            )
        if self._usage.drift is None:  # an offset would use up the digits
            noisy, clean = (part - clean.mean(1, keepdims=True) for part in (noisy, clean))
        sizes = [math.hypot(self.without_drift(row).std(), LEAST_UNIT) for row in noisy - clean]
        mask = some_gaps(clean.shape, self.gap_share, rng)
        return Batch(as_float(noisy), as_float(np.array(sizes)), as_float(clean), mask)


class RecordedNoiseData(_SelfScaledData):
    """Windows of clean recordings, mixed with windows of recordings of the noise alone.

    Validation has its own files of the first, and the last ``val_share`` of each of the second.

    Args:
        folder: of clean recordings.
        noise: the folder of recordings of the noise. All their signals are used.
        snr: the lowest and highest ratio of the signal's power to the noise's, in dB.
        clean_share: the share of windows that get no noise, and so teach the model to do no harm.
        stretch: varied windows are sped up or slowed down, by up to this factor.
        vary_share: the share of training windows whose signal is filtered at random, and likewise
            their noise. It keeps a few recordings from being learned by heart.
        odd_share: the share of training windows into which bits of other recordings are spliced.
            They teach the model to keep rare events, such as ectopic beats.

    Examples:
        >>> from lgtorch_training import RecordedNoiseData
        >>> data = RecordedNoiseData("clean_files", noise="noise_files")  # doctest: +SKIP
    """

    def __init__(
        self,
        folder: str | None = None,
        *,
        noise: str | None = None,
        snr: tuple[float, float] | float = (-3.0, 20.0),
        clean_share: float = 0.1,
        stretch: float = 1.2,
        vary_share: float = 0.5,
        odd_share: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(folder, **kwargs)
        if noise is None:
            raise ValueError("give the folder of recordings of the noise: --data.noise FOLDER")
        if folder and Path(noise).is_dir() and Path(noise).samefile(folder):
            raise ValueError("the clean recordings would be their own noise; give two folders")
        snr = (snr, snr) if isinstance(snr, float | int) else snr
        if not -math.inf < snr[0] <= snr[1] < math.inf:
            raise ValueError(f"snr must be [lowest, highest], in dB; got {list(snr)}")
        self.noises, self.snr = Library(noise, None, self.library.val_share, None), snr
        self.clean_share = check_share(clean_share, "clean_share")
        self.odd_share = check_share(odd_share, "odd_share")
        self.stretch, self.vary_share = (
            check_stretch(stretch),
            check_share(vary_share, "vary_share"),
        )

    def tracks_of(self, path: Path) -> list[Track]:
        rows = map(self.without_drift, self.library.read(path, self.length))
        return [Track(row, float(np.nanstd(row))) for row in rows]

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if self.noises.tracks or stage == "predict":
            return
        self.noises.wanted_rate, validating = self.library.rate, bool(self.library.tracks["val"])
        parts: dict[str, list[Track]] = {"train": [], "val": [], "test": []}
        for path in self.noises.files:
            for row in self.noises.read(path, self.length):
                held = validating * max(self.length, round(self.noises.val_share * len(row)))
                if len(row) < held + self.length:
                    raise ValueError(
                        f"{path}: its {len(row)} samples are too few for a window to train on and "
                        f"another to validate on; lower --data.length from {self.length}"
                    )
                parts["train"] += self._filtered(row[: len(row) - held])
                parts["val"] += self._filtered(row[len(row) - held :]) if held else []
                parts["test"] += self._filtered(row)
        self.library.rates += [rate for rate in self.noises.rates if not self.library.rate]
        self.library.check_rates()
        if not parts["train"] or (validating and not parts["val"]):
            raise ValueError("every recording of the noise is constant")
        self.noises.tracks = parts

    def _filtered(self, row: np.ndarray) -> list[Track]:
        """The noise as it is and, for a model that removes drift, behind high-pass filters too."""
        rows = [row - np.nanmean(row)]
        if self._usage.drift and self.vary_share:
            whole = bridged(torch.from_numpy(rows[0])[None])[0].numpy()
            filters = (butter(2, corner, "high", fs=1, output="sos") for corner in CORNERS)
            rows += [sosfiltfilt(sections, whole) + 0 * row for sections in filters]
        tracks = (Track(one, float(np.nanstd(self.without_drift(one)))) for one in rows)
        return [track for track in tracks if track.scale > 0]

    def _window(self, library: Library, stage: str, rng: Generator) -> np.ndarray:
        varied = stage == "train" and rng.random() < self.vary_share
        speed = self.stretch ** rng.uniform(-1, 1) if varied else 1
        values, scale, _ = draw_window(library.tracks[stage], self.length, rng, speed)
        if varied and rng.random() < 0.6:
            other = refiltered(values, rng)
            values = other * values.std() / (other.std() or 1)
        return values / scale

    def _splice(self, clean: np.ndarray, rng: Generator) -> None:
        """Put the strongest event of some other stretch, slowed down, in the place of one here."""
        half = min(int(between(80, 200, rng)), self.length // 5)
        tracks, speed = self.library.tracks["train"], between(0.35, 1, rng)
        other, scale, _ = draw_window(tracks, 5 * half, rng, speed)
        source = half + np.abs(other[half:-half]).argmax()
        place = rng.integers(half, self.length - 4 * half + 1)
        place += np.abs(clean[place : place + 3 * half]).argmax() * (rng.random() < 0.7)
        event = other[source - half : source + half] / scale * between(0.6, 2, rng)
        here = clean[place - half : place + half]
        here += tukey(2 * half, 0.4) * (rng.choice([-1, 1]) * event - here)

    def draw(self, stage: str, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        clean, noise = (self._window(one, stage, rng) for one in (self.library, self.noises))
        if stage == "train" and rng.random() < self.odd_share and self.length >= 64:
            for _ in range(rng.integers(1, 4)):
                self._splice(clean, rng)
        varied = stage == "train" and rng.random() < self.vary_share
        if varied and rng.random() < 0.4:
            share = between(0.2, 1, rng)
            noise = (noise + share * self._window(self.noises, stage, rng)) / math.hypot(1, share)
        if varied and rng.random() < 0.2:  # an instrument with less bandwidth
            sections = butter(6, between(0.1, 0.4, rng), fs=1, output="sos")
            clean, noise = sosfiltfilt(sections, [clean, noise], padtype=None)
        gain = 10 ** (-rng.uniform(*self.snr) / 20) * (rng.random() >= self.clean_share)
        return clean + rng.choice([-1, 1]) * gain * noise, clean


class PairData(_SelfScaledData):
    """Noisy recordings, each with a partner: the same signal clean, or another noisy take of it.

    Args:
        folder: of the noisy recordings.
        targets: the folder of partners. They have the names of the files in ``folder``, and are
            in step with them and in the same units.
        both_noisy: whether the partners are noisy takes too, so that either may be the input. The
            two noises must be independent.

    Examples:
        >>> from lgtorch_training import PairData
        >>> data = PairData("noisy_files", targets="clean_files")  # doctest: +SKIP
    """

    def __init__(
        self,
        folder: str | None = None,
        *,
        targets: str | None = None,
        both_noisy: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(folder, **kwargs)
        if targets is None or folder is None:
            raise ValueError("give the folder of the recordings' partners: --data.targets FOLDER")
        partners, self.both_noisy = Library(targets, None, 0, None).files, both_noisy
        self.partners = partners_of(self.library.files, folder, partners, targets)

    def tracks_of(self, path: Path) -> list[Track]:
        other = self.partners[path]
        noisy, targets = (self.library.read(one, self.length) for one in (path, other))
        if list(map(len, noisy)) != list(map(len, targets)):
            raise ValueError(
                f"{path} has {len(noisy)} signals of length {len(noisy[0])}, and its partner "
                f"{other} has {len(targets)} of length {len(targets[0])}; they must be equal"
            )
        self.library.check_rates()
        names, others = (self.library.names[one] for one in (path, other))
        if sorted(names) == sorted(others) and len(set(names)) == len(names) == len(noisy):
            targets = [targets[others.index(name)] for name in names]
        pairs = [(row, self.without_drift(goal)) for row, goal in zip(noisy, targets, strict=True)]
        if self.both_noisy:
            pairs = [(self.without_drift(row), goal) for row, goal in pairs]
        return [
            Track(np.stack(pair), float(np.nanstd(pair[1]) or np.nanstd(pair[0]))) for pair in pairs
        ]

    def draw(self, stage: str, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        pair, scale, _ = draw_window(self.library.tracks[stage], self.length, rng)
        first = int(self.both_noisy and rng.random() < 0.5)
        return pair[first] / scale, pair[1 - first] / scale
