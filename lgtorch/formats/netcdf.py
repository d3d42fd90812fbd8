"""netCDF's conventions for attributes, which HDF5 files and Zarr stores follow too."""

import posixpath
from collections.abc import Mapping
from typing import Any

import numpy as np


def marks_of(attributes: Mapping[str, Any], dtype: np.dtype) -> tuple[Any, ...]:
    """The values that an array declares as missing."""
    names = [name for name in ("_FillValue", "missing_value") if name in attributes]
    stated = [np.ravel(attributes[name]) for name in names]
    return tuple(mark for one in stated if one.dtype.kind in "fiu" for mark in one.astype(dtype))


def coordinates_of(path: str, attributes: Mapping[str, Any]) -> list[str]:
    """The paths of the arrays that the one at ``path`` names as its coordinates."""
    stated = attributes.get("coordinates", "")
    words = (stated.decode("latin-1") if isinstance(stated, bytes) else str(stated)).split()
    return [posixpath.join(posixpath.dirname(path), word) for word in words]
