"""Image files: reading their frames, and writing them back in their own form."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..kinds import Kind
from ..output import Output
from ..recording import Options, quietly
from .frames import Frame, Picture, Stack

__all__ = ["Frame", "Picture", "Stack", "for_target", "is_image", "named", "read", "write"]

KINDS = (
    Kind("PNG", (".png",), b"\x89PNG", "images.png", "read_png"),
    Kind("JPEG", (".jpg", ".jpeg"), b"\xff\xd8\xff", "images.jpeg", "read_jpeg"),
    Kind("TIFF", (".tif", ".tiff"), b"II[*+]\0|MM\0[*+]", "images.tiff", "read_tiff"),
)
# Any lone image can be written as one of these.
WRITERS = {
    "PNG": ("new_png", "png_contents"),
    "JPEG": ("new_jpeg", "jpeg_contents"),
    "TIFF": ("new_tiff", "tiff_contents"),
}


def named(path: Path) -> Kind | None:
    return next((kind for kind in KINDS if path.name.lower().endswith(kind.suffixes)), None)


def is_image(path: Path) -> bool:
    return bool(named(path) or _found(path))


def read(path: Path, options: Options | None = None) -> Picture:
    options = options or Options()
    if (kind := _found(path)) is None:
        claimed = named(path)
        name = claimed.name if claimed else "image"
        raise ValueError(f"it is no {name} file, whatever its name says; or it is damaged")
    if replace(options, columns=(), image=False) != Options() or options.columns:
        raise ValueError("the options for tables and arrays do not apply to an image")
    return replace(kind.function(kind.reader)(path), kind=kind.name)


def for_target(picture: Picture, target: Path) -> Picture:
    """The picture, with a writer of another kind if ``target`` is named as one."""
    kind = named(target)
    if kind.name == picture.kind if kind else target.suffix == picture.path.suffix:
        return picture
    if kind is None or kind.name not in WRITERS:
        advice = "end its name as the input's, or in .png, .tif or .jpg"
        raise ValueError(f"cannot write {target}: {advice}")
    frame = picture.frame(0)
    if picture.count > 1 or (frame.channels > 1 and not frame.colour):
        raise ValueError(f"cannot write {target}: a stack is written only as the input is")
    if picture.peculiar:
        raise ValueError(f"cannot write {target}: only {picture.kind} keeps {picture.peculiar}")
    new, contents = map(kind.function, WRITERS[kind.name])
    return replace(
        picture,
        write=lambda frames, output: new(next(frames), picture.about, output),
        contents=contents,
        losses=["metadata other than the orientation, the colour profile and the resolution"],
        converted=True,
    )


def write(picture: Picture, frames: Iterator[Frame], output: Output) -> list[str]:
    """Returns notes."""
    with quietly():
        return picture.write(frames, output)


def _found(path: Path) -> Kind | None:
    with path.open("rb") as file:
        head = file.read(1024)
    return next((kind for kind in KINDS if kind.begins(head)), None)
