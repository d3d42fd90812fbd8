"""Image files: reading their frames, and writing them back in their own form."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .. import kinds
from ..kinds import Kind
from ..output import Output, is_gzipped, open_unpacked
from ..recording import Options, damage, quietly
from .frames import Frame, Picture, Stack
from .refused import refusal

__all__ = ["Frame", "Picture", "Stack", "for_target", "is_image", "named", "read", "write"]

_FITS, _MRC = (".fits", ".fit", ".fts"), (".mrc", ".mrcs")
_HEIC = b"....ftyp(hei[cxms]|hev[cx]|m[is]f1)"
_BMP = b"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0"
_MAP = b".{12}(\0\0\0.|.\0\0\0).{192}MAP"
MAY_BE_GZIPPED = (
    Kind("NIfTI", (".nii",), b".{344}n\\+1\0|....n\\+2\0", "images.nifti", "read_nifti", "nibabel"),
    FITS := Kind("FITS", _FITS, b"SIMPLE  = ", "images.fits", "read_fits", "astropy"),
    MRC := Kind("MRC", _MRC, _MAP, "images.mrc", "read_mrc", "mrcfile"),
)
KINDS = (
    Kind("PNG", (".png",), b"\x89PNG", "images.png", "read_png"),
    Kind("JPEG", (".jpg", ".jpeg"), b"\xff\xd8\xff", "images.jpeg", "read_jpeg"),
    Kind("TIFF", (".tif", ".tiff"), b"II[*+]\0|MM\0[*+]", "images.tiff", "read_tiff"),
    Kind("WebP", (".webp",), b"RIFF....WEBP", "images.everyday", "read_webp"),
    Kind("BMP", (".bmp",), _BMP, "images.everyday", "read_bmp"),
    Kind("HEIC", (".heic", ".heif", ".hif"), _HEIC, "images.everyday", "read_heic", "pillow_heif"),
    *MAY_BE_GZIPPED,
)
OTHER_METADATA = "metadata other than the orientation, the colour profile and the resolution"
# Any lone image can be written as one of these.
WRITERS = {
    "PNG": ("new_png", "png_contents"),
    "JPEG": ("new_jpeg", "jpeg_contents"),
    "TIFF": ("new_tiff", "tiff_contents"),
}


def named(path: Path) -> Kind | None:
    suffix, among = kinds.suffix_of(path), MAY_BE_GZIPPED if path.suffix.lower() == ".gz" else KINDS
    return next((kind for kind in among if suffix in kind.suffixes), None)


def is_image(path: Path) -> bool:
    """By its first bytes or its name. An image that is not read is refused here."""
    return bool(_found(path) or named(path))


def read(path: Path, options: Options | None = None) -> Picture:
    """Open a file of images; with ``options.image``, also one of arrays."""
    options, claimed = options or Options(), named(path)
    kind = _found(path) or (MRC if claimed is MRC else None)  # older ones have no mark
    own = replace(options, image=False, columns=() if kind is FITS else tuple(options.columns))
    if kind is None and claimed:
        raise ValueError(f"it is no {claimed.name} file, whatever its name says; or it is damaged")
    if kind is None:
        kind, own = kinds.identify(path), replace(own, columns=(), axis=None)
        if not options.image or kind.module not in ("npy", "mat", "hdf5"):
            raise ValueError(f"it is {kind.name}; --image is for NPY, NPZ, MAT and HDF5 files")
        kind = kind._replace(module="images.datasets" if kind.module == "hdf5" else "images.arrays")
    if own != Options():
        raise ValueError("the options for tables and arrays do not apply to an image")
    return replace(kind.function(kind.reader)(path, options), kind=kind.name)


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
    with path.open("rb") as file:
        head = file.read(1024)
    if reason := refusal(path, head):
        raise ValueError(reason)
    if not is_gzipped(path):
        return next((kind for kind in KINDS if kind.begins(head)), None)
    with suppress(ValueError), damage("gzip"), open_unpacked(path) as file:
        head = file.read(1024)
    return next((kind for kind in MAY_BE_GZIPPED if kind.begins(head)), None)
