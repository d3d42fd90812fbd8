"""Image files: PNG, JPEG and TIFF."""

import importlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..recording import listed
from .frames import Frame, Picture

__all__ = ["Frame", "Picture", "check_output", "is_image", "named", "read", "write"]

SUFFIXES = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF"}
STARTS = {"PNG": b"\x89PNG", "JPEG": b"\xff\xd8\xff", "TIFF": b"II[*+]\0|MM\0[*+]"}


def named(path: Path) -> str | None:
    return SUFFIXES.get(path.suffix.lower())


def is_image(path: Path) -> bool:
    return bool(named(path) or _found(path))


def read(path: Path) -> Picture:
    if (kind := _found(path)) is None:
        raise ValueError(f"it is no {named(path)} file, whatever its name says; or it is damaged")
    return _function(kind, "read")(path)


def check_output(picture: Picture, source: Path, target: Path) -> list[str]:
    """Fail before any long work if ``target`` cannot be written. Returns what it will lack."""
    kind = named(target) or (picture.kind if target.suffix == source.suffix else None)
    if kind is None:
        raise ValueError(f"cannot write {target}: end an image's name in .png, .tif or .jpg")
    if kind == picture.kind:
        losses = picture.losses
    else:
        frame = next(picture.frames())
        if picture.count > 1 or (frame.channels > 1 and not frame.colour):
            raise ValueError(f"cannot write {target}: only .tif holds a stack")
        if picture.peculiar:
            raise ValueError(f"cannot write {target}: only {picture.kind} keeps {picture.peculiar}")
        losses = ["metadata other than the orientation, the colour profile and the resolution"]
    if losses and target.exists() and target.samefile(source):
        raise ValueError(f"overwriting it would lose {listed(losses)}; choose another name")
    return losses


def write(picture: Picture, frames: Iterator[Frame], path: Path) -> list[str]:
    """Write in the input's own form, unless ``path`` is named as another. Returns notes."""
    if (kind := named(path) or picture.kind) == picture.kind:
        return picture.write(frames, path)
    return _function(kind, "new")(next(frames), picture.about, path)


def _found(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(8)
    return next((kind for kind, start in STARTS.items() if re.match(start, head)), None)


def _function(kind: str, verb: str) -> Any:
    return getattr(importlib.import_module(f".{kind.lower()}", __name__), f"{verb}_{kind.lower()}")
