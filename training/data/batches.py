"""Batches that depend only on the seed and their place in the run.

A checkpoint holds no random state, and every DDP rank gets the same seed. Seeding each batch by
its number makes a resumed run equal an unbroken one, and gives the ranks different data.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from lightning import Trainer
from torch import Tensor
from torch.utils.data import Dataset, DistributedSampler

from lgtorch.core.geometry import Boundary

STAGES = ("train", "val", "test")


class Batch(NamedTuple):
    """Signals are ``(B, N)``. What is not known is ``None``.

    ``sigma``, ``(B,)``, is the unit of the errors, and the noise level for a model that takes one.
    It is ``(B, N)`` if each sample has its own.
    """

    noisy: Tensor
    sigma: Tensor
    clean: Tensor | None = None
    mask: Tensor | None = None
    oracle: Tensor | None = None
    probe: Tensor | None = None
    boundary: Boundary = "open"
    spectrum: Tensor | None = None
    guide: Tensor | None = None


class Batches(Dataset[Batch]):
    """Item ``i`` is ``make(stage, i, rng)``, with ``rng`` seeded by ``(seed, stage, i)``."""

    def __init__(
        self,
        make: Callable[[str, int, np.random.Generator], Batch],
        seed: int,
        stage: str,
        count: int,
    ) -> None:
        self.make, self.seed, self.stage, self.count = make, seed, stage, count
        self._kept: dict[int, Batch] = {}

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Batch:
        if index in self._kept:
            return self._kept[index]
        # The constant keeps these streams apart from any that a user seeds with a plain number.
        rng = np.random.default_rng([self.seed, STAGES.index(self.stage), index, 0x6C67])
        batch = self.make(self.stage, index, rng)
        if self.stage != "train":  # the same every epoch, and the oracle is slow
            self._kept[index] = batch
        return batch


class FreshEachEpoch(DistributedSampler[int]):
    """Numbers that no other rank or epoch uses. Lightning leaves a DistributedSampler in place."""

    def __init__(self, batches: Batches, trainer: Trainer, done: Callable[[], int]) -> None:
        super().__init__(batches, trainer.world_size, trainer.global_rank, shuffle=False)
        self.done = done

    def __iter__(self) -> Iterator[int]:
        first = self.done()
        for step in range(first, first + self.num_samples):
            yield step * self.num_replicas + self.rank


def draw_mask(shape: tuple[int, ...], share: float, rng: np.random.Generator) -> np.ndarray:
    """``False`` in gaps. ``share`` of the signals get some, from lone samples to runs of dozens."""
    mask = np.ones(shape, bool)
    for row in mask:
        if rng.random() < share:
            run = 40 ** rng.uniform(-0.25, 1)
            missing = 0.02 * 20 ** rng.random() * len(row)
            for first in rng.integers(len(row), size=1 + int(missing / max(run, 1))):
                row[first : first + 1 + int(run * rng.uniform(0.3, 1.5))] = False
            row[rng.integers(len(row))] = True
    return mask
