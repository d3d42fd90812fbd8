"""From the ``patch``, ``stride`` and ``channels`` that a caller gives, to a geometry and rows."""

from collections.abc import Sequence
from dataclasses import replace

from torch import Tensor

from ..support.checks import as_real, as_signals, check_count
from .geometry import Boundary, Geometry


def geometry_for(
    size: int | None,
    boundary: Boundary,
    patch: Sequence[int] | None,
    stride: int = 1,
    channels: int | None = None,
) -> Geometry:
    """For atoms of ``size``, if that is known. Without ``channels``, three numbers include them."""
    if patch is None:
        if size is None or stride != 1 or channels not in (None, 1):
            raise ValueError("a stride or channels need a patch; give its sides too")
        return Geometry(size, boundary)
    if not isinstance(patch, Sequence) or not 1 <= len(patch) <= 3:
        raise ValueError(f"patch must be one to three sides, such as (rows, columns); got {patch}")
    sides = [check_count(side, "each of patch") for side in patch]
    if channels is None:
        channels = sides.pop(0) if len(sides) == 3 else 1
    geometry = Geometry(sides, boundary, 1, stride, check_count(channels, "channels"))
    if size not in (None, geometry.size):
        raise ValueError(
            f"a patch of {tuple(patch)} has {geometry.size} values, and an atom {size}"
        )
    return geometry


def laid_out(
    y: Tensor,
    size: int,
    boundary: Boundary,
    patch: Sequence[int] | None,
    stride: int = 1,
    channels: int | None = None,
) -> tuple[Tensor, Geometry]:
    """``y`` as floating-point rows, ``(..., N)``, and where their patches lie."""
    geometry = geometry_for(size, boundary, patch, stride, channels)
    if patch is None or geometry.plain:
        return as_signals(y), geometry
    y, axes = as_real(y, "y"), len(geometry.patch)
    # Patches of one channel take each channel alone, so those need no axis of their own.
    spanned = (geometry.channels,) * (geometry.channels > 1 or len(patch) > axes)
    if y.ndim < axes or 0 in y.shape[-axes:] or y.shape[-axes - len(spanned) : -axes] != spanned:
        wanted = ", ".join([*map(str, spanned), *("DHW"[-axes:] if axes > 1 else "N")])
        raise ValueError(f"y must be (..., {wanted}), got {tuple(y.shape)}")
    return y.flatten(-axes - len(spanned)), replace(geometry, shape=tuple(y.shape[-axes:]))
