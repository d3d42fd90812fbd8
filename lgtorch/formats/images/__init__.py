"""Image files: reading their frames, and writing them back in their own form."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .. import kinds
from ..kinds import FITS, IMAGES, MAY_BE_GZIPPED, MRC, Kind
from ..kinds import named_image as named
from ..output import Output, is_gzipped, open_unpacked
from ..recording import Options, damage, quietly
from .arrays import read_images
from .frames import Frame, Picture, Stack
from .refused import refusal

__all__ = ["Frame", "Picture", "Stack", "for_target", "is_image", "named", "read", "write"]

OTHER_METADATA = "metadata other than the orientation, the colour profile and the resolution"
# Any lone image can be written as one of these.
WRITERS = {
    "PNG": ("new_png", "png_contents"),
    "JPEG": ("new_jpeg", "jpeg_contents"),
    "TIFF": ("new_tiff", "tiff_contents"),
}


def is_image(path: Path) -> bool:
    """By its first bytes, its name or a store's metadata. One that is not read is refused here."""
    if kinds.is_store(path):
        with kinds.ZARR.function(kinds.ZARR.opener)(path) as store:
            return store.holds_images
    return bool(_found(path) or named(path))


def read(path: Path, options: Options | None = None) -> Picture:
    """Open a file of images; with ``options.image``, also one of arrays."""
    options, claimed = options or Options(), named(path)
    kind = _found(path) or (MRC if claimed is MRC else None)  # older ones have no mark
    if kind is None and claimed:
        raise ValueError(f"it is no {claimed.name} file, whatever its name says; or it is damaged")
    if kind is None:
        kind = kinds.identify(path)
        if not (kind.opener and (options.image or is_image(path))):
            raise ValueError(f"it is {kind.name}; --image is for NPY, NPZ, MAT, HDF5 and Zarr")
    columns = () if kind is FITS or kind.opener else tuple(options.columns)
    if replace(options, image=False, axis=None, columns=columns) != Options():
        raise ValueError("the options for tables and arrays do not apply to an image")
    if kind.opener:
        return replace(read_images(kind.function(kind.opener)(path), options), kind=kind.name)
    picture = replace(kind.function(kind.reader)(path, options), kind=kind.name)
    return picture if options.axis is None else _along(picture, options.axis)


def _along(picture: Picture, axis: int) -> Picture:
    """With that ``axis`` of its frames for the depth, in each stack that has it."""
    widest = max(picture.stacks, key=lambda stack: len(stack.shape))
    if not 0 <= axis < len(widest.shape):
        picture.close()
        known = ", ".join(f"{k} ({size} frames)" for k, size in enumerate(widest.shape))
        advice = f"choose from {known}" if known else "it does not apply to a single image"
        raise ValueError(f"--axis {axis} is no axis of its frames; {advice}")
    stacks = [replace(one, depth=axis) if axis < len(one.shape) else one for one in picture.stacks]
    return replace(picture, stacks=stacks)


def for_target(picture: Picture, target: Path) -> Picture:
    """The picture, with a writer of another kind if ``target`` is named as one."""
    kind, suffix = named(target), target.suffix.lower()
    claimed = kind or kinds.named(target)
    same_kind = claimed and claimed.name == picture.kind.split()[0]
    if same_kind or (not kind and suffix == picture.path.suffix.lower()):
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

    def write_new(frames: Iterator[Frame], output: Output) -> list[str]:
        frame = next(frames)
        pixels = frame.pixels[::-1] if picture.bottom_up else frame.pixels
        return new(replace(frame, pixels=pixels), picture.about, output)

    return replace(
        picture,
        write=write_new,
        contents=contents,
        losses=[*picture.losses, *picture.not_converted, OTHER_METADATA],
        converted=True,
    )


def write(picture: Picture, frames: Iterator[Frame], output: Output) -> list[str]:
    """Returns notes."""
    with quietly():
        return picture.write(frames, output)


def _found(path: Path) -> Kind | None:
    if kinds.is_store(path):
        return None
    with path.open("rb") as file:
        head = file.read(1024)
    if reason := refusal(path, head):
        raise ValueError(reason)
    if not is_gzipped(path):
        return next((kind for kind in IMAGES if kind.begins(head)), None)
    with suppress(ValueError), damage("gzip"), open_unpacked(path) as file:
        head = file.read(1024)
    return next((kind for kind in MAY_BE_GZIPPED if kind.begins(head)), None)
