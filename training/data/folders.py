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
from lgtorch.layers import Usage
from lgtorch.support.checks import check_count
from lgtorch.support.samples import excerpt, read

from .seeded import SeededData, check_share

Columns = int | str | list[int | str] | None
LONGEST_NOTE = 1 << 16  # bytes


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
        self.options = reading(columns)
        self.files = _without_strays(formats.Folder(Path(folder)), self.options)
        self.val_share = check_share(val_share, "val_share")
        self.wanted_rate = Usage(rate=rate).rate
        self.rates: list[float] = []
        self.names: dict[Path, list[str]] = {}
        self.tracks: dict[str, list[Track]] = {}

    @property
    def rate(self) -> float | None:
        """The one that was asked for, or else the one that every file states."""
        rates = self.rates
        alike = rates and min(rates) > 0 and max(rates) < 1.01 * min(rates)
        return self.wanted_rate or (rates[0] if alike else None)

    def check_rates(self) -> None:
        """For files that are mixed with each other."""
        stated = [rate for rate in self.rates if rate]
        if not self.wanted_rate and stated and max(stated) > 1.01 * min(stated):
            raise ValueError(
                f"the files have rates from {min(stated):g} to {max(stated):g} Hz; "
                "give --data.rate to have them resampled"
            )

    def split(self, seed: int) -> dict[str, list[Path]]:
        return split_files(self.files, self.val_share, seed)

    def load(self, seed: int, tracks_of: Callable[[Path], list[Track]]) -> None:
        by_file = {path: [one for one in tracks_of(path) if one.scale > 0] for path in self.files}
        for stage, files in self.split(seed).items():
            self.tracks[stage] = [track for path in files for track in by_file[path]]
        if constant := [path.name for path, tracks in by_file.items() if not tracks]:
            rank_zero_warn(
                f"passed over {len(constant)} files that are constant, first {constant[0]}"
            )
        if not self.tracks["train"]:
            raise ValueError("every training signal is constant, so there is nothing to learn")

    def read(self, path: Path, length: int) -> list[np.ndarray]:
        """A file's signals, at the rate that was asked for."""
        rows: list[np.ndarray] = []
        try:
            parts = formats.read(path, self.options).parts
            if not (real := [part for part in parts if part.dtype.kind != "c"]):
                raise ValueError("its signals are complex; save their parts as real signals")
            for part in real:
                self.rates.append(part.rate or 0)
                self.names[path] = [*self.names.get(path, []), *part.names]
                for row in (slice(number, number + 1) for number in range(len(part.names))):
                    excerpt(part.signals, row)  # refuses one that is all gaps
                    values = read(part.signals, row, 0, part.signals.shape[1])[0].numpy()
                    rows.append(_resampled(values, part.rate, self.wanted_rate))
            if (longest := max(map(len, rows))) < length:
                raise ValueError(f"it has {longest} samples; lower --data.length from {length}")
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        if short := sum(len(row) < length for row in rows):
            rank_zero_warn(f"passed over {short} signals of {path} that are shorter than a window")
        return [row for row in rows if len(row) >= length]


def split_files(files: list[Path], val_share: float, seed: int) -> dict[str, list[Path]]:
    """Testing takes every file: point it at a folder that training never saw."""
    order = [files[index] for index in np.random.default_rng(seed).permutation(len(files))]
    held = min(max(1, round(val_share * len(order))), len(order) - 1) if val_share else 0
    return {"train": order[held:], "val": order[:held], "test": files}


def _resampled(values: np.ndarray, rate: float | None, wanted: float | None) -> np.ndarray:
    if not rate or not wanted or abs(wanted / rate - 1) < 0.01:
        return values
    ratio, middle = Fraction(wanted / rate).limit_denominator(1000), np.nanmean(values)
    return middle + resample_poly(values - middle, *ratio.as_integer_ratio(), padtype="edge")


def _without_strays(folder: formats.Folder, options: formats.Options) -> list[Path]:
    """Notes, and unreadable files of another kind, are passed over before the files are split."""
    files, remarks = [], list(folder.passed_over)
    for path in folder.files:
        try:
            if path.stat().st_size < LONGEST_NOTE or folder.is_stray(path, ValueError()):
                formats.read(path, options)
        except (ValueError, ImportError) as error:
            if folder.is_stray(path, error):
                remarks.append(f"passed over {path}: {error}")
                continue
        files.append(path)
    for remark in remarks:
        rank_zero_warn(remark)
    if not files:
        raise ValueError(f"none of the files in {folder.files[0].parent} is a recording")
    return files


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


def partners_of(
    files: list[Path], folder: str, others: list[Path], targets: str
) -> dict[Path, Path]:
    """For each of the ``files`` in ``folder``, its own among the ``others`` in ``targets``."""
    if Path(targets).samefile(folder):
        raise ValueError("each file would be its own partner; give two folders")
    partners = {path: _partner(path, others, targets) for path in files}
    for path in others:
        _partner(path, files, folder)
    if len(set(partners.values())) < len(partners):
        raise ValueError(
            f"two files of {folder} differ only in their extension, and share a partner"
        )
    return partners


def _partner(path: Path, others: list[Path], folder: str) -> Path:
    """The file of the same name, or else the only one that differs just in its extension."""
    found = [one for one in others if one.name == path.name] or [
        one for one in others if one.stem == path.stem
    ]
    if len(found) != 1:
        raise ValueError(f"{path} has no partner: {folder} needs one file named {path.stem}")
    return found[0]
