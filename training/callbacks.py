"""What a run leaves behind: its model, and pictures."""

from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger

import lgtorch as lg
from lgtorch.support.atomic import replacing

from .data.batches import Batch
from .module import Denoising, Training


def run_folder(trainer: Trainer) -> Path:
    """The run's folder. Every rank must ask, as rank 0 broadcasts the answer."""
    folder = Path(trainer.log_dir or trainer.default_root_dir)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


class SaveModel(Callback):
    """Writes ``model.safetensors`` into the run's folder when training ends, at ``path``.

    A network with a ``step`` of your own is pickled as ``model.pt``, for ``torch.load``.

    Examples:
        >>> from lgtorch_training import SaveModel
        >>> callbacks = [SaveModel()]  # for a Trainer
    """

    path: Path | None = None

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, Training)
        own_step = "step" in getattr(pl_module.network, "config", {})
        self.path = run_folder(trainer) / ("model.pt" if own_step else "model.safetensors")
        if trainer.is_global_zero and own_step:
            with replacing(self.path) as scratch:
                torch.save(pl_module.network, scratch)
        elif trainer.is_global_zero:
            lg.save(pl_module.network, self.path)

    def on_exception(
        self, trainer: Trainer, pl_module: LightningModule, exception: BaseException
    ) -> None:
        checkpoint = getattr(trainer.checkpoint_callback, "best_model_path", None)
        if isinstance(exception, KeyboardInterrupt) and checkpoint and trainer.is_global_zero:
            print(f"To resume, repeat the command with --ckpt_path {checkpoint}")


class Pictures(Callback):
    """Draws the atoms and an example at each validation, as PNG files and for TensorBoard.

    Examples:
        >>> from lgtorch_training import Pictures
        >>> callbacks = [Pictures()]  # for a Trainer
    """

    def on_validation_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: Any,
        batch: Batch,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        if batch_idx or trainer.sanity_checking or not trainer.loggers:
            return
        folder = run_folder(trainer)
        if not trainer.is_global_zero or not isinstance(pl_module, Denoising):
            return
        clean = None if batch.clean is None else batch.clean[0]
        noisy, result = batch.noisy[0], pl_module(batch)[0]
        if len(sides := pl_module.network.geometry.patch) > 1:
            if len(sides) > 2:
                noisy, result = (one[len(one) // 2, None] for one in (noisy, result))
            figures = {"example": lg.plots.images(noisy.movedim(0, -1), result.movedim(0, -1))}
        else:
            figures = {
                "atoms": lg.plots.atoms(pl_module.network.dictionary),
                "example": lg.plots.denoising(noisy, result, clean=clean),
            }
        for name, figure in figures.items():
            with replacing(folder / f"{name}.png") as scratch:
                figure.savefig(scratch)
            for logger in trainer.loggers:
                if isinstance(logger, TensorBoardLogger):
                    logger.experiment.add_figure(name, figure, trainer.global_step)
