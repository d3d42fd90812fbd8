"""Data modules: synthetic signals, and folders of recordings."""

import math
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from lightning.pytorch.utilities import rank_zero_warn
from numpy.random import Generator
from torch import Tensor
from torch.utils.data import DataLoader

import lgtorch as lg
from lgtorch.layers import Usage
from lgtorch.signals import SignalModel
from lgtorch.support.checks import check_count

from ..simulate.curves import draw_curve
from ..simulate.levels import draw_errors
from ..simulate.mixture import between, draw_mixture
from ..simulate.noises import draw_coloured
from .batches import Batch, Batches, FreshEachEpoch, draw_mask


class SeededData(LightningDataModule):
    """Endless batches, each drawn from a seed of its own.

    Args:
        batch_size: signals in a batch, on each device.
        batches: training batches in an epoch, shared among the devices.
        val_batches: batches for validation, and for testing.
        workers: processes that draw batches.
        seed: the data's own seed.
    """

    weights: str | None = None  # a shipped model that the command starts from, unless told another

    def __init__(
        self,
        *,
        batch_size: int = 16,
        batches: int = 500,
        val_batches: int = 8,
        workers: int = 0,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.batch_size = check_count(batch_size, "batch_size")
        self.batches = check_count(batches, "batches")
        self.val_batches = check_count(val_batches, "val_batches")
        self.workers = check_count(workers, "workers", 0)
        self.seed = check_count(seed, "seed", 0)
        self._restored = 0

    def usage(self) -> Usage:
        """How a model that these data train is to be used."""
        return Usage()

    def state_dict(self) -> dict[str, Any]:
        return {"batches_done": self._batches_done()}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._restored = state_dict["batches_done"]

    def _batches_done(self) -> int:
        """Lightning starts the workers before it restores its own count, but after ours."""
        counted: Any = self.trainer.fit_loop.epoch_loop.batch_progress if self.trainer else None
        return max(counted.total.processed if counted else 0, self._restored)

    def make_batch(self, stage: str, index: int, rng: Generator) -> Batch:
        raise NotImplementedError

    def dataset(self, stage: str) -> Batches:
        count = self.batches if stage == "train" else self.val_batches
        return Batches(self.make_batch, self.seed, stage, count)

    def train_dataloader(self) -> DataLoader[Batch]:
        batches = self.dataset("train")
        if self.trainer and (devices := self.trainer.world_size) > 1:
            rank_zero_warn(
                f"{devices} devices share each epoch's {self.batches} batches, so it has "
                f"{-(-self.batches // devices)} steps; --data.batches {devices * self.batches} "
                f"would make it {self.batches}"
            )
        sampler = (
            FreshEachEpoch(batches, self.trainer, self._batches_done) if self.trainer else None
        )
        return DataLoader(batches, batch_size=None, sampler=sampler, num_workers=self.workers)

    def val_dataloader(self) -> DataLoader[Batch]:
        return DataLoader(self.dataset("val"), batch_size=None)

    def test_dataloader(self) -> DataLoader[Batch]:
        return DataLoader(self.dataset("test"), batch_size=None)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"trainer": None}  # workers that are spawned need only the data


class CleanData(SeededData):
    """Clean signals, to which noise is added.

    Args:
        sigma: the lowest and highest noise level; it is log-uniform between them. Or one level.
        gap_share: the share of signals that get gaps to fill.
        coloured_share: the share of signals whose noise is coloured at random, as by an
            instrument's filters. The network is told its spectrum, as ``lg.denoise`` tells it.
        varying_share: the share of signals in which each sample has its own σ, which the network
            is told: error bars, a drifting level, noisy ends, and samples at uneven times.
    """

    def __init__(
        self,
        *,
        sigma: tuple[float, float] | float = (0.05, 1.0),
        gap_share: float = 0.0,
        coloured_share: float = 0.0,
        varying_share: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.sigma, self.gap_share = check_levels(sigma), check_share(gap_share, "gap_share")
        self.coloured_share = check_share(coloured_share, "coloured_share")
        self.varying_share = check_share(varying_share, "varying_share")

    def corrupt(self, clean: np.ndarray, rng: Generator, scale: np.ndarray | float = 1.0) -> Batch:
        """Add noise at ``scale`` times a level from the range."""
        lowest, highest = np.log(self.sigma)
        sigma = scale * np.exp(rng.uniform(lowest, highest, len(clean)))
        noise, spectrum = rng.normal(size=clean.shape), None
        if self.coloured_share:
            noise, spectrum = draw_coloured(noise, self.coloured_share, rng)
        mask, level = some_gaps(clean.shape, self.gap_share, rng), sigma[:, None]
        if self.varying_share:
            errors = np.ones(clean.shape)
            for row in np.flatnonzero(rng.random(len(clean)) < self.varying_share):
                errors[row] = draw_errors(clean[row], rng)
            measured = torch.from_numpy(np.isfinite(errors))
            if mask is not None:  # a signal gets one kind of gaps
                measured = mask.where(measured.all(1, keepdim=True), measured)
            sigma = level = level * np.where(np.isfinite(errors), errors, 1)
            mask = measured
        noisy = clean + level * noise
        return Batch(as_float(noisy), as_float(sigma), as_float(clean), mask, spectrum=spectrum)


class SignalData(CleanData):
    """Signals from one of ``lgtorch.signals``. Validation also knows the oracle's error.

    Args:
        signals: the signal model.
        open_share: the share of training batches that are taken to have open ends.

    Examples:
        >>> import lgtorch as lg
        >>> from lgtorch_training import SignalData
        >>> data = SignalData(lg.signals.PiecewiseConstant(), sigma=(0.1, 1.0))
    """

    def __init__(self, signals: SignalModel, *, open_share: float = 0.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.signals, self.open_share = signals, check_share(open_share, "open_share")

    def make_batch(self, stage: str, index: int, rng: Generator) -> Batch:
        clean, codes = self.signals.draw(self.batch_size, rng)
        batch = self.corrupt(clean.numpy(), rng)
        if stage == "train":
            return batch._replace(boundary="open" if rng.random() < self.open_share else "periodic")
        oracle = lg.oracle(batch.noisy, self.signals.dictionary, codes != 0)
        return batch._replace(oracle=oracle, boundary="periodic")


class MixtureData(CleanData):
    """Random sums of steps, ramps, curves, coloured noise, tones, sweeps, pulses and beats.

    Args:
        length: samples in a signal. Each signal has deviation 1.
        plain_batches: how many batches at the start of training are simpler, with no background.
        plain_share: the share of signals that are so later on, which keeps clean steps in practice.
        curve_share: the share of signals that are an instrument's curves instead: steep decays,
            power laws, edges and spectra. As large a share of the batches is cut short.

    Examples:
        >>> from lgtorch_training import MixtureData
        >>> data = MixtureData(length=512, sigma=(0.05, 1.0))
    """

    def __init__(
        self,
        *,
        length: int = 1024,
        plain_batches: int = 0,
        plain_share: float = 0.0,
        curve_share: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.plain_share = check_share(plain_share, "plain_share")
        self.curve_share = check_share(curve_share, "curve_share")
        self.length = check_count(length, "length", 64)
        self.plain_batches = check_count(plain_batches, "plain_batches", 0)

    def make_batch(self, stage: str, index: int, rng: Generator) -> Batch:
        plain = stage == "train" and index < self.plain_batches
        length, count = self.length, self.batch_size
        if rng.random() < self.curve_share:
            length, count = round(between(16, self.length / 2, rng)), 2 * count
        curves = rng.random(count) < self.curve_share
        clean = np.stack([self._draw(length, curve, plain, rng) for curve in curves])
        # Now and then a nearly clean signal, which has to come through unharmed.
        scale = np.where(rng.random(count) < np.where(curves, 0.5, 0.1), 0.05, 1.0)
        return self.corrupt(clean, rng, scale)

    def _draw(self, length: int, curve: bool, plain: bool, rng: Generator) -> np.ndarray:
        if curve:
            return draw_curve(length, rng)
        plain = plain or rng.random() < self.plain_share
        return draw_mixture(max(length, self.length // 4), rng, plain)[:length]


def as_float(values: np.ndarray) -> Tensor:
    return torch.from_numpy(values).float()


def some_gaps(shape: tuple[int, ...], share: float, rng: Generator) -> Tensor | None:
    return torch.from_numpy(draw_mask(shape, share, rng)) if share else None


def check_levels(sigma: tuple[float, float] | float) -> tuple[float, float]:
    sigma = (sigma, sigma) if isinstance(sigma, float | int) else sigma
    if not 0 < sigma[0] <= sigma[1] < math.inf:
        raise ValueError(f"sigma must be [lowest, highest], both positive; got {list(sigma)}")
    return sigma


def check_share(share: float, name: str) -> float:
    if not 0 <= share <= 1:
        raise ValueError(f"{name} must lie between 0 and 1, got {share}")
    return share
