"""Training a ``Restoration`` through its loop."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

import lgtorch as lg
from lgtorch.inverse.blur import Blur
from lgtorch.inverse.linear import power
from lgtorch.layers import Restoration
from lgtorch.layers.fused import expect_calls
from lgtorch.layers.schedule import Schedule
from lgtorch.models import as_denoiser

from .data.seeded import SeededData, as_float, check_levels, check_share
from .judges.base import HelperData, HelperTraining
from .simulate.blurs import draw_psf
from .simulate.mixture import between, draw_mixture
from .simulate.volumes import solid

LENGTH, VOLUME = 512, (16, 24, 24)
COUNTS_SHARE = 0.3  # of the random blurs, whose noise then grows with the measurement
ERROR_FLOOR = 1e-5  # of the clean signal's variance


class Problem(NamedTuple):
    """What is to be measured, and how. Without ``psf`` and ``mask`` it is by the user's operator.

    ``sigma`` is the noise's deviation over that of the measurement, and ``seed`` gives the noise.
    """

    clean: Tensor
    sigma: float
    seed: int
    psf: Tensor | None = None
    mask: Tensor | None = None
    counts: bool = False


class Restoring(HelperTraining):
    """Lowers the mean logarithm of the error, which is logged as a share of the variance."""

    def __init__(self, data: Any, weights: str | None, learning_rate: float) -> None:
        super().__init__(data, weights, learning_rate)
        self.network.net.requires_grad_(data.learn_prior)
        self.operator = None if data.operator is None else data.operator.requires_grad_(False)

    def new_network(self, data: Any) -> Restoration:
        network = Restoration(lg.load(data.prior), data.iterations)
        if data.from_scratch:
            network.schedule = Schedule(data.iterations)
        return network

    def objective(self, batch: Problem) -> tuple[Tensor, Tensor]:
        clean = batch.clean
        calls = self.trainer.estimated_stepping_batches * self.network.config["iterations"]
        expect_calls(self.network.net, int(calls) * clean.numel(), learning=True)
        operator: Any = nn.Identity() if self.operator is None else self.operator
        if batch.psf is not None:
            operator = Blur(batch.psf, clean.shape[-batch.psf.ndim :], "periodic")
        measured = getattr(operator, "A", operator)(clean)
        sigma = batch.sigma * measured.std()
        if batch.counts:
            heights = measured - measured.min() + 0.3 * measured.std()
            sigma = sigma * (heights / heights.mean()).sqrt()
        generator = torch.Generator().manual_seed(batch.seed)
        noise = torch.randn(measured.shape, dtype=measured.dtype, generator=generator).to(measured)
        noise = noise * 2**0.5 if noise.is_complex() else noise  # σ is that of each part
        y = measured + sigma * noise
        y = y if batch.mask is None else y.where(batch.mask, torch.nan)
        result = self.network(y, operator, sigma, torch.zeros_like(clean))
        variance = clean.var().where(clean.var() > 0, 1)  # a crop may be blank
        errors = power(result - clean).flatten(1).mean(1) / variance
        return (errors + ERROR_FLOOR).log().mean(), errors.mean()


class RestorationData(HelperData):
    """Clean data, measured through an operator and in noise. They train a ``Restoration``.

    Args:
        prior: the denoiser inside it: a shipped name, or a model file.
        clean: a data module whose clean batches are measured. By default those are made-up signals
            or volumes, whichever the prior is for.
        operator: your own: a module that is a linear function of a batch, or has ``A`` and
            ``A_adjoint``. By default each batch gets a random blur or mask.
        sigma: the lowest and highest deviation of the noise, over that of the measurement.
        mask_share: the share of the random operators that are masks.
        iterations: of the loop.
        learn_prior: train the denoiser too, and not only the schedule.
        from_scratch: start from a plain schedule, and not from the shipped one.

    Examples:
        >>> from lgtorch_training import RestorationData
        >>> data = RestorationData("general", operator=torch.nn.AvgPool1d(4))
    """

    module = Restoring

    def __init__(
        self,
        prior: str = "general",
        *,
        clean: SeededData | None = None,
        operator: nn.Module | None = None,
        sigma: tuple[float, float] | float = (0.02, 0.3),
        mask_share: float = 0.15,
        iterations: int = 8,
        learn_prior: bool = False,
        from_scratch: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.axes = len(as_denoiser(lg.load(prior)).geometry.patch)
        if clean is None and self.axes == 2:
            raise ValueError("a prior for images needs clean ones: give --data.clean ImageData")
        self.prior, self.clean, self.operator = prior, clean, operator
        self.sigma, self.mask_share = check_levels(sigma), check_share(mask_share, "mask_share")
        self.iterations, self.learn_prior, self.from_scratch = iterations, learn_prior, from_scratch
        if clean is not None:
            clean.batch_size = self.batch_size

    def setup(self, stage: str) -> None:
        if self.clean is not None:
            self.clean.setup(stage)

    def val_dataloader(self) -> Any:
        has_clean = self.clean is None or len(self.clean.val_dataloader()) > 0
        return super().val_dataloader() if has_clean else []

    def draw(self, stage: str, rng: Generator) -> Tensor:
        return as_float(draw_mixture(LENGTH, rng, False) if self.axes == 1 else solid(VOLUME, rng))

    def make_batch(self, stage: str, index: int, rng: Generator) -> Any:
        clean: Tensor | None
        if self.clean is None:
            clean = torch.stack(self.reused(self.batch_size, stage, index, rng))
        elif (clean := self.clean.make_batch(stage, index, rng).clean) is None:
            raise ValueError("--data.clean must be a data module that has clean signals")
        problem = Problem(clean, between(*self.sigma, rng), int(rng.integers(2**31)))
        if self.operator is not None:
            return problem
        if rng.random() < self.mask_share:
            mask = rng.random(clean.shape) < rng.uniform(0.2, 0.7)
            return problem._replace(mask=torch.from_numpy(np.asarray(mask)))
        psf = as_float(draw_psf(self.axes, rng))
        return problem._replace(psf=psf, counts=bool(rng.random() < COUNTS_SHARE))
