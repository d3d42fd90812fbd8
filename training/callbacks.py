"""What a run leaves behind: its model, and pictures."""

import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger

import lgtorch as lg
from lgtorch.layers.replicas import without_parametrizations
from lgtorch.models.files import check_weights
from lgtorch.support.atomic import replacing
from lgtorch.support.execution import uncompiled

from .data.batches import Batch
from .module import Denoising, Training


def run_folder(trainer: Trainer) -> Path:
    """The run's folder. Every rank must ask, as rank 0 broadcasts the answer."""
    folder = Path(trainer.log_dir or trainer.default_root_dir)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def write_model(network: torch.nn.Module, folder: Path) -> Path:
    """Write the first kind of file that can hold the network, and give its path."""
    check_weights(network.parameters(), "this network")
    plain = without_parametrizations(uncompiled(network))
    with suppress(TypeError, ValueError):
        lg.save(plain, path := folder / "model.safetensors")
        return path
    with suppress(pickle.PicklingError, AttributeError, TypeError, RuntimeError):
        with replacing(path := folder / "model.pt") as scratch:
            torch.save(plain, scratch)
        return path
    with replacing(path := folder / "state_dict.pt") as scratch:
        torch.save(network.state_dict(), scratch)
    return path


class SaveModel(Callback):
    """Writes ``model.safetensors`` into the run's folder when training ends, at ``path``.

    A network with parts of your own is pickled as ``model.pt``, for ``torch.load``. If pickle
    cannot hold one of them, such as a lambda, its weights are written as ``state_dict.pt``.

    Examples:
        >>> from lgtorch_training import SaveModel
        >>> callbacks = [SaveModel()]  # for a Trainer
    """

    path: Path | None = None

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, Training)
        folder = run_folder(trainer)
        path = write_model(pl_module.network, folder) if trainer.is_global_zero else None
        self.path = trainer.strategy.broadcast(path)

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
