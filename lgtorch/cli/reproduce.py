"""``lgtorch reproduce``."""

import argparse
from pathlib import Path

SUMMARY = "Redraw the paper's experiments as PNG and CSV files."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("figures"),
        metavar="OUT",
        help="a folder (default: figures)",
    )
    add("--quick", action="store_true", help="use few signals instead of the paper's counts")
    add("--seed", type=int, default=0, help="of the signals and the noise (default: 0)")


def run(options: argparse.Namespace) -> None:
    from ..experiments import reproduce

    reproduce(options.output, quick=options.quick, seed=options.seed)
    print(f"The figures and their tables are in {options.output}")
