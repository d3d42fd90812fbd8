"""Options that several commands have."""

from typing import Any

from ..models.files import shipped


def add_model_options(parser: Any, default: str | None = "general") -> None:
    """To a parser, or to a group of its options."""
    parser.add_argument(
        "--model",
        default=default,
        help=f"{', '.join(shipped())}, a model file or a checkpoint (default: general"
        + ("" if default else "; images get their own")
        + ")",
    )
    parser.add_argument(
        "--boundary",
        choices=["open", "periodic"],
        default="open",
        help="periodic if a signal's end joins its start (default: open)",
    )
