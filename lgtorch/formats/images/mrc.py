"""MRC, as from an electron microscope."""

import math
from pathlib import Path

import mrcfile
import numpy as np
from mrcfile import utils

from ..layout import Layout
from ..recording import Options, damage
from .frames import Picture
from .stored import Header, ImageArray, read_stored

IMOD_STAMP, IMOD_PLACE = 1146047817, 152  # the next word's lowest bit says that bytes are signed


def read_mrc(path: Path, options: Options) -> Picture:
    return read_stored(path, _described)


def _described(path: Path) -> Header:
    with damage("MRC"), mrcfile.open(path, permissive=True, header_only=True) as file:
        header = file.header.copy()
        dtype = utils.data_dtype_from_header(header)
        shape = tuple(map(int, utils.data_shape_from_header(header)))
    if dtype == np.int8:  # the standard's; before it, they had no sign
        stamp, flags = np.frombuffer(header.tobytes(), header.nx.dtype, 2, IMOD_PLACE)
        unsigned = not flags & 1 if stamp == IMOD_STAMP else header.dmin >= 0 and header.dmax > 127
        dtype = np.dtype("u1") if unsigned else dtype
    axes = ("QZ" if header.ispg else "QQ")[4 - len(shape) :]
    layout, start = Layout(shape, (len(shape) - 2, len(shape) - 1)), header.nbytes + header.nsymbt
    array = ImageArray("", layout, dtype, axes, start=int(start))

    def amend(copy: Path) -> dict[int, bytes]:
        """Viewers set their contrast by the statistics in the header."""
        numbers = range(math.prod(layout.outer))
        frames = (array.mapped(copy, "r")[layout.place(k)].astype(float) for k in numbers)
        known = (one[np.isfinite(one)] for one in frames)
        low, high, means, variances, sizes = np.array(
            [(one.min(), one.max(), one.mean(), one.var(), one.size) for one in known if one.size]
        ).T
        mean = np.average(means, weights=sizes)
        deviation = np.sqrt(np.average(variances + (means - mean) ** 2, weights=sizes))
        found = {"dmin": low.min(), "dmax": high.max(), "dmean": mean, "rms": deviation}
        places = header.dtype.fields
        return {places[k][1]: np.array(value, places[k][0]).tobytes() for k, value in found.items()}

    return Header([array], amend=amend)
