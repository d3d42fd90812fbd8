"""TIFF, a frame at a time. An uncompressed file is copied with new pixels, and keeps all else."""

import json
import math
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ..recording import damage
from .frames import ORIENTATION, Frame, Picture, check_pixels

MOST_FRAMES = 100_000
RGB = (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
SHADES = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE)
# Tags that point to other places in the file.
POINTERS = {330: "its smaller copies", 34665: "its EXIF tags", 34853: "its GPS tags"}
NO_DATA = 42113  # GDAL's tag
INCHES = {2: 1, 3: 2.54}
FOURTH_PLANE = (
    "its fourth plane is marked as alpha, and was left as it is; if it is a stack, save it with "
    'photometric="minisblack"'
)


def read_tiff(path: Path) -> Picture:
    with damage("TIFF"), _opened(path) as file:
        pages = [page for page, _ in zip(file.pages, range(MOST_FRAMES + 1), strict=False)]
        about, first = _about(pages[0]), pages[0]
        count = max(len(pages), *(_stated_frames(file, page) for page in pages))
        ends = [
            a + b
            for page in pages
            for a, b in zip(page.dataoffsets, page.databytecounts, strict=True)
        ]
        # A large stack may have one header, after which its frames follow each other.
        run = count if len(pages) == 1 and first.is_contiguous and first.predictor == 1 else 1
        ends += [first.dataoffsets[0] + run * first.nbytes] * (run > 1)
        if (
            max(ends) > file.filehandle.size
            or _leads_on(file, pages[-1])
            or count > run * len(pages)
        ):
            raise ValueError(f"it is cut short, or has over {MOST_FRAMES:,} frames")
        for page in pages:
            _check(page)
        blank = float(stated) if (stated := first.tags.valueof(NO_DATA)) else None
    for page in pages:
        check_pixels(page.imagelength, page.imagewidth, page.samplesperpixel)
    in_place = all(page.is_final or (page.is_contiguous and page.predictor == 1) for page in pages)
    lost = [330] if in_place else POINTERS
    losses = [POINTERS[code] for code in lost if any(code in page.tags for page in pages)]

    def frames() -> Iterator[Frame]:
        with _opened(path) as file:
            for number, page in enumerate(file.pages):
                channels = page.samplesperpixel - sum(extra != 0 for extra in page.extrasamples)
                # Three samples that are not named as colours, or more that are, stay apart.
                colour = page.photometric in RGB and channels == 3
                for later in range(run):
                    with damage("TIFF"):
                        pixels = _decoded(path, number, page, later)
                    yield Frame(pixels, channels, colour, blank)

    def write(new: Iterator[Frame], target: Path) -> list[str]:
        if in_place:
            shutil.copyfile(path, target)
            with target.open("r+b") as copy:
                for number, (page, frame) in enumerate(zip(pages * run, new, strict=True)):
                    copy.seek(page.dataoffsets[0] + number % run * page.nbytes)
                    order = frame.pixels.dtype.newbyteorder(file.byteorder)
                    copy.write(_as_stored(page, frame.pixels).astype(order, order="C").data)
            return []
        big = sum(page.nbytes for page in pages) > 0xF0000000
        with (
            _opened(path) as old,
            tifffile.TiffWriter(target, bigtiff=big, byteorder=old.byteorder, ome=False) as out,
        ):
            for page, frame in zip(old.pages, new, strict=True):
                out.write(_as_stored(page, frame.pixels), **_options(page))
        return []

    doubts = [FOURTH_PLANE] * (first.shaped[0] == 4 and any(first.extrasamples))
    return Picture("TIFF", count, frames, write, about, losses, _peculiar(first), doubts)


def new_tiff(frame: Frame, about: dict[str, Any], path: Path) -> list[str]:
    from PIL import Image

    (exif := Image.Exif()).load(about.get("exif", b""))
    tifffile.imwrite(
        path,
        frame.pixels if frame.pixels.shape[2] > 1 else frame.pixels[..., 0],
        photometric="rgb" if frame.colour else "minisblack",
        extrasamples=["unassalpha"] * (frame.pixels.shape[2] - frame.channels),
        compression="zlib",
        iccprofile=about.get("icc_profile"),
        resolution=(float(about["dpi"][0]), float(about["dpi"][1])) if "dpi" in about else None,
        extratags=[(ORIENTATION, "H", 1, exif[ORIENTATION], True)] if ORIENTATION in exif else [],
    )
    return []


def _opened(path: Path) -> Any:
    """With OME's and the microscopes' own readers off, as they may open other files."""
    return tifffile.TiffFile(path, is_ome=False, is_mmstack=False, is_lsm=False, is_scanimage=False)


def _stated_frames(file: Any, page: Any) -> int:
    """How many frames ImageJ or tifffile says there are, where they may lack headers."""
    if '"truncated": true' in page.description:
        shape = json.loads(page.description)["shape"]
        return len(file.pages) - 1 + math.prod(shape) // page.size
    return (file.imagej_metadata or {}).get("images", 1)


def _peculiar(page: Any) -> str | None:
    found = {
        "its white at 0": page.photometric == PHOTOMETRIC.MINISWHITE,
        "its premultiplied alpha": EXTRASAMPLE.ASSOCALPHA in page.extrasamples,
        "its value for no data": NO_DATA in page.tags,
    }
    return next((what for what, has in found.items() if has), None)


def _leads_on(file: Any, page: Any) -> bool:
    """Whether the last page that could be read points to another."""
    file.filehandle.seek(page.offset)
    count = int.from_bytes(file.filehandle.read(file.tiff.tagnosize), _ORDER[file.byteorder])
    file.filehandle.seek(count * file.tiff.tagsize, 1)
    return any(file.filehandle.read(file.tiff.offsetsize))


_ORDER: dict[str, Any] = {"<": "little", ">": "big"}


def _check(page: Any) -> None:
    plain = page.dtype is not None and page.dtype.kind in "fiu" and page.imagedepth == 1
    if not plain or page.bitspersample != 8 * page.dtype.itemsize:
        raise ValueError(f"its pixels have {page.bitspersample} bits of a kind that is not read")
    lossy_colour = page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG
    if page.photometric not in (*SHADES, PHOTOMETRIC.RGB) and not lossy_colour:
        raise ValueError("its colours are neither grey nor RGB")
    if page.photometric == PHOTOMETRIC.PALETTE and np.any(np.diff(page.colormap.astype(int)) < 0):
        raise ValueError("its pixels are numbers in a palette; convert it to RGB")


def _decoded(path: Path, number: int, page: Any, later: int) -> np.ndarray:
    """``(H, W, samples)``. For LZW and JPEG, tifffile needs imagecodecs, and Pillow stands in."""
    planes, _, height, width, samples = page.shaped
    try:
        if later:
            page.parent.filehandle.seek(page.dataoffsets[0] + later * page.nbytes)
            stored = page.dtype.newbyteorder(page.parent.byteorder)
            pixels = page.parent.filehandle.read_array(stored, page.size).reshape(page.shaped)
        else:
            pixels = page.asarray(squeeze=False)
    except (ValueError, ImportError):
        from PIL import Image

        if page.compression not in (COMPRESSION.LZW, COMPRESSION.JPEG):
            raise
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            image.seek(number)
            pixels = np.asarray(image)
        # Pillow turns some images, inverts others, and drops bits of 16-bit colour.
        changed = (
            page.tags.valueof(ORIENTATION, 1) != 1
            or page.photometric == 0
            or 1 in page.extrasamples
        )
        if changed or pixels.dtype.str[1:] != page.dtype.str[1:] or pixels.size != page.size:
            raise ValueError("its compression needs: pip install imagecodecs") from None
        return pixels.astype(page.dtype).reshape(height, width, -1)
    return np.moveaxis(pixels[:, 0], 0, -1).reshape(height, width, planes * samples)


def _as_stored(page: Any, pixels: np.ndarray) -> np.ndarray:
    return (np.moveaxis(pixels, -1, 0) if page.shaped[0] > 1 else pixels).reshape(page.shape)


def _options(page: Any) -> dict[str, Any]:
    """What writes a page like this one, with a compression that loses nothing."""
    own = {*tifffile.TIFF.TAG_FILTERED, *POINTERS, 270, 305, 347, 529, 530, 531, 532, 34675}
    return {
        "photometric": "rgb" if page.photometric in RGB else page.photometric,
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": page.extrasamples or None,
        "colormap": page.colormap,
        "compression": "zlib",
        "description": page.description.encode() or None,
        "software": page.software.encode() or False,
        "metadata": None,
        "subfiletype": page.subfiletype,
        "iccprofile": page.iccprofile,
        "resolution": [page.tags.valueof(code, (1, 1)) for code in (282, 283)],
        "resolutionunit": page.resolutionunit if 282 in page.tags else 1,
        "extratags": [
            tag.astuple() for tag in page.tags if tag.code not in own | {282, 283, 296, 320}
        ],
    }


def _about(page: Any) -> dict[str, Any]:
    from PIL import Image

    about = {"icc_profile": page.iccprofile} if page.iccprofile else {}
    if 282 in page.tags and page.resolutionunit in INCHES:
        about["dpi"] = tuple(one * INCHES[page.resolutionunit] for one in page.resolution)
    if ORIENTATION in page.tags:
        (exif := Image.Exif())[ORIENTATION] = int(page.tags[ORIENTATION].value)
        about["exif"] = exif.tobytes()
    return about
