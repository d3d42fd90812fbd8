"""Data for networks that denoise images."""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from lightning.pytorch.utilities import rank_zero_warn
from numpy.random import Generator
from torch import Tensor

from lgtorch.formats import images
from lgtorch.support.checks import check_count

from ..simulate.mixture import between
from .batches import Batch
from .folders import split_files
from .seeded import SeededData, as_float, check_levels, check_share

# Most cameras and JPEG files keep colour at half the resolution, which reduced photographs hide.
SOFT_COLOUR_SHARE = 0.6
USUAL_LEVELS, WIDE_SHARE = (0.045, 0.215), 0.15
LUMA = torch.tensor([0.299, 0.587, 0.114])


def image_files(folder: str) -> list[Path]:
    found = [
        path
        for path in sorted(Path(folder).iterdir())
        if images.named(path) and path.name[0] != "."
    ]
    if not found:
        raise ValueError(f"{folder} holds no images (.png, .jpg, .tif)")
    return found


def read_frames(path: Path, stretch: bool = True) -> list[tuple[Tensor, bool]]:
    """Each frame, ``(C, H, W)``, and whether it is in colour. A file spans 0 to 1 if stretched."""
    try:
        with closing(images.read(path)) as picture:
            frames = list(picture.frames())
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    values = [
        as_float(one.pixels[..., : one.channels].astype(np.float32)).permute(2, 0, 1)
        for one in frames
    ]
    if not all(one.isfinite().all() for one in values):
        raise ValueError(f"{path} holds NaN or infinity")
    if stretch:
        low, high = min(float(one.min()) for one in values), max(float(one.max()) for one in values)
        low, high = (0, 255) if frames[0].pixels.dtype == np.uint8 else (low, high)
        values = [(one - low) / ((high - low) or 1) for one in values]
    return [(one, frame.colour) for one, frame in zip(values, frames, strict=True)]


class ImageData(SeededData):
    """Square crops of clean images, to which white noise is added. The files are held in memory.

    Args:
        folder: of PNG, JPEG or TIFF files. Floats, and integers of over 8 bits, are stretched to
            the range from 0 to 1.
        colour: whether the crops are RGB; otherwise grey.
        size: the pixels along a crop's side.
        sigma: the usual noise levels, for images from 0 to 1; log-uniform between them.
        wide_share: the share of batches with a level up to five times lower, or twice as high.
        val_share: the share of the files kept for validation. A lone file is all for training.

    Examples:
        >>> from lgtorch_training import ImageData
        >>> data = ImageData("photos", colour=True)  # doctest: +SKIP
    """

    scales: tuple[float, ...] = 1, 1, 0.75, 0.55

    also_unfit = ""

    def __init__(
        self,
        folder: str | None = None,
        *,
        colour: bool = False,
        size: int = 64,
        sigma: tuple[float, float] | float = USUAL_LEVELS,
        wide_share: float = WIDE_SHARE,
        val_share: float = 0.05,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if folder is None:
            raise ValueError("give the folder of images: --data.folder FOLDER")
        self.files = image_files(folder)
        self.colour, self.size, self.sigma = colour, check_count(size, "size"), check_levels(sigma)
        self.wide_share = check_share(wide_share, "wide_share")
        self.val_share = check_share(val_share, "val_share")
        self.images: dict[str, list[Any]] = {}

    def patch(self, side: int) -> tuple[list[int], int | None]:
        """The ``patch`` and ``channels`` of a network for these data."""
        return [3] * self.colour + [side] * 2, None

    def setup(self, stage: str) -> None:
        if self.images:
            return
        by_file = {path: self._read(path) for path in self.files}
        if unused := [path.name for path, found in by_file.items() if not found]:
            why = f"under {self.size} pixels a side" + ", or grey" * self.colour + self.also_unfit
            if len(unused) == len(by_file):
                raise ValueError(f"every image is {why}; see --data.size")
            rank_zero_warn(f"passed over {len(unused)} images that are {why}, first {unused[0]}")
        usable = [path for path in self.files if by_file[path]]
        for name, files in split_files(usable, self.val_share, self.seed).items():
            self.images[name] = [image for path in files for image in by_file[path]]

    def val_dataloader(self) -> Any:
        return super().val_dataloader() if self.images["val"] else []

    def _read(self, path: Path) -> list[Any]:
        """Each frame ``(C, H, W)``, at several scales, in 16 bits."""
        found = []
        for image, is_colour in read_frames(path):
            parts = self._planes(image, is_colour)
            scaled = {
                scale: F.interpolate(parts, None, scale, "bicubic", antialias=True).half()
                for scale in self.scales
                if len(parts) and scale * min(image.shape[1:]) >= self.size
            }
            found += [one for scale in self.scales for one in scaled.get(scale, [])]
        return found

    def _planes(self, image: Tensor, is_colour: bool) -> Tensor:
        """The images to train on, ``(count, C, H, W)``, that a frame gives."""
        if self.colour:
            return image[None][: int(is_colour)]
        return (torch.tensordot(LUMA, image, 1)[None] if is_colour else image)[:, None]

    def _crop(self, stage: str, rng: Generator, size: int | None = None) -> Tensor:
        image = self.images[stage][rng.integers(len(self.images[stage]))]
        image = image[:, rng.integers(image.shape[1])] if image.ndim > 3 else image
        size = min(size or self.size, *image.shape[1:])
        top, left = (rng.integers(side - size + 1) for side in image.shape[1:])
        return image[:, top : top + size, left : left + size].float()

    def _varied(self, rng: Generator) -> Tensor:
        # A blank sky has little to teach, so the busier of two crops is taken more often.
        crops = [self._crop("train", rng) for _ in range(1 + (rng.random() < 0.6))]
        crop = max(crops, key=lambda one: float(one.diff().abs().mean()))
        crop = crop.rot90(int(rng.integers(4)), (1, 2)).flip([2] * int(rng.integers(2)))
        if self.colour and rng.random() < 0.3:
            crop = crop[rng.permutation(3).tolist()]
        if self.colour and rng.random() < SOFT_COLOUR_SHARE:
            grey = torch.tensordot(LUMA, crop, 1)
            tint = F.avg_pool2d((crop - grey)[None], 2, ceil_mode=True)
            crop = grey + F.interpolate(tint, None, 2, "bilinear")[0, :, : self.size, : self.size]
        return crop * between(0.8, 1.25, rng)

    def make_batch(self, stage: str, index: int, rng: Generator) -> Batch:
        count, (low, high) = self.batch_size, self.sigma
        crops = [
            self._varied(rng) if stage == "train" else self._crop(stage, rng) for _ in range(count)
        ]
        if stage == "train" and rng.random() < self.wide_share:
            low, high = low / 5, high * 2
        # One level a batch: the logarithm in the loss then makes every level count alike.
        clean, sigma = torch.stack(crops), between(low, high, rng)
        noise = torch.from_numpy(rng.standard_normal(clean.shape, np.float32))
        return Batch(clean + sigma * noise, torch.full((count,), sigma), clean)
