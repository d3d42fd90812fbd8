"""``deconvolve``: from the caller's array to a ``Deconvolver``, and back."""

import math
import warnings
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import ArrayLike
from torch import Tensor, nn

from ..core.geometry import Boundary
from ..layers import UnrolledADMM
from ..models import Device
from ..support.atomic import PathLike
from ..support.checks import as_real, refuse_path
from ..support.orientation import check_axis, moved, seems_transposed, time_last
from ..support.progress import progress_bar
from ..support.samples import float_dtype
from .deconvolver import ITERATIONS, PRIORS, Deconvolver
from .psf import as_psf
from .restore import restoration_on

MOST_CHANNELS = 4  # a last axis of an image up to this long holds channels
# The detail of a picture's colours is correlated by more than this, and that of dyes by less.
ALIKE = 0.5


def deconvolve(
    y: Tensor | ArrayLike,
    psf: Tensor | ArrayLike,
    sigma: float | Tensor | ArrayLike | None = None,
    nonnegative: bool = False,
    boundary: Boundary = "open",
    *,
    channel_axis: int | None = None,
    model: PathLike | nn.Module | None = None,
    device: Device = None,
    progress: bool = False,
) -> Any:
    """Undo a known blur of signals, images or volumes, and remove their noise.

    The total is kept, but for what blurs across open edges. If no result explains the data with
    this ``psf``, a warning says so.

    Args:
        y: the blurred data, in any units. The last axes are the blurred ones, and any before them
            hold separate items. NaN samples are filled, with a warning.
        psf: the point spread function, with 1, 2 or 3 axes: what a single point is blurred into.
            Its origin is at ``shape // 2``, and it is scaled to a sum of 1.
        sigma: the deviation of white noise: one number, one an item, or shaped like ``y``. By
            default it is found as in denoising, and may grow with the signal as that of counts.
        nonnegative: the result has no value below 0.
        boundary: ``"periodic"`` if the blur wraps around the edges, as that of an FFT does.
        channel_axis: an axis that is not blurred; by default an image's last, if it is at most 4
            long. Three channels that are the colours of one picture help each other.
        model: another prior, by name, as a file or as a module; or a trained ``Restoration``.
        device: where it runs; by default where ``y`` is. Tiles are moved there one by one.
        progress: show a progress bar.

    Returns:
        The sharp data, in the shape and units of ``y``: a tensor for a tensor, and else an array.

    Examples:
        >>> steps = np.repeat([0.0, 1, 0, 2, 1], 100)
        >>> psf = np.ones(15) / 15
        >>> blurred = np.convolve(np.pad(steps, 7, "edge"), psf, "valid")
        >>> y = blurred + np.random.default_rng(0).normal(0, 0.01, 500)
        >>> bool(np.std(deconvolve(y, psf) - steps) < np.std(y - steps) / 2)
        True
    """
    kernel, data = as_psf(psf), _as_data(y)
    if channel_axis is None and data.ndim > kernel.ndim:
        channel_axis = -1 if _has_channels_last(y, data, kernel.ndim) else None
    if data.ndim < kernel.ndim + (channel_axis is not None) or 0 in data.shape:
        raise ValueError(f"the psf has {kernel.ndim} axes, and y has shape {tuple(data.shape)}")
    if isinstance(data, Tensor):
        result: Any = torch.empty_like(data)
        device = data.device if device is None else device
    else:
        result = np.empty(data.shape, float_dtype(data.dtype))
    out, levels = result, _as_levels(sigma, data.shape, kernel.ndim, channel_axis)
    if channel_axis is not None:
        out, data, levels = (
            one if one is None else moved(one, channel_axis, -1 - kernel.ndim)
            for one in (out, data, levels)
        )
    colour = kernel.ndim == 2 and channel_axis is not None and are_colours(data)
    deconvolver = deconvolver_for(
        kernel, data.shape, colour, model, device, nonnegative=nonnegative, boundary=boundary
    )
    with progress_bar(progress, math.prod(data.shape), "deconvolving", "values") as advance:
        deconvolver.into(out, data, levels, advance)
    for message in deconvolver.warnings():
        warnings.warn(message, stacklevel=2)
    return result


def deconvolver_for(
    psf: Tensor,
    shape: tuple[int, ...],
    colour: bool,
    model: PathLike | nn.Module | None,
    device: Device,
    **options: Any,
) -> Deconvolver:
    """With ``model``, or else the shipped prior for that ``psf`` and for data in ``colour``."""
    if model is None:
        model = "image-colour" if colour else PRIORS[psf.ndim]
    restoration = restoration_on(model, device, ITERATIONS)
    if isinstance(restoration.net, UnrolledADMM):
        geometry = restoration.net.geometry
        colour = geometry.channels > 1
        if len(geometry.patch) > psf.ndim:
            raise ValueError(f"the model is for {len(geometry.patch)} axes, the psf for {psf.ndim}")
        if colour and tuple(shape[-1 - psf.ndim : -psf.ndim]) != (geometry.channels,):
            raise ValueError(f"the model is for {geometry.channels} channels; give a channel_axis")
    return Deconvolver(psf, restoration, colour=colour, **options)


def are_colours(images: Any) -> bool:
    """Whether ``(..., C, H, W)`` has three channels whose detail is alike, in its first image."""
    if images.shape[-3] != 3:
        return False
    middle = (slice(max(side // 2 - 256, 0), side // 2 + 256) for side in images.shape[-2:])
    part = images[*[0] * (len(images.shape) - 3), :, *middle]
    part = part.cpu() if isinstance(part, Tensor) else torch.from_numpy(np.array(part, float))
    detail = F.adaptive_avg_pool2d(part.double(), 32).diff().nan_to_num().flatten(1)
    return bool(detail.corrcoef().min() > ALIKE)


def _has_channels_last(y: Any, data: Any, axes: int) -> bool:
    """As an image in colour has, and a DataFrame of signals. In doubt it warns, and says no."""
    if axes > 1:
        return data.shape[-1] <= MOST_CHANNELS
    if time_last(y, None)[1] != -1:
        return True
    if seems_transposed(data):
        warnings.warn(
            f"y is {tuple(data.shape)}, and was taken as signals of {data.shape[-1]} samples; if "
            "its columns are the signals, give channel_axis=-1, and if not, channel_axis=-2",
            stacklevel=3,
        )
    return False


def _as_data(y: Any) -> Any:
    if isinstance(y, Tensor):
        return as_real(y, "y").detach()
    refuse_path(y, "y")
    data = np.asanyarray(y)
    if data.dtype.kind not in "fiub":
        raise TypeError(f"y must hold real numbers, got dtype {data.dtype}; see lg.restore")
    return data


def _as_levels(sigma: Any, shape: tuple[int, ...], axes: int, channel_axis: int | None) -> Any:
    """``sigma`` as a view of that ``shape``, whose last ``axes`` but the channels' are blurred."""
    channel = None if channel_axis is None else check_axis(channel_axis, tuple(shape)) % len(shape)
    if sigma is None:
        return None
    levels = np.asarray(sigma.detach().cpu() if isinstance(sigma, Tensor) else sigma)
    if levels.dtype.kind not in "fiu" or not (levels >= 0).all():
        raise ValueError(f"sigma must be numbers that are not negative, got {sigma!r:.60}")
    sizes = list(levels.shape) + [1] * (len(shape) - levels.ndim)
    if levels.ndim == 1 and channel is not None:
        sizes[0], sizes[channel] = 1, len(levels)
    fits = len(sizes) == len(shape) and all(a in (1, b) for a, b in zip(sizes, shape, strict=True))
    if not fits or len(shape) - axes < levels.ndim < len(shape):
        raise ValueError(f"sigma has shape {levels.shape}, and y has {tuple(shape)}")
    return np.broadcast_to(levels.reshape(sizes), shape)
