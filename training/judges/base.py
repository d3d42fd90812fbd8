"""What the small models that help the denoisers share in training."""

from typing import Any

import numpy as np
from numpy.random import Generator
from torch import Tensor

import lgtorch as lg
from lgtorch.support.checks import check_count

from ..data.batches import STAGES
from ..data.seeded import SeededData
from ..module import Training

MOST_KEPT = 2000


class HelperTraining(Training):
    """Trains a new network, or the one in ``weights``."""

    def __init__(self, data: "HelperData", weights: str | None, learning_rate: float) -> None:
        new = self.new_network(data)
        network = lg.load(weights) if weights else new
        if type(network) is not type(new) or network.config.get("features") != new.config.get(
            "features"
        ):
            raise ValueError(f"{weights} is not the kind of model that these data train")
        super().__init__(network, learning_rate=learning_rate)

    def new_network(self, data: Any) -> Any:
        raise NotImplementedError

    def objective(self, batch: Any) -> tuple[Tensor, Tensor]:
        """The loss, and the error that is logged."""
        raise NotImplementedError

    def training_step(self, batch: Any) -> Tensor:
        return self._measure(batch, "train")

    def validation_step(self, batch: Any) -> None:
        self._measure(batch, "val")

    def test_step(self, batch: Any) -> None:
        self._measure(batch, "test")

    def _measure(self, batch: Any, stage: str) -> Tensor:
        loss, error = self.objective(batch)
        self.report(f"{stage}_error", error, len(batch[0]))
        return loss


class HelperData(SeededData):
    """Data that choose their own network.

    Args:
        uses: how often each draw is used, on average. Drawing takes longer than learning.
    """

    module: type[HelperTraining]

    def __init__(self, *, uses: int = 6, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.uses = check_count(uses, "uses")
        self._kept: dict[tuple[str, int], Any] = {}

    def draw(self, stage: str, rng: Generator) -> Any:
        raise NotImplementedError

    def reused(self, count: int, stage: str, index: int, rng: Generator) -> list[Any]:
        """``count`` draws for batch ``index``; in training, from among the latest."""
        numbers = np.arange(index * count, (index + 1) * count)
        if stage == "train":
            newest = (index + 1) * count // self.uses
            numbers = rng.integers(max(0, newest - MOST_KEPT // 2), newest + 1, count)
        return [self._drawn(stage, number) for number in numbers.tolist()]

    def _drawn(self, stage: str, number: int) -> Any:
        if (stage, number) not in self._kept:
            if len(self._kept) == MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            rng = np.random.default_rng([self.seed, STAGES.index(stage), number, 0x6E6F])
            self._kept[stage, number] = self.draw(stage, rng)
        return self._kept[stage, number]
