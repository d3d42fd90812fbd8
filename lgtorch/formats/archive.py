"""ZIP archives, as NPZ and Excel files are. The result is a copy with some new members."""

import copy
import zipfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from .output import BLOCK, Contents, Output
from .recording import damage


def archive_contents(path: Path) -> Contents:
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                for block in iter(partial(file.read, BLOCK), b""):
                    yield member.filename, block


def write_archive(source: Path | None, members: Mapping[str, bytes], output: Output) -> None:
    """Those of ``source`` keep their order, dates and compression."""
    with zipfile.ZipFile(output.path, "w") as new:
        if source is None:
            for name, data in members.items():
                new.writestr(name, data)
        else:
            with zipfile.ZipFile(source) as old:
                new.comment = old.comment
                for member in old.infolist():
                    with damage("a ZIP archive"):
                        data = members.get(member.filename) or old.read(member)
                    new.writestr(copy.copy(member), data)
    for name, data in members.items():
        output.expected.add(name, data)
