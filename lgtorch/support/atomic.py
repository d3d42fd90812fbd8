"""Writing a file whole or not at all."""

import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]
ACCESS_LISTS = {"system.posix_acl_access", "system.posix_acl_default", "system.nfs4_acl"}


def check_writable(path: PathLike, folder: bool = False) -> None:
    """Fail now, before any long work, if ``path`` could not be written as a file or a folder."""
    path = Path(path)
    if path.is_dir() and not folder:
        raise IsADirectoryError(f"cannot write {path}: it is a folder; give a file name")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    if path.exists() and not (path.is_dir() if folder else path.is_file()):
        raise OSError(
            f"cannot write {path}: it is not an ordinary {'folder' if folder else 'file'}"
        )
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise PermissionError(f"cannot write {path}: permission denied")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch file beside ``path``, which takes its place if the block ends without an error."""
    check_writable(path)
    target = Path(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.partial{Path(path).suffix}")
    try:
        scratch.touch()
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}") from None
    try:
        yield scratch
        _finish(scratch, target)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """As ``replacing``, for a folder, which the block makes. The old one goes only at the end."""
    check_writable(path, folder=True)
    target = path.resolve()
    scratch, old = (
        target.with_name(f".{uuid.uuid4().hex[:12]}.{end}") for end in ("partial", "old")
    )
    try:
        yield scratch
        for member in [*scratch.rglob("*"), scratch]:
            _finish(member, target / member.relative_to(scratch))
        if target.exists():
            target.rename(old)
        scratch.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for folder in scratch, old:
            shutil.rmtree(folder, ignore_errors=True)


def _finish(new: Path, old: Path) -> None:
    if new.is_file():
        with new.open("r+b") as file:  # a network's disk may say only now that it is full
            os.fsync(file.fileno())
    if old.exists() and old.is_dir() == new.is_dir():
        _copy_access(old, new)


def _copy_access(old: Path, new: Path) -> None:
    """Give ``new`` the owner, group, mode and extended attributes of ``old``, which it replaces.

    Only the system's administrator can give a file away, so the owner may change. Nothing else
    that decides who may read the file does.
    """
    before = old.stat()
    if (new.stat().st_uid, new.stat().st_gid) != (before.st_uid, before.st_gid):
        for owner in (-1, before.st_uid):
            with suppress(OSError):
                os.chown(new, owner, before.st_gid)
    wanted = _attributes(old)
    for name, value in wanted.items():
        with suppress(OSError):
            os.setxattr(new, name, value)
    for name in (_attributes(new).keys() - wanted.keys()) & ACCESS_LISTS:  # from its folder
        os.removexattr(new, name)
    shutil.copymode(old, new)
    lists, found = wanted.keys() & ACCESS_LISTS, _attributes(new)
    group_matters = lists or (before.st_mode >> 3 & 7) != (before.st_mode & 7)
    lost_group = group_matters and new.stat().st_gid != before.st_gid
    if lost_group or any(found.get(name) != wanted[name] for name in lists):
        raise PermissionError(
            f"cannot write {old}: its {'group' if lost_group else 'access list'} could not be "
            "kept, which would change who may read it; choose another name"
        )


def _attributes(path: Path) -> dict[str, bytes]:
    """The extended attributes that can be read. Python has them only on Linux."""
    found = {}
    with suppress(AttributeError, OSError):
        for name in os.listxattr(path):
            with suppress(OSError):
                found[name] = os.getxattr(path, name)
    return found


class DeferringFile(io.FileIO):
    """For a C library to write to. An error is raised when the ``with`` block ends.

    Told at once, libsndfile ignores it, and HDF5 can no longer close the file, and may crash.
    """

    error: OSError | None = None

    def write(self, data: Any) -> int:
        view = rest = memoryview(data).cast("B")
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        self.seek(len(rest), os.SEEK_CUR)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0

    def __exit__(self, *raised: Any) -> None:
        self.close()
        if self.error:
            raise self.error
