"""TIFF, a frame at a time. An uncompressed file is copied with new pixels, and keeps all else."""

import json
import math
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ..output import Contents, Output, file_bytes
from ..recording import Options, damage
from .frames import ORIENTATION, PIXELS, Frame, Picture, check_pixels, orientation
from .tiff_pages import POINTERS, RGB, about_page, options_like, other_tags, stacks, unexplained

MOST_FRAMES = 100_000
SHADES = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE)
NO_DATA = 42113  # GDAL's tag
METAMORPH_PLANES = 33629  # a tag with an entry for each
FOURTH_PLANE = (
    "its fourth plane is marked as alpha, and was left as it is; if it is a dye, or the file a "
    'stack, save it with photometric="minisblack"'
)


def read_tiff(path: Path, options: Options) -> Picture:
    with ExitStack() as stack:
        with damage("TIFF"):
            file = stack.enter_context(_opened(path))
        return replace(_picture(path, file), close=stack.pop_all().close)


def _opened(path: Path) -> Any:
    """With OME's and the microscopes' own readers off, as they may open other files."""
    return tifffile.TiffFile(path, is_ome=False, is_mmstack=False, is_lsm=False, is_scanimage=False)


def _picture(path: Path, file: Any) -> Picture:
    with damage("TIFF"):
        pages, run = _pages(file)
        first, count = pages[0], len(pages) * run
        marks = [float(stated)] if (stated := first.tags.valueof(NO_DATA)) else []
        in_place = all(map(_is_plain, pages))
        dropped, about = [] if in_place else unexplained(file, pages), about_page(first)
    for page in pages:
        check_pixels(page.imagelength, page.imagewidth, page.samplesperpixel)
    lost = [330] if in_place else POINTERS
    losses = [POINTERS[code] for code in lost if any(code in page.tags for page in pages)]
    if dropped and not losses:
        losses = [f"{sum(map(len, dropped)):,} bytes outside its frames and tags"]
    spans = [
        (page.dataoffsets[0] + later * page.nbytes, page.nbytes)
        for page in pages * in_place
        for later in range(run)
    ]

    def frame(index: int) -> Frame:
        page = pages[index // run]
        channels = page.samplesperpixel - sum(extra != 0 for extra in page.extrasamples)
        # Three samples that are not named as colours, or more that are, stay apart.
        colour = page.photometric in RGB and channels == 3
        with damage("TIFF"):
            return Frame(_decoded(path, index // run, page, index % run), channels, colour, marks)

    def write(new: Iterator[Frame], output: Output) -> list[str]:
        def stored() -> Iterator[tuple[Any, np.ndarray]]:
            for page, one in zip(pages * run, new, strict=True):
                output.expected.add(PIXELS, one.pixels)
                planes = np.moveaxis(one.pixels, -1, 0) if page.shaped[0] > 1 else one.pixels
                yield page, planes.reshape(page.shape)

        if in_place:
            shutil.copyfile(path, output.path)
            with output.path.open("r+b") as copy:
                for (start, _), (_, pixels) in zip(spans, stored(), strict=True):
                    copy.seek(start)
                    copy.write(pixels.astype(pixels.dtype.newbyteorder(file.byteorder), "C").data)
            return []
        big = file.is_bigtiff or sum(page.nbytes for page in pages) > 0xF0000000
        form = {"bigtiff": big, "byteorder": file.byteorder, "ome": False}
        with tifffile.TiffWriter(output.path, **form) as out:
            for page, pixels in stored():
                out.write(pixels, **options_like(page, dropped))
        return []

    def contents(other: Path) -> Contents:
        yield from tiff_contents(other) if other != path else ()  # all its pixels are replaced
        if in_place:
            yield from file_bytes(other, spans)
            return
        with _opened(other) as opened:
            for page in opened.pages:
                yield "its colour profile", page.iccprofile
                for tag in other_tags(page, dropped if other == path else []):
                    yield f"its tag {tag.name}", tag.astuple()[3].rstrip(b"\0")

    layout, peculiar = stacks(path, pages, count), _peculiar(first)
    doubts = [FOURTH_PLANE] * _alpha_is_data(first, frame)
    return Picture(path, layout, frame, write, contents, about, losses, peculiar, doubts)


def new_tiff(frame: Frame, about: dict[str, Any], output: Output) -> list[str]:
    turn = orientation(about)
    tifffile.imwrite(
        output.path,
        frame.pixels if frame.pixels.shape[2] > 1 else frame.pixels[..., 0],
        photometric="rgb" if frame.colour else "minisblack",
        extrasamples=["unassalpha"] * (frame.pixels.shape[2] - frame.channels),
        compression="zlib",
        iccprofile=about.get("icc_profile"),
        resolution=(float(about["dpi"][0]), float(about["dpi"][1])) if "dpi" in about else None,
        extratags=[(ORIENTATION, "H", 1, turn, True)] if turn else [],
    )
    output.expected.add(PIXELS, frame.pixels)
    return []


def tiff_contents(path: Path) -> Contents:
    with closing(read_tiff(path, Options())) as picture:
        yield from ((PIXELS, frame.pixels) for frame in picture.frames())


def _pages(file: Any) -> tuple[list[Any], int]:
    """And how many frames each has: a large stack may have one header for them all."""
    pages = [page for page, _ in zip(file.pages, range(MOST_FRAMES + 1), strict=False)]
    first, count = pages[0], max(len(pages), *(_stated_frames(file, page) for page in pages))
    ends = [
        a + b for page in pages for a, b in zip(page.dataoffsets, page.databytecounts, strict=True)
    ]
    run = count if len(pages) == 1 and _is_plain(first) else 1
    if file.is_stk and count > run * len(pages):
        raise ValueError("it is a compressed MetaMorph stack; save it as a TIFF stack with Fiji")
    ends += [first.dataoffsets[0] + run * first.nbytes] * (run > 1)
    if max(ends) > file.filehandle.size or _leads_on(file, pages[-1]) or count > run * len(pages):
        raise ValueError(f"it is cut short, or has over {MOST_FRAMES:,} frames")
    for page in pages:
        _check(page)
    return pages, run


def _is_plain(page: Any) -> bool:
    """Whether its pixels lie in the file as they would in memory, in either byte order."""
    return page.is_contiguous and page.predictor == 1 and page.fillorder == 1


def _alpha_is_data(page: Any, frame: Callable[[int], Frame]) -> bool:
    """tifffile takes any four planes for RGBA. True alpha does not zigzag as noise does."""
    if page.samplesperpixel != 4 or not any(page.extrasamples):
        return False
    alpha = frame(0).pixels[:: page.imagelength // 256 + 1, :, 3].astype(float)
    steps = np.diff(alpha)
    return page.shaped[0] == 4 or bool(4 * np.sum(steps[:, 1:] * steps[:, :-1] < 0) > steps.size)


def _stated_frames(file: Any, page: Any) -> int:
    """How many frames ImageJ, MetaMorph or tifffile says there are, where they may lack headers."""
    if METAMORPH_PLANES in page.tags:
        return page.tags[METAMORPH_PLANES].count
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
        if page.compression not in (COMPRESSION.LZW, COMPRESSION.JPEG):
            raise
        with Image.open(path) as image:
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
