"""``lgtorch check``."""

import argparse
import warnings

SUMMARY = "Check that a GPU gives the CPU's results on every path, and print its throughput."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", help="such as cuda:1 or mps (default: the first GPU)")


def run(options: argparse.Namespace) -> int:
    from .selfcheck import check, first_gpu

    with warnings.catch_warnings(action="ignore"):  # advice on its made-up signals
        return 0 if check(options.device or first_gpu()) else 1
