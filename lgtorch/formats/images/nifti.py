"""NIfTI, slice by slice."""

from pathlib import Path

import nibabel

from ..layout import Layout
from ..recording import Options, damage
from .frames import Picture
from .stored import Header, ImageArray, read_stored

LABELS = (1002, 1003)  # the intents of an atlas or a segmentation


def read_nifti(path: Path, options: Options) -> Picture:
    return read_stored(path, _described)


def _described(path: Path) -> Header:
    with damage("NIfTI"), path.open("rb") as file:
        second = file.read(8)[4:] == b"n+2\0"
        file.seek(0)
        header = (nibabel.Nifti2Header if second else nibabel.Nifti1Header).from_fileobj(file)
        shape, dtype = header.get_data_shape()[::-1], header.get_data_dtype()
        gain, offset = header.get_slope_inter()
        start = header.get_data_offset() or header.single_vox_offset
    if header["intent_code"] in LABELS:
        raise ValueError("it holds labels, which have no noise")
    letters = "XYZTQQQ"[: len(shape)][::-1]
    # Of a single slice that stands upright, one of the first two axes has size 1.
    inner = [k for k, size in enumerate(shape) if size > 1 and letters[k] in "XYZ"][-2:]
    axes = "".join(letter for k, letter in enumerate(letters) if k not in inner)
    layout = Layout(shape, tuple(inner))
    array = ImageArray("", layout, dtype, axes, (), gain or 1.0, offset or 0.0, start=start)
    return Header([array])
