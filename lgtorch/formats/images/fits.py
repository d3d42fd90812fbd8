"""FITS images and cubes."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..layout import Layout
from ..meaning.columns import Column, find
from ..recording import NoSignalError, Options, damage, listed
from .frames import Picture
from .stored import Header, ImageArray, read_stored

TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
CARD = 80  # bytes


def read_fits(path: Path, options: Options) -> Picture:
    return read_stored(path, lambda plain: _described(plain, options))


def _opened(path: Path) -> Any:
    return fits.open(path, do_not_scale_image_data=True, disable_image_compression=True)


def _described(path: Path, options: Options) -> Header:
    with damage("FITS"), _opened(path) as file:
        columns = [Column(number, unit.name) for number, unit in enumerate(file)]
        packed = any(unit.header.get("ZIMAGE") for unit in file)
        units = {
            number: (unit.header, unit.shape, unit.fileinfo())
            for number, unit in enumerate(file)
            if type(unit) in (fits.PrimaryHDU, fits.ImageHDU)
            and sum(size > 1 for size in unit.shape) > 1
        }
        last = file[-1].fileinfo()["datLoc"] + file[-1].size
    if last > path.stat().st_size:
        raise ValueError("cannot read it as FITS: it is cut short")
    if not units:
        if packed:
            raise ValueError("its images are compressed in tiles; unpack it with funpack first")
        raise NoSignalError("it holds no image; save a table or a spectrum as CSV or NPY")
    images = [column for column in columns if column.number in units]
    chosen = find(columns, options.columns) or _measurements(images)
    if strange := [column.label for column in chosen if column.number not in units]:
        raise ValueError(f"{strange[0]} holds no image")
    numbers = [column.number for column in chosen]
    others = [column.label for column in images if column.number not in numbers]
    notes = [f"left alone: {listed(others)} (--column chooses)"] * bool(others)
    notes += ["left alone: its images that are compressed in tiles"] * packed

    def amend(copy: Path) -> dict[int, bytes]:
        """The checksums, where it has them."""
        cards = {}
        with _opened(copy) as file, copy.open("rb") as raw:
            for unit in map(file.__getitem__, numbers):
                start, stop = (unit.fileinfo()[key] for key in ("hdrLoc", "datLoc"))
                raw.seek(start)
                text = raw.read(stop - start)
                keys = [
                    text[at : at + 8].decode("latin-1").strip() for at in range(0, len(text), CARD)
                ]
                if "DATASUM" in keys:
                    unit.add_datasum()
                if "CHECKSUM" in keys:
                    unit.add_checksum(override_datasum=True)
                for key in {"DATASUM", "CHECKSUM"}.intersection(keys):
                    cards[start + CARD * keys.index(key)] = unit.header.cards[key].image.encode()
        return cards

    return Header([_array(one.name, *units[one.number]) for one in chosen], notes, amend)


def _measurements(images: list[Column]) -> list[Column]:
    """Those named SCI, or the first and its like, as CCD1 and CCD2: no errors or masks."""
    kinds = [re.sub(r"\d", "", column.name) for column in images]
    wanted = "SCI" if "SCI" in kinds else kinds[0]
    return [column for column, kind in zip(images, kinds, strict=True) if kind == wanted]


def _array(name: str, header: Any, shape: tuple[int, ...], place: Any) -> ImageArray:
    with damage("FITS"):
        dtype = np.dtype(TYPES[header["BITPIX"]])
        gain, offset = float(header.get("BSCALE", 1)) or 1.0, float(header.get("BZERO", 0))
    blank = header.get("BLANK") if dtype.kind != "f" else None
    layout = Layout(shape, tuple([k for k, size in enumerate(shape) if size > 1][-2:]))
    return ImageArray(name, layout, dtype, "", blank, gain, offset, start=place["datLoc"])
