"""``denoise_image``: from the caller's array to a stack of frames, and back."""

import math
from typing import Any, overload

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ...models import Device, Model
from ...support.checks import as_real, refuse_path
from ...support.orientation import moved
from ...support.progress import progress_bar
from ...support.samples import float_dtype, read_pixels
from ..settings import Settings
from .options import ImageOptions
from .sigma_maps import typical_sigma
from .stacks import Results, StackDenoiser


@overload
def denoise_image(
    image: Tensor, sigma: Any = ..., channel_axis: Any = ..., **options: Any
) -> Tensor: ...
@overload
def denoise_image(
    image: ArrayLike, sigma: Any = ..., channel_axis: Any = ..., **options: Any
) -> np.ndarray: ...
def denoise_image(  # type: ignore[misc]
    image: Tensor | ArrayLike,
    sigma: float | Tensor | ArrayLike | None = None,
    channel_axis: int | None = None,
    *,
    model: Model | None = None,
    noise: Any = None,
    strength: float = 1.0,
    spikes: bool = False,
    joint: bool = False,
    fill: bool = False,
    stripes: bool = False,
    mosaic: bool = False,
    device: Device = None,
    progress: bool = False,
) -> Tensor | np.ndarray:
    """Remove the noise from an image. The result has its shape and units, as floats.

    Args:
        image: ``(H, W)``, with an axis more for channels. Further axes in front hold frames. NaN
            and masked pixels have no value, and are NaN in the result.
        sigma: the deviation of white noise, in the image's units: one number, one a channel,
            or a map in the shape of the image or of its rows and columns.
            By default a small network judges the noise, once for all frames.
        channel_axis: the axis of the channels, if any. Three that are the colours of one picture
            help each other. Others, such as dyes, are denoised one by one.
        model: a model file or a network, in the place of the shipped ones. One for volumes implies
            ``joint``.
        noise: ``"white"`` for white noise of one level, ``"counts"`` for noise that grows with
            brightness, ``"coloured"`` to remove all that may be grain; or an image of white noise
            alone.
        strength: a factor on the noise's deviation: above 1 removes more.
        spikes: replace hot and dead pixels, which otherwise stay.
        joint: let neighbouring frames help each other, along ``D`` in ``(..., D, H, W)``.
        fill: fill the pixels that have no value from those around them in their frame.
        stripes: remove the offsets of whole rows and columns. Without it, only faint ones go.
        mosaic: it holds a colour camera's raw pixels, in a 2 × 2 pattern such as Bayer's. Where the
            pixels plainly show that, it need not be said.
        device: where the network runs; by default where the image is.
        progress: show a progress bar.

    Returns:
        The denoised image: a tensor for a tensor, and else an array.

    Examples:
        >>> clean = np.add.outer(np.arange(60), np.arange(80)) > 70
        >>> noisy = clean + np.random.default_rng(0).normal(0, 0.2, clean.shape)
        >>> bool(np.std(denoise_image(noisy) - clean) < 0.05)
        True
    """
    planes = channels_first(_as_pixels(image, "image"), channel_axis, "image")
    if math.isnan(planes[(0,) * planes.ndim]) and not (planes == planes).any():
        raise ValueError("the image is all NaN, so there is nothing to denoise")
    sigma, sigmas = split_sigma(sigma, planes, channel_axis)
    settings = image_settings(
        planes.shape[-3], sigma, noise, channel_axis, strength=strength, spikes=spikes, joint=joint
    )
    if device is None and isinstance(planes, Tensor) and not isinstance(model, torch.nn.Module):
        device = planes.device
    denoiser = StackDenoiser(
        planes,
        model,
        device,
        settings,
        options=ImageOptions(fill=fill, stripes=stripes, mosaic=mosaic),
        sigmas=sigmas,
    )
    out, passes = _room_like(planes), 2 if denoiser.joins else 1
    with progress_bar(progress, passes * math.prod(planes.shape), "denoising", "values") as advance:

        def store(target: Any, results: Results) -> None:
            for place, values in results:
                target[..., *place] = (
                    values.to(out.device) if isinstance(out, Tensor) else values.cpu().numpy()
                )
                advance(values.numel())

        for batch in denoiser.batches():
            store(out[batch], denoiser.frames(batch))
        for outer in np.ndindex(tuple(planes.shape[:-4])) if passes > 1 else []:
            guide = out[outer].clone() if isinstance(out, Tensor) else out[outer].copy()
            store(out[outer], denoiser.along_depth(outer, planes[outer], guide))
    denoiser.report.finish()
    denoiser.report.warn()
    return _as_given(out, channel_axis)


def split_sigma(sigma: Any, planes: Any, channel_axis: int | None) -> tuple[Any, Any]:
    """A map becomes its typical σ, and itself in the shape of ``planes``. Others have no map."""
    if np.ndim(sigma) < 2 or math.prod(np.shape(sigma)) <= planes.shape[-3]:
        return sigma, None
    sigmas = sigma if hasattr(sigma, "dask") else _as_pixels(sigma, "sigma")
    shape = tuple(_as_given(planes, channel_axis).shape)
    if tuple(sigmas.shape) == shape:
        sigmas = channels_first(sigmas, channel_axis, "sigma")
    elif tuple(sigmas.shape) != tuple(planes.shape[-2:]):
        raise ValueError(
            f"sigma has shape {tuple(sigmas.shape)}; a map needs that of the image, {shape}, or "
            "that of its rows and columns"
        )
    broadcast: Any = torch.broadcast_to if isinstance(sigmas, Tensor) else np.broadcast_to
    return typical_sigma(sigmas), broadcast(sigmas, tuple(planes.shape))


def _as_given(planes: Any, channel_axis: int | None) -> Any:
    return planes[..., 0, :, :] if channel_axis is None else moved(planes, -3, channel_axis)


def image_settings(
    channels: int, sigma: Any, noise: Any, channel_axis: int | None, **options: Any
) -> Settings:
    """An image of the noise alone becomes its deviations."""
    if noise is not None and not isinstance(noise, str):
        Settings(sigma, noise)  # refuses both at once
        if np.ndim(noise) == 0:
            raise TypeError(
                f"noise takes an image of the noise alone; for a level, use sigma={noise}"
            )
        axis = channel_axis if np.ndim(noise) > 2 else None
        sample = channels_first(_as_pixels(noise, "noise"), axis, "noise")
        sigma, noise = deviations(sample.reshape(-1, *sample.shape[-3:])[0], channels), None
    return Settings(sigma, noise, **options)


def _room_like(planes: Any) -> Any:
    if isinstance(planes, Tensor):
        return torch.empty_like(planes, dtype=as_real(planes[..., :1, :1], "image").dtype)
    return np.empty_like(planes, float_dtype(planes.dtype), subok=False)


def _as_pixels(image: Any, name: str) -> Any:
    if np.ma.is_masked(image) and image.dtype.kind in "fiub":
        image = image.astype(float_dtype(image.dtype)).filled(np.nan)
    refuse_path(image, name)
    image = image.detach() if isinstance(image, Tensor) else np.asarray(image)
    if image.is_complex() if isinstance(image, Tensor) else image.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, got dtype {image.dtype}")
    return image


def channels_first(image: Any, channel_axis: int | None, name: str) -> Any:
    """``(..., C, H, W)``."""
    shape = tuple(image.shape)
    if len(shape) < 2 + (channel_axis is not None) or 0 in shape:
        raise ValueError(f"{name} has shape {shape}; it needs rows, columns, and any channel_axis")
    if channel_axis is None:
        if len(shape) > 2 and shape[-1] <= 4 < min(shape[-3:-1]):
            raise ValueError(f"{name} is {shape}; if its last axis is colour, give channel_axis=-1")
        return image[..., None, :, :]
    if not isinstance(channel_axis, int | np.integer) or not -len(shape) <= channel_axis < len(
        shape
    ):
        raise ValueError(f"channel_axis {channel_axis!r} does not exist in an image of {shape}")
    return moved(image, int(channel_axis), -3)


def deviations(noise: Any, channels: int) -> list[float] | float:
    """Those of each channel of an image of the noise alone, ``(C, H, W)``; or of its only one."""
    if noise.shape[0] not in (1, channels):
        raise ValueError(
            f"the image of the noise has {noise.shape[0]} channels, and the input {channels}"
        )
    values = read_pixels(noise, np.s_[:, :, :]).flatten(1)
    values = values - values.median(1, keepdim=True).values
    usual = values.abs().kthvalue(math.ceil(0.99 * values.shape[1]), 1, keepdim=True).values
    limit = torch.where(usual > 0, 2 * usual, torch.inf)  # for hot pixels
    found = values.clamp(-limit, limit).std(1).tolist()
    if not all(map(math.isfinite, found)):
        raise ValueError("the image of the noise needs at least two pixels, and no NaN")
    return found if len(found) > 1 else found[0]
