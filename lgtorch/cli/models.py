"""``lgtorch models``."""

import argparse

from ..models import as_denoiser, load, shipped
from .errors import printable

SUMMARY = "List the shipped models, or say what a model file is for."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("models", nargs="*", metavar="MODEL", help="default: all that are shipped")


def run(options: argparse.Namespace) -> None:
    for name in options.models or shipped():
        net = as_denoiser(load(name))
        facts = [
            f"{sum(parameter.numel() for parameter in net.parameters()):,} parameters",
            "scales itself" if net.usage.scale or net.is_exact else "takes a noise level",
        ]
        facts += [f"trained at {net.usage.rate:g} Hz"] if net.usage.rate else []
        print(printable(f"{name}: {net.usage.purpose or 'no purpose stated'}"))
        print(f"  {', '.join(facts)}")
