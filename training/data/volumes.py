"""Data for networks that denoise stacks along their depth too."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from lgtorch.layers import Usage
from lgtorch.models import shipped_on

from ..simulate.cameras import TO_YCC, mixed
from ..simulate.detectors import Shot
from ..simulate.mixture import Array, between
from ..simulate.volumes import Shape, draw_stack, with_noise
from .batches import Batch
from .cameras import CameraData, evened_batch, told_noise
from .images import read_frames
from .seeded import check_share

# Short stacks are mirrored to a patch's depth, and odd ones by a frame, which repeats their noise.
DEPTHS = {2: 1, 3: 0.5, 5: 1, 6: 1, 8: 6, 10: 6, 12: 3}


class VolumeData(CameraData):
    """Clean stacks under simulated noise. Still images are set in motion, and solids made up.

    Each batch has a ``guide``, the result of the ``image`` model on each frame.

    Args:
        folder: of clean stacks, or of still images.
        guided_share: the share of the batches that have their guide.

    Examples:
        >>> from lgtorch_training import VolumeData
        >>> data = VolumeData("stacks", size=32, made_up=False)  # doctest: +SKIP
    """

    def __init__(
        self, folder: str | None = None, *, guided_share: float = 0.9, **kwargs: Any
    ) -> None:
        super().__init__(folder, **kwargs)
        if self.colour:
            raise ValueError("a volume model takes one channel at a time; leave out --data.colour")
        self.guided_share = check_share(guided_share, "guided_share")

    def usage(self) -> Usage:
        return Usage(guided=self.guided_share > 0)

    def patch(self, side: int) -> tuple[list[int], int | None]:
        return [side] * 3, 1

    def _read(self, path: Path) -> list[Tensor]:
        """A file's frames as one stack, ``(3, D, H, W)``."""
        frames = [self._planes(*frame) for frame in read_frames(path)]
        if len({frame.shape for frame in frames}) > 1:
            raise ValueError(f"{path} has frames of several sizes, so it is not one stack")
        stacks = torch.stack(frames, 2)[:, : 3 if frames[0].stride(1) else 1].half()
        return list(stacks.expand(-1, 3, -1, -1, -1)) if min(stacks.shape[-2:]) >= self.size else []

    def _stack(self, stage: str, shape: Shape, rng: Generator) -> Array:
        own = self.images[stage][rng.integers(len(self.images[stage]))]
        if own.shape[1] > 1 and (not self.made_up or rng.random() < 0.7):
            firsts = (
                rng.integers(max(have - want, 0) + 1)
                for have, want in zip(own.shape[1:], shape, strict=True)
            )
            part = own[:, *(slice(a, a + side) for a, side in zip(firsts, shape, strict=True))]
            part = mixed(TO_YCC[0], part.float().numpy())
            part = np.pad(part, ((0, shape[0] - len(part)), (0, 0), (0, 0)), "symmetric")
            return np.rot90(part, int(rng.integers(4)), (1, 2))[:: rng.choice([-1, 1])].copy()
        return draw_stack(partial(self._still, stage), shape, rng, self.made_up)

    def _still(self, stage: str, side: int, rng: Generator) -> Array:
        return mixed(TO_YCC[0], self.photo(stage, side, between(0.6, 1.4, rng), rng))

    def make_batch(self, stage: str, index: int, rng: Generator) -> Batch:
        shots: list[Shot] = []
        odds, told = np.array(list(DEPTHS.values())), []
        shape = int(rng.choice(list(DEPTHS), p=odds / odds.sum())), self.size, self.size
        while len(shots) < self.batch_size:
            shot, kind = with_noise(self._stack(stage, shape, rng).astype(np.float32), rng)
            if (noise := told_noise(shot, kind, rng)).sigma:
                shots.append(shot)
                told.append(noise)
        batch = evened_batch(shots, told, rng)
        if stage == "train" and rng.random() > self.guided_share:
            return batch
        with torch.no_grad():
            return batch._replace(guide=shipped_on("image", torch.device("cpu"))(*batch[:2]))
