"""What the pages of a TIFF file say: how they belong together, and how to write their like."""

import math
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image
from tifffile import DATATYPE, PHOTOMETRIC

from ..output import BLOCK
from ..recording import damage
from .frames import ORIENTATION, Stack

RGB = (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
# Tags that point to other places in the file.
POINTERS = {330: "its smaller copies", 34665: "its EXIF tags", 34853: "its GPS tags"}
# Tags that say how the pixels are coded; and those for which tifffile has arguments.
CODING = {*tifffile.TIFF.TAG_FILTERED, 347, 512, 513, 514, 529, 530, 531, 532}
ARGUMENTS = {282, 283, 296, 305, 320, 34675}
FIRST_PRIVATE = 32768
INCHES = {2: 1, 3: 2.54}
PADDING = 32  # bytes that writers leave between the parts of a file, for alignment or a checksum


def stacks(path: Path, pages: list[Any], count: int) -> list[Stack]:
    """The series that tifffile finds; and any other pages, by their shapes."""
    found: list[Stack] = []
    left = dict.fromkeys(range(count))
    numbers = {page.offset: number for number, page in enumerate(pages)}
    # The microscopes' own readers would open other files.
    own: Any = {"_multifile": False, "is_mmstack": False, "is_ndtiff": False, "is_scanimage": False}
    with suppress(ValueError), damage("TIFF"), tifffile.TiffFile(path, **own) as file:
        for series in file.series if count > 1 else ():
            listed = [-1 if page is None else numbers.get(page.offset, -1) for page in series]
            indices = np.arange(count) if count > len(pages) else np.array(listed)
            outer = [math.prod(series.shape[:k]) for k in range(series.ndim)].index(indices.size)
            indices = indices.reshape(series.shape[:outer])
            for axis in range(outer):  # an OME data set may have its other frames in other files
                others = tuple(k for k in range(outer) if k != axis)
                indices = indices.compress((indices >= 0).any(others), axis)
            members = indices.ravel().tolist()
            if members and len(left.keys() & members) == len(members):
                axes = series.axes[:outer].replace("I", "Q")
                stack = Stack.starting(0, indices.shape, axes, series.name or "")
                found.append(Stack(members, stack.shape, stack.axes, stack.name))
                for index in members:
                    del left[index]
    alike = defaultdict(list)
    for index in left:
        page = pages[index % len(pages)]
        alike[page.shape, page.dtype].append(index)
    for members in alike.values():
        stack = Stack.starting(0, [len(members)])
        found.append(Stack(members, stack.shape, stack.axes))
    return sorted(found, key=lambda stack: stack.indices[0])


def unexplained(file: Any, pages: list[Any]) -> list[range]:
    """Stretches that are no page, tag or pixels, as is a maker's block that a tag points to."""
    form, spans = file.tiff, [(0, 16), (file.filehandle.size, 0)]
    for page in pages:
        spans.append(
            (page.offset, form.tagnosize + len(page.tags) * form.tagsize + form.offsetsize)
        )
        spans += [(tag.valueoffset, tag.valuebytecount) for tag in page.tags]
        spans += zip(page.dataoffsets, page.databytecounts, strict=True)
    found, end = [], 0
    for start, size in sorted(spans):
        if start - end > PADDING:
            file.filehandle.seek(end)
            if start - end > BLOCK or file.filehandle.read(start - end).strip(b"\0"):
                found.append(range(end, start))
        end = max(end, start + size)
    return found


def other_tags(page: Any, dropped: list[range]) -> list[Any]:
    """Those that are copied as they are. One that points to what is ``dropped`` would mislead."""

    def dangles(tag: Any) -> bool:
        if tag.code < FIRST_PRIVATE or tag.dtype not in (DATATYPE.LONG, DATATYPE.LONG8):
            return tag.dtype in (DATATYPE.IFD, DATATYPE.IFD8)
        value = np.frombuffer(tag.astuple()[3], f"{page.parent.byteorder}{tag.dataformat[-1]}")
        return tag.count == 1 and any(int(value[0]) in stretch for stretch in dropped)

    own = CODING | ARGUMENTS | POINTERS.keys()
    return [tag for tag in page.tags if tag.code not in own and not dangles(tag)]


def options_like(page: Any, dropped: list[range]) -> dict[str, Any]:
    """What writes a page like this one, with a compression that loses nothing."""
    return {
        "photometric": "rgb" if page.photometric in RGB else page.photometric,
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": page.extrasamples or None,
        "colormap": page.colormap,
        "compression": "zlib",
        "software": page.software.encode() or False,
        "metadata": None,
        "subfiletype": page.subfiletype,
        "iccprofile": page.iccprofile,
        "resolution": [page.tags.valueof(code, (1, 1)) for code in (282, 283)],
        "resolutionunit": page.resolutionunit if 282 in page.tags else 1,
        "extratags": [(*tag.astuple()[:4], False) for tag in other_tags(page, dropped)],
    }


def about_page(page: Any) -> dict[str, Any]:
    about = {"icc_profile": page.iccprofile} if page.iccprofile else {}
    if 282 in page.tags and page.resolutionunit in INCHES:
        about["dpi"] = tuple(one * INCHES[page.resolutionunit] for one in page.resolution)
    if ORIENTATION in page.tags:
        (exif := Image.Exif())[ORIENTATION] = int(page.tags[ORIENTATION].value)
        about["exif"] = exif.tobytes()
    return about
