"""Noisy images, each with a partner."""

from pathlib import Path
from typing import Any, NamedTuple

import torch
from lightning.pytorch.utilities import rank_zero_warn
from numpy.random import Generator
from torch import Tensor

from lgtorch.noise.images.judge import judge_image
from lgtorch.noise.images.pixels import low_passed, span_of
from lgtorch.noise.images.sampling import SAMPLE, sample_of

from .batches import Batch
from .cameras import evened_target
from .folders import partners_of
from .images import ImageData, image_files, read_frames

# A network removes no more than a few times the level that it is told.
MOST_MISJUDGED = 3


class Pair(NamedTuple):
    """An input and its target, ``(2, C, H, W)``, as ``lg.denoise_image`` hands them over."""

    images: Tensor
    level: float


class ImagePairData(ImageData):
    """Noisy images, each with a partner: the same scene clean, or another noisy take of it.

    The shipped judge finds each input's level, as it will when the model is used.

    Args:
        folder: of the noisy images. If the first is in colour, so is the model.
        targets: the folder of partners. They have the names of the files in ``folder``, and are
            aligned with them and in the same units.
        both_noisy: whether the partners are noisy takes too, so that either may be the input. The
            two noises must be independent.
        from_scratch: train a new network. Otherwise ``camera`` or ``camera-colour`` is tuned.
        size: the side of a crop, in pixels.
        val_share: the share of the pairs that is kept for validation.
        batch_size: crops in a batch, on each device.
        batches: training batches in an epoch.
        val_batches: batches for validation.
        workers: processes that draw batches.
        seed: the data's own seed.

    Examples:
        >>> from lgtorch_training import ImagePairData
        >>> data = ImagePairData("noisy_photos", targets="clean_photos")  # doctest: +SKIP
    """

    also_unfit = ", or unlike the partner"

    def __init__(
        self,
        folder: str | None = None,
        *,
        targets: str | None = None,
        both_noisy: bool = False,
        from_scratch: bool = False,
        size: int = 64,
        val_share: float = 0.05,
        batch_size: int = 5,
        batches: int = 500,
        val_batches: int = 8,
        workers: int = 0,
        seed: int = 0,
    ) -> None:
        counts: dict[str, Any] = {"batches": batches, "val_batches": val_batches, "seed": seed}
        super().__init__(
            folder, size=size, val_share=val_share, batch_size=batch_size, workers=workers, **counts
        )
        if targets is None or folder is None:
            raise ValueError("give the folder of the images' partners: --data.targets FOLDER")
        self.partners = partners_of(self.files, folder, image_files(targets), targets)
        self.both_noisy, self.colour = both_noisy, read_frames(self.files[0])[0][1]
        self.weights = None if from_scratch else "camera" + "-colour" * self.colour

    def _read(self, path: Path) -> list[Any]:
        other = self.partners[path]
        noisy, targets = (read_frames(one, stretch=False) for one in (path, other))
        if [one.shape for one, _ in noisy] != [one.shape for one, _ in targets]:
            raise ValueError(
                f"{path} and its partner {other} differ in their size, frames or channels"
            )
        pairs = []
        for (first, is_colour), (second, _) in zip(noisy, targets, strict=True):
            if min(first.shape[1:]) >= self.size and (is_colour or not self.colour):
                both = torch.stack([first, second]).double()
                for own in [both] if self.colour else both.split(1, 1):
                    pairs += [self._pair(own, path)]
                    pairs += [self._pair(own.flip(0), other)] if self.both_noisy else []
        return [pair for pair in pairs if pair]

    def _pair(self, both: Tensor, path: Path) -> Pair | None:
        noisy, target = both
        found = judge_image(sample_of(noisy, [()], SAMPLE))
        noise, true = (
            found.noise,
            float(low_passed(noisy - target).std()) / (1 + self.both_noisy) ** 0.5,
        )
        if true > MOST_MISJUDGED * noise.level(found.height):
            rank_zero_warn(
                f"passed over {path}: it differs from its partner by far more than the noise that "
                "is found in it; are they aligned, and in the same units?"
            )
        if not 0 < true <= MOST_MISJUDGED * noise.level(found.height):
            return None
        evened = noise.evened(noisy)
        goal = noise.evened(target) if self.both_noisy else evened_target(noise, evened, target)
        span = span_of(evened)
        return Pair(((torch.stack([evened, goal]) - evened.mean()) / span).float(), 1 / span)

    def make_batch(self, stage: str, index: int, rng: Generator) -> Batch:
        crops, levels, pairs = [], [], self.images[stage]
        for number in rng.integers(len(pairs), size=self.batch_size):
            images, level = pairs[number]
            top, left = (rng.integers(side - self.size + 1) for side in images.shape[2:])
            crop = images[..., top : top + self.size, left : left + self.size]
            crops.append(crop.flip([axis for axis in (2, 3) if rng.random() < 0.5]))
            levels.append(level)
        noisy, target = torch.stack(crops, 1)
        return Batch(noisy, torch.tensor(levels), target)
