"""Options that several commands have."""

import argparse

from ..models.files import shipped


def add_model_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model",
        default="general",
        help=f"{', '.join(shipped())}, a model file or a checkpoint (default: general)",
    )
    parser.add_argument(
        "--boundary",
        choices=["open", "periodic"],
        default="open",
        help="periodic if a signal's end joins its start (default: open)",
    )
