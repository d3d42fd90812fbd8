"""The ``lgtorch-train`` command."""

import argparse
import logging
import re
import sys
import warnings
import zipfile
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, Literal

import torch
from lightning import LightningDataModule
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from torch import Tensor

import lgtorch as lg
from lgtorch import formats
from lgtorch.cli.errors import one_line_errors, tolerate_any_console
from lgtorch.core.layout import geometry_for
from lgtorch.layers.network import STEP_OPTIONS
from lgtorch.models import as_denoiser
from lgtorch.models.files import HELPERS

from .callbacks import Pictures, SaveModel
from .data.images import ImageData
from .data.seeded import SignalData
from .judges.base import HelperData
from .module import Denoising
from .overview import OVERVIEW

# Batches are cheap to draw, arguments come from ``run``, and a resumed run has its own folder.
NEEDLESS_ADVICE = (
    "many workers",
    "args parameter is intended",
    "dirpath has changed",
    "LeafSpec",
    "configure_optimizers` will be overridden",
)


@dataclass
class StartingDictionary:
    """The dictionary that training starts from.

    Args:
        kind: ``auto`` is the signal model's own dictionary if the data have one, else ``dct``.
        patch_size: samples in a patch, or along its side in an image; unless the dictionary is
            the signal model's.
        atoms: the number of atoms, for ``dct`` and ``random``; by default ``patch_size``.
    """

    kind: Literal["auto", "dct", "heaviside", "random"] = "auto"
    patch_size: int = 32
    atoms: int | None = None


def patch_for(choice: StartingDictionary, data: LightningDataModule) -> list[int] | None:
    return data.patch(choice.patch_size)[0] if isinstance(data, ImageData) else None


def channels_for(choice: StartingDictionary, data: LightningDataModule) -> int | None:
    return data.patch(choice.patch_size)[1] if isinstance(data, ImageData) else None


def build_dictionary(choice: StartingDictionary, data: LightningDataModule) -> Tensor:
    if patch := patch_for(choice, data):  # without the flat atoms, as the means pass through
        channels = channels_for(choice, data)
        flat = geometry_for(None, "open", patch, 1, channels).channels
        dictionary = lg.dictionaries.dct(patch, channels=channels)[:, flat:][:, : choice.atoms]
    elif choice.kind == "auto" and isinstance(data, SignalData):
        dictionary = data.signals.dictionary
    elif choice.kind == "heaviside":
        dictionary = lg.dictionaries.heaviside(choice.patch_size)
    else:
        dictionary = lg.dictionaries.dct(choice.patch_size, choice.atoms)
    if choice.kind == "random":
        dictionary = torch.randn_like(dictionary)
    return lg.dictionaries.unit_atoms(dictionary)[0].float()


class TrainingCLI(LightningCLI):
    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument(
            "--weights",
            type=str | None,
            help="Use this network instead of a new one: a shipped name, a model file or a "
            "checkpoint. Of the network options, only the learn_ ones then apply.",
        )
        parser.add_class_arguments(StartingDictionary, "dictionary")
        parser.add_class_arguments(lg.UnrolledADMM, "network")
        links = {"dictionary": build_dictionary, "patch": patch_for, "channels": channels_for}
        for name, function in links.items():
            parser.link_arguments(
                ("dictionary", "data"), f"network.{name}", function, apply_on="instantiate"
            )
        parser.link_arguments("network", "model.network", apply_on="instantiate")

    def _parse_ckpt_path(self) -> None:
        """Lightning would import what a checkpoint's hyperparameters name. Ours have none."""

    def before_instantiate_classes(self) -> None:
        options = self.config[str(self.subcommand)]
        if options.ckpt_path:
            options.ckpt_path = find_checkpoint(options.ckpt_path, options.trainer.default_root_dir)
        elif self.subcommand != "fit" and not options.weights:
            raise ValueError(f"{self.subcommand} needs a trained network: give --weights")
        if options.get("lr_scheduler") and not options.get("optimizer"):
            raise ValueError("--lr_scheduler needs an --optimizer; SOAP has a schedule of its own")
        options.weights_only = True
        if options.network.step is not None:  # it replaces a preset's step, with all its options
            defaults = lg.UnrolledADMM.__init__.__kwdefaults__ or {}
            for name in STEP_OPTIONS:
                options.network[name] = defaults[name]

    def after_instantiate_classes(self) -> None:
        options = self.config[str(self.subcommand)]
        source = options.weights or getattr(self.datamodule, "weights", None)
        # No file holds a step of the user's own, so its checkpoint goes into the config's network.
        own_step = "step" in self.model.network.config
        if own_step and source:
            raise ValueError(f"{source} has its own steps, so it cannot go with --network.step")
        if options.ckpt_path and self.subcommand != "fit" and not (options.weights or own_step):
            source = options.ckpt_path
        if isinstance(self.datamodule, HelperData):
            rate = options.model.learning_rate
            self.model = self.datamodule.module(self.datamodule, source, rate)
        elif source:
            self.model.network = as_denoiser(lg.load(source)).train()
            self.model.network.learn(
                dictionary=options.network.learn_dictionary,
                rho=options.network.learn_rho,
                thresholds=options.network.learn_thresholds,
            )
        # Lightning gave --optimizer the parameters of a network that may have been replaced since.
        self._add_configure_optimizers_method_to_model(self.subcommand)
        if options.ckpt_path and not own_step:
            saved, wanted = lg.load(Path(options.ckpt_path)).config, self.model.network.config
            if keys := [key for key in wanted if saved.get(key) != wanted[key]]:
                raise ValueError(
                    f"the checkpoint's network has {keys[0]}={saved.get(keys[0])}, and not "
                    f"{wanted[keys[0]]}; use its run's config.yaml as --config"
                )

    def after_fit(self) -> None:
        for callback in self.trainer.callbacks:  # type: ignore[attr-defined]
            if isinstance(callback, SaveModel) and self.trainer.is_global_zero:
                print(f"The model is in {callback.path}")


def find_checkpoint(name: str, root: str) -> str:
    """A local file. Lightning is told to read only tensors and plain values from it."""
    found = (
        sorted(Path(root).glob("**/*.ckpt"), key=lambda path: path.stat().st_mtime)
        if name == "last"
        else [Path(name)]
    )
    if not found or not found[-1].is_file():
        raise FileNotFoundError(
            f"there is no checkpoint '{name}'; a run keeps one in its checkpoints folder"
        )
    if not zipfile.is_zipfile(found[-1]):
        lg.load(found[-1])
        raise ValueError(f"{name} is a model file and not a checkpoint; give it as --weights")
    return str(found[-1])


def presets() -> dict[str, str]:
    files = resources.files(f"{__package__}.configs").iterdir()
    return {file.name[:-5]: str(file) for file in files if file.name.endswith(".yaml")}


def _listed_presets() -> str:
    """Without those of the helping models, so that they fit a line or two."""
    names = sorted(name for name in presets() if name.partition("-")[0] not in HELPERS)
    return f"{', '.join(names)}; --help has more"


def _has_images(arguments: list[str]) -> bool:
    """Whether the folder that the arguments name holds mostly images."""
    given = re.findall(r"\0--data\.(?:init_args\.)?folder[=\0]([^\0]+)", "\0".join(arguments))
    if not given or not Path(given[-1]).is_dir():
        return False
    files = [path for path in Path(given[-1]).rglob("*") if path.is_file()]
    return 2 * sum(bool(formats.images.named(path)) for path in files) > len(files)


def find_presets(arguments: list[str]) -> list[str]:
    """Put each preset's file in the place of its name."""
    known, found = presets(), []
    for argument in arguments:
        found += argument.split("=", 1) if argument.startswith("--config=") else [argument]
    for index, value in enumerate(found[1:], 1):
        if found[index - 1] in ("--config", "-c"):
            value = "image-pairs" if value == "pairs" and _has_images(arguments) else value
            found[index] = known.get(value, value)
            if not Path(found[index]).is_file():
                raise FileNotFoundError(
                    f"no config '{value}': a file, or one of {_listed_presets()}"
                )
    return found


def run(arguments: list[str]) -> TrainingCLI:
    """Run the command with ``arguments``, as if they were typed."""
    if not arguments or {"-h", "--help"} & set(arguments):
        print(OVERVIEW)  # Lightning's own help follows
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)  # for a config's class_path; last, so that it hides no library
    defaults: dict[str, Any] = {
        "max_epochs": 10,
        "gradient_clip_val": 1.0,
        "default_root_dir": "runs",
        "num_sanity_val_steps": 0,
        "enable_model_summary": False,
        "callbacks": [SaveModel(), Pictures()],
    }
    with warnings.catch_warnings():
        for advice in NEEDLESS_ADVICE:
            warnings.filterwarnings("ignore", f".*{advice}")
        return TrainingCLI(
            Denoising,
            LightningDataModule,
            subclass_mode_data=True,
            seed_everything_default=0,
            trainer_defaults=defaults,
            load_from_checkpoint_support=False,
            save_config_kwargs={"overwrite": True},
            parser_kwargs={
                "prog": "lgtorch-train",
                "exit_on_error": False,
                "description": "Train and evaluate lgtorch networks.",
            },
            args=find_presets(arguments),
        )


def root_cause(error: BaseException) -> str:
    """The parser buries a constructor's message among the types that it tried."""
    message = str(error)
    if listed := re.search(
        r"Errors:\s+- (.*?)\s+- Expected a <class 'NoneType'>", message, re.DOTALL
    ):
        return listed[1]
    if "before subcommand" in message:
        return "put --config after fit, validate, test or predict"
    if message.endswith("required: fit.data"):
        return f"give --config a YAML file or one of {_listed_presets()}"
    return message


def main() -> None:
    # Saturated gates breed denormal numbers, which slow a CPU many times over.
    torch.set_flush_denormal(True)
    tolerate_any_console()
    advertisements = logging.getLogger("lightning.pytorch.utilities.rank_zero")
    advertisements.addFilter(lambda record: "Tip: " not in record.getMessage())
    with one_line_errors("lgtorch-train"):
        try:
            run(sys.argv[1:])
        except (argparse.ArgumentError, MisconfigurationException, ValueError) as error:
            raise ValueError(root_cause(error)) from error


if __name__ == "__main__":
    main()
