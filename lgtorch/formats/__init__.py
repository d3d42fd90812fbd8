"""Signal files: reading them as people save them, and writing them back in their own form."""

from dataclasses import replace
from pathlib import Path

from ..support.atomic import PathLike
from ..support.samples import Samples
from . import convert, images, kinds
from .folders import Folder
from .recording import Options, Output, Part, Recording, listed

__all__ = [
    "Folder",
    "Options",
    "Output",
    "Part",
    "Recording",
    "check_output",
    "images",
    "read",
    "write",
]


def read(path: PathLike, options: Options | None = None) -> Recording:
    """Open a file of signals."""
    path, options = Path(path), options or Options()
    kind = kinds.identify(path)
    if (options.groups or options.wrapped) and kind.name not in ("text", "Excel", "Parquet"):
        raise ValueError(f"--group and --wrapped are for tables, and this is a {kind.name} file")
    return replace(kind.function(kind.reader)(path, options), kind=kind.name)


def check_output(recording: Recording, target: Path) -> list[str]:
    """Fail before any long work if ``target`` cannot be written. Returns what it will lack."""
    if (kind := _other_kind(recording, target)) is None:
        losses = recording.losses
    else:
        convert.check(recording, kind, target)
        losses = convert.losses(recording, kind)
    if not target.exists():
        return losses
    if any(target.samefile(other) for other in recording.companions):
        raise ValueError(f"cannot write {target}: it is part of the input")
    if losses and target.samefile(recording.path):
        raise ValueError(f"overwriting it would lose {listed(losses)}; choose another name")
    return losses


def write(recording: Recording, results: list[Samples], output: Output) -> list[str]:
    """Write in the input's own form, unless the target is named as another. Returns notes."""
    if (kind := _other_kind(recording, output.target)) is None:
        return recording.write(results, output) or []
    return convert.write(recording, results, kind, output)


def _other_kind(recording: Recording, target: Path) -> str | None:
    kind = kinds.named(target)
    if kind is None and target.suffix.lower() != recording.path.suffix.lower():
        raise ValueError(f"cannot write {target}: {convert.ADVICE}")
    return None if kind is None or kind.name == recording.kind.split()[0] else kind.name
