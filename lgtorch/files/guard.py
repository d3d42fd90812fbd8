"""No result replaces a file until it has been read back.

Several libraries raise nothing when the disk is full, and others drop what they do not know. So the
finished scratch file must hold what was written, and all else as the input has it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..formats import Output, Recording
from ..formats.images import Picture
from ..formats.output import Inventory, is_store_target
from ..formats.recording import listed, quietly


class Guard:
    """For one input on its way to ``target``. It fails at once if a known loss forbids that."""

    def __init__(self, source: Recording | Picture, target: Path) -> None:
        self.source, self.target, self.state = source, target, _state(source.path)
        is_companion = target.exists() and any(map(target.samefile, source.companions))
        if is_companion or source.path.resolve() in target.resolve().parents:
            raise ValueError(f"cannot write {target}: it is part of the input")
        if target.resolve() in source.path.resolve().parents:
            raise ValueError(f"cannot write {target}: the input is part of it")
        if (source.path.is_dir() and not source.converted) != is_store_target(target):
            raise ValueError(
                f"cannot write {target}: only a Zarr store gives one, under a name that ends in "
                ".zarr, and never in place of a folder of other things"
            )
        self.overwrites = target.exists() and target.samefile(source.path)
        self._allow(source.losses)

    @contextmanager
    def writing(self) -> Iterator[Output]:
        """Its errors name the target, and no scratch file."""
        with Output(self.target) as output:
            try:
                yield output
            except OSError as error:
                ours = error.filename is None or ".partial" in f"{error.filename}{error.filename2}"
                if not (error.errno and ours):
                    raise
                raise OSError(f"cannot write {self.target}: {error.strerror}") from error

    def check(self, output: Output) -> list[str]:
        """Returns a note of what the result lacks, if it lacks anything."""
        failure = f"cannot write {self.target}: it does not read back as it was written"
        try:
            with quietly():
                found = Inventory(self.source.contents(output.path)).digests()
        except Exception as error:
            raise OSError(f"{failure} ({str(error)[:100]}); is the disk full?") from error
        expected, losses = output.expected.digests(), list(self.source.losses)
        if wrong := [name for name, digest in expected.items() if found.get(name) != digest]:
            raise OSError(f"{failure} ({listed(wrong)}); is the disk full?")
        if not self.source.converted:
            with quietly():
                before = Inventory(self.source.contents(self.source.path)).digests() | expected
            losses += [name for name, digest in before.items() if found.get(name) != digest]
        self._allow(losses)
        if self.overwrites and _state(self.source.path) != self.state:
            raise ValueError("another program changed it meanwhile, so it was not overwritten")
        return [f"not kept in {self.target.name}: {listed(losses, longest=99)}"] * bool(losses)

    def _allow(self, losses: list[str]) -> None:
        if losses and self.overwrites:
            lost = listed(losses, longest=99)
            raise ValueError(f"overwriting it would lose {lost}; choose another name")


def _state(path: Path) -> list[tuple[int, int]]:
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [(found.st_size, found.st_mtime_ns) for found in map(Path.stat, files)]
