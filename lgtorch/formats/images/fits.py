"""FITS images and cubes."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..layout import Layout
from ..meaning.columns import Column, find
from ..recording import NoSignalError, Options, damage, listed
from .checksums import checksum_cards
from .frames import Picture
from .stored import Header, ImageArray, flip_sign, read_stored

TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
BAYER = "RGGB", "BGGR", "GRBG", "GBRG"
# Names of the images that describe another: its flags, errors, weights or coverage.
_AUXILIARY = re.compile(
    r"(^|[^A-Z])(DQ|QUAL(ITY)?|FLAGS?|\w*MASK|BPM|ERR(ORS?)?|SIGMA|RMS|STAT|I?VAR(IANCE)?|"
    r"UNCERT(AINTY)?|WHT|WEIGHTS?|CTX|SEG(MAP)?)([^A-Z]|$)"
)


def read_fits(path: Path, options: Options) -> Picture:
    return read_stored(path, lambda plain: _described(plain, options))


def _opened(path: Path) -> Any:
    return fits.open(path, do_not_scale_image_data=True, disable_image_compression=True)


def _described(path: Path, options: Options) -> Header:
    with damage("FITS"), _opened(path) as file:
        columns = [Column(number, unit.name) for number, unit in enumerate(file)]
        packed = [number for number, unit in enumerate(file) if unit.header.get("ZIMAGE")]
        units = {
            number: (unit.header, unit.shape, unit.fileinfo())
            for number, unit in enumerate(file)
            if type(unit) in (fits.PrimaryHDU, fits.ImageHDU)
            and sum(size > 1 for size in unit.shape) > 1
        }
        last = file[-1].fileinfo()["datLoc"] + file[-1].size
    if last > path.stat().st_size:
        raise ValueError("cannot read it as FITS: it is cut short")
    images = [column for column in columns if column.number in (*units, *packed)]
    if not images:
        raise NoSignalError("it holds no image; save a table or a spectrum as CSV or NPY")
    chosen = find(columns, options.columns) or _measurements(images)
    for column in chosen:
        if column not in images:
            raise ValueError(f"{column.label} holds no image")
    if not (chosen := [column for column in chosen if column.number in units]):
        advice = ", or choose another with --column" if units else ""
        raise ValueError(f"its image is compressed in tiles; unpack it with funpack first{advice}")
    others = [one.label for one in images if one not in chosen and one.number in units]
    notes = [f"left alone: {listed(others)} (--column chooses)"] if others else []
    if packed:
        notes.append("left alone: its images that are compressed in tiles")
    own = [units[column.number] for column in chosen]

    def amend(copy: Path) -> dict[int, bytes]:
        cards: dict[int, bytes] = {}
        with copy.open("rb") as file:
            for _, _, place in own:
                cards |= checksum_cards(file, place["hdrLoc"], place["datLoc"], place["datSpan"])
        return cards

    arrays = [_array(one.name, *units[one.number]) for one in chosen]
    header, shape, _ = own[0]
    # A cube of three colours often keeps the pattern of the mosaic that it was made from.
    mosaic = str(header.get("BAYERPAT")).strip().upper() in BAYER and shape[:-2] != (3,)
    return Header(arrays, notes, amend, header.get("ROWORDER") == "BOTTOM-UP", mosaic)


def _measurements(images: list[Column]) -> list[Column]:
    """Those named SCI, or the first and its like, as CCD1 and CCD2: no errors or masks."""
    images = [one for one in images if not _AUXILIARY.search(one.name.upper())] or images
    kinds = [re.sub(r"\d", "", column.name) for column in images]
    wanted = "SCI" if "SCI" in kinds else kinds[0]
    return [column for column, kind in zip(images, kinds, strict=True) if kind == wanted]


def _array(name: str, header: Any, shape: tuple[int, ...], place: Any) -> ImageArray:
    with damage("FITS"):
        dtype = np.dtype(TYPES[header["BITPIX"]])
        gain, offset = float(header.get("BSCALE", 1)) or 1.0, float(header.get("BZERO", 0))
        blank, limits = header.get("BLANK"), None if dtype.kind == "f" else np.iinfo(dtype)
        marked = limits and isinstance(blank, int | float) and limits.min <= blank <= limits.max
    marks = np.array([blank] if marked else [], dtype.newbyteorder("="))
    # FITS has no unsigned numbers but bytes, and no signed bytes. It shifts them by BZERO.
    half = 2 ** (8 * dtype.itemsize - 1)
    flipped = gain == 1 and offset == {"i": half, "u": -half}.get(dtype.kind)
    if flipped:
        marks, offset = flip_sign(marks), 0
    layout = Layout(shape, tuple([k for k, size in enumerate(shape) if size > 1][-2:]))
    array = ImageArray(name, layout, dtype, "", tuple(marks), gain, offset)
    return replace(array, start=place["datLoc"], flipped_sign=flipped)
