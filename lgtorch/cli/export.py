"""``lgtorch export``."""

import argparse
import logging
import warnings
from pathlib import Path

from ..models import as_denoiser, load
from ..models.export import about_program, export
from .options import add_model_options

SUMMARY = "Write a model as a torch.export or ONNX program that runs without lgtorch."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, type=Path, metavar="OUT", help="a .pt2 or .onnx file")
    add_model_options(parser)


def run(options: argparse.Namespace) -> None:
    net = as_denoiser(load(options.model))
    # The exporter lists the torchvision operators that it skips, and its own deprecations.
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        export(net, options.output, options.boundary)
    print(f"wrote {options.output}: " + "\n  ".join(about_program(net, options.boundary)))
    if options.output.suffix.lower() == ".pt2":
        print(
            '  for a GPU, load it and call torch.export.passes.move_to_device_pass(program, "cuda")'
        )
