"""The ``lgtorch`` command."""

import argparse
from collections.abc import Sequence
from typing import NoReturn

from ..version import __version__
from . import check, denoise, export, models, reproduce
from .errors import clean_up_on_signals, one_line_errors, say, tolerate_any_console


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"{self.prog}: error: {message} (see --help)")
        raise SystemExit(2)


def build_parser() -> argparse.ArgumentParser:
    # Abbreviated flags would break as soon as a later version adds a similar one.
    parser = _Parser("lgtorch", description="Denoise signals and images.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"lgtorch {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (denoise, models, export, reproduce, check):
        name, summary = module.__name__.rpartition(".")[2], module.SUMMARY
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    return parser


def run(arguments: Sequence[str] | None = None) -> int:
    """Run the command with ``arguments``, as if they were typed, and return its exit status."""
    options = build_parser().parse_args(arguments)
    with one_line_errors("lgtorch"):
        return options.run(options) or 0


def main() -> NoReturn:
    clean_up_on_signals()
    tolerate_any_console()
    raise SystemExit(run())
