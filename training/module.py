"""The LightningModule: losses, the optimiser, and what is logged."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal, get_args

import torch
from lightning import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor

from lgtorch import UnrolledADMM
from lgtorch.layers import Usage
from lgtorch.layers.fused import expect_calls
from lgtorch.layers.weighting import weighting
from lgtorch.learning import optimizer_for, sure
from lgtorch.models import ENTRY, describe
from lgtorch.support.checks import check_choice
from lgtorch.support.execution import uncompiled

from .data.batches import Batch
from .data.seeded import SeededData
from .predict import Job, denoise_file

Loss = Literal["mse", "decibels", "sure"]

ERROR_FLOOR = 0.01  # of σ²
GAP_WEIGHT = 0.3  # the least; where half of the samples are missing, gaps count like the rest
# By the end of a run, to spoil a guide costs this many times more than to improve it earns. From
# the start, that would teach a network to leave its guide alone.
HARM_WEIGHT = 5


class Training(LightningModule):
    """Trains ``network`` with SOAP, a warm-up and a cosine decay."""

    def __init__(self, network: Any, *, learning_rate: float = 0.01) -> None:
        super().__init__()
        if not learning_rate > 0:
            raise ValueError(f"learning_rate must be positive, got {learning_rate}")
        self.network, self.learning_rate = network.train(), learning_rate

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        steps = self.trainer.estimated_stepping_batches
        if not 0 < steps < float("inf"):
            raise ValueError(
                "the learning rate decays to the run's end: set max_epochs or max_steps"
            )
        optimizer, scheduler = optimizer_for(self.network, self.learning_rate, int(steps))
        return {
            "optimizer": optimizer,
            "lr_scheduler": {"scheduler": scheduler, "interval": "step"},
        }

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        # No hyperparameters are saved: on resuming they would override the command line unasked.
        # A network that its config cannot rebuild gets no entry, so ``lg.load`` refuses it.
        with suppress(ValueError):
            checkpoint[ENTRY] = describe(self.network)

    def report(self, name: str, value: Tensor, size: int) -> None:
        self.log(name, value, prog_bar=True, batch_size=size, sync_dist=not self.training)


class Denoising(Training):
    """Trains a denoising network with SOAP, a warm-up and a cosine decay.

    Errors are logged as ``MSE/σ²``, so the noisy input's is 1.

    Args:
        network: the network to train.
        loss: ``mse`` is the logarithm of a batch's mean error. ``decibels`` is the mean of each
            signal's logarithm, which suits signals of very unequal difficulty. ``sure`` needs no
            clean signals.
        error_floor: an error below this share of σ² is no longer worth ``decibels``.
        learning_rate: at its peak.
        purpose: a line on what the model is for, which its file keeps.

    Examples:
        >>> import lgtorch as lg
        >>> from lgtorch_training import Denoising
        >>> module = Denoising(lg.load("pwc"), learning_rate=0.003)  # for Trainer.fit
    """

    def __init__(
        self,
        network: UnrolledADMM,
        *,
        loss: Loss = "mse",
        error_floor: float = ERROR_FLOOR,
        learning_rate: float = 0.01,
        purpose: str = "",
    ) -> None:
        super().__init__(network, learning_rate=learning_rate)
        check_choice(loss, "loss", get_args(Loss))
        if not error_floor > 0:
            raise ValueError(f"error_floor must be positive, got {error_floor}")
        self.loss, self.error_floor, self.purpose = loss, error_floor, purpose

    def setup(self, stage: str) -> None:
        if stage == "fit":
            data, net = getattr(self.trainer, "datamodule", None), uncompiled(self.network)
            usage = data.usage() if isinstance(data, SeededData) else self._usage()
            net.usage = replace(usage, purpose=self.purpose or usage.purpose)

    def _usage(self) -> Usage:
        """A module of the user's own may have none."""
        return getattr(self.network, "usage", Usage())

    def forward(self, batch: Batch) -> Tensor:
        sigma = batch.sigma if self._usage().scale is None else None
        # A module of the user's own need not take what its data do not have.
        more = {"spectrum": batch.spectrum, "guide": batch.guide}
        more = {name: value for name, value in more.items() if value is not None}
        return self.network(batch.noisy, sigma, mask=batch.mask, boundary=batch.boundary, **more)

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The loss, and the error on the observed samples."""
        if self.loss == "sure":
            error = self._estimated_error(batch)
            return error, error
        squares = _squared_errors(self(batch), batch)
        errors = _mean_where(squares, batch.mask)
        loss = (errors.mean() if self.loss == "mse" else errors + self.error_floor).log().mean()
        if batch.mask is not None:
            # Errors in gaps can be thousands of σ², and would drown the rest in one mean.
            gap_errors = _mean_where(squares, ~batch.mask)
            weights = (~batch.mask).float().mean(1).mul(2).clamp(GAP_WEIGHT, 1)
            loss = loss + (weights * (gap_errors / ERROR_FLOOR).log1p()).mean()
        if batch.guide is not None and self._trainer:
            before = _squared_errors(batch.guide, batch).mean(1)
            harm = ((errors + self.error_floor) / (before + self.error_floor)).log().relu().mean()
            progress = self.global_step / self.trainer.estimated_stepping_batches
            loss = loss + HARM_WEIGHT * progress * harm
        return loss, errors.mean()

    def training_step(self, batch: Batch) -> Tensor:
        steps = self.trainer.estimated_stepping_batches if self._trainer else 1
        expect_calls(uncompiled(self.network), int(steps) * batch.noisy.numel(), learning=True)
        loss, error = self.objective(batch)
        self.report("train_error", error, len(batch.noisy))
        return loss

    def validation_step(self, batch: Batch) -> None:
        self._evaluate(batch, "val")

    def test_step(self, batch: Batch) -> None:
        self._evaluate(batch, "test")

    def on_predict_start(self) -> None:
        self._failed = 0

    def predict_step(self, job: Job) -> bool:
        worked = denoise_file(job, self.network)
        self._failed += not worked
        return worked

    def on_predict_end(self) -> None:
        # Every rank gets here before any of them fails, so none is cut off in the middle of a file.
        failed = torch.tensor(self._failed, device=self.device)
        if total := int(self.trainer.strategy.reduce(failed, reduce_op="sum")):
            raise ValueError(f"{total} of the files could not be denoised; the rest are written")

    def _evaluate(self, batch: Batch, stage: str) -> None:
        if batch.clean is None:
            figures = {"error": self._estimated_error(batch)}
        else:
            figures = {"error": _mean_where(_squared_errors(self(batch), batch), batch.mask).mean()}
        if batch.oracle is not None:
            figures["oracle_error"] = _squared_errors(batch.oracle, batch).mean()
        for name, value in figures.items():
            self.report(f"{stage}_{name}", value, len(batch.noisy))

    def _estimated_error(self, batch: Batch) -> Tensor:
        if batch.probe is None:
            raise ValueError("loss 'sure' is for NoisyRecordingData; with clean data use 'mse'")
        return sure(
            self.network, batch.noisy, batch.sigma, batch.probe, batch.mask, batch.spectrum
        ).mean()


def _squared_errors(estimate: Tensor, batch: Batch) -> Tensor:
    if batch.clean is None:
        raise ValueError("these data have no clean signals; use --model.loss sure")
    errors = (estimate - batch.clean).flatten(1)
    if batch.sigma.ndim == 1:
        return (errors / batch.sigma[:, None]).square()
    observed = batch.sigma.isfinite() if batch.mask is None else batch.mask
    weights = weighting(batch.sigma, observed, batch.boundary)
    return (errors / weights.typical).square() * weights.precision


def _mean_where(values: Tensor, mask: Tensor | None) -> Tensor:
    if mask is None:
        return values.mean(1)
    return (values * mask).sum(1) / mask.sum(1).clamp(min=1)
