"""Signal files: reading them as people save them, and writing them back in their own form."""

from dataclasses import replace
from pathlib import Path

from ..support.atomic import PathLike
from ..support.samples import Samples
from . import convert, images, kinds
from .array_signals import read_signals
from .folders import Folder
from .output import Output
from .recording import Options, Part, Recording, quietly

__all__ = [
    "Folder",
    "Options",
    "Output",
    "Part",
    "Recording",
    "for_target",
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
    if options.names_roles and kind.name in (*kinds.SOUND, "EDF", "BDF", "WFDB"):
        raise ValueError(f"--errors and --times are for tables and arrays, not {kind.name} files")
    if kind.reader:
        return replace(kind.function(kind.reader)(path, options), kind=kind.name)
    return replace(read_signals(kind.function(kind.opener)(path), options), kind=kind.name)


def for_target(recording: Recording, target: Path) -> Recording:
    """The recording, with a writer of another kind if ``target`` is named as one."""
    kind = kinds.named(target)
    if kind is None and target.suffix.lower() != recording.path.suffix.lower():
        raise ValueError(f"cannot write {target}: {convert.ADVICE}")
    if recording.converted or kind is None or kind.name == recording.kind.split()[0]:
        return recording
    return convert.converted(recording, kind.name, target)


def write(recording: Recording, results: list[Samples], output: Output) -> list[str]:
    """Write in the input's own form, unless the target is named as another. Returns notes."""
    with quietly():
        return for_target(recording, output.target).write(results, output) or []
