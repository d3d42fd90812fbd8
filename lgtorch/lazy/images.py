"""``lazy.denoise_image``."""

import math
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import torch
from torch import Tensor

from ..core.tiles import Tile, pieces
from ..denoising import StackDenoiser
from ..denoising.images.arrays import channels_first, image_settings, split_sigma
from ..denoising.images.options import ImageOptions
from ..denoising.images.plan import FrameNoise, ImagePlan
from ..models import Device, Model
from ..noise.images.sampling import frame_crops, samples_from
from ..support.samples import float_dtype, read_floats, read_pixels
from .tasks import as_array, by_axis, tiled, whole

IN_A_TASK = 1 << 21  # values, if they are those of several small frames


def denoise_image(
    image: Any,
    sigma: Any = None,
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
) -> Any:
    """``lg.denoise_image`` of a Dask array, with its options and its result, whatever the chunks.

    This call measures the noise, on about 640,000 pixels.

    Args:
        image: a Dask array, ``(H, W)``, with further axes for channels and frames.
        sigma: as for ``lg.denoise_image``.
        channel_axis: as for ``lg.denoise_image``.
        model: as for ``lg.denoise_image``.
        noise: as for ``lg.denoise_image``.
        strength: as for ``lg.denoise_image``.
        spikes: as for ``lg.denoise_image``.
        joint: as for ``lg.denoise_image``.
        fill: as for ``lg.denoise_image``.
        stripes: as for ``lg.denoise_image``.
        mosaic: as for ``lg.denoise_image``.
        device: where each worker runs the networks; by default on its CPU.
        progress: has no effect, as Dask shows its own.

    Returns:
        A lazy array of floats, in the shape and the chunks of ``image``.

    Examples:
        >>> import lgtorch as lg
        >>> noisy = np.random.default_rng(0).normal(0, 0.2, (3, 40, 50))
        >>> lazy = lg.lazy.denoise_image(da.from_array(noisy, 16), 0.2)
        >>> np.allclose(lazy.compute(), lg.denoise_image(noisy, 0.2))
        True
    """
    image = as_array(image, "image", "denoise_image")
    planes = channels_first(image, channel_axis, "image")
    sigma, sigmas = split_sigma(sigma, planes, channel_axis)
    if sigmas is not None:
        sigmas = da.asarray(sigmas.cpu().numpy() if isinstance(sigmas, Tensor) else sigmas)
    settings = image_settings(
        planes.shape[-3], sigma, noise, channel_axis, strength=strength, spikes=spikes, joint=joint
    )
    denoiser = StackDenoiser(
        planes,
        model,
        "cpu",
        settings,
        options=ImageOptions(fill=fill, stripes=stripes, mosaic=mosaic),
    )
    denoiser.report.warn()
    frames, parts = _frames_of_tasks(planes.shape), []
    for plan in denoiser.plans:
        own = planes[..., plan.found.channels, :, :]
        maps = [] if sigmas is None else [sigmas[..., plan.found.channels, :, :]]
        sent = replace(plan, networks=plan.networks.portable(device))
        channels, noises = whole(slice(0, own.shape[-3])), _frame_noises(own, sent, frames)
        axes = [*frames, channels, *by_axis(denoiser.frame_tiles(plan))]
        result = tiled(_frames, sent, axes, [own, noises, *maps], float_dtype(own.dtype))
        if denoiser.joins:
            depth, *plane = by_axis(denoiser.volume_tiles(plan))
            axes = [*frames[:-1], depth, channels, *plane]
            result = tiled(_volume, sent, axes, [own, result, noises, *maps], result.dtype)
        parts.append(result)
    out = da.concatenate(parts, -3)
    out = out[..., 0, :, :] if channel_axis is None else np.moveaxis(out, -3, channel_axis)
    return out.rechunk(image.chunks)


def _frames_of_tasks(shape: tuple[int, ...]) -> list[list[Tile]]:
    """Small frames go together, along the last of their axes."""
    most = [1] * len(shape[:-4]) + [max(IN_A_TASK // math.prod(shape[-3:]), 1)]
    along = zip(shape[:-3], most, strict=False)
    return [whole(*(slice(*piece) for piece in pieces(*one))) for one in along]


def _frame_noises(planes: Any, plan: ImagePlan, frames: list[list[Tile]]) -> Any:
    """Each frame's noise, as objects of shape ``(..., 1, 1, 1)``. Only its crops are read."""
    if math.prod(planes.shape[:-3]) == 1:
        return da.from_array(_as_objects([plan.noise], planes.shape[:-3]), chunks=-1)
    parts = frame_crops(planes)
    axes = [Tile((slice(0, 1),), (slice(0, size),), (slice(0, 1),)) for size in parts[0].shape[-3:]]
    return tiled(_noises, plan, [*frames, *([one] for one in axes)], parts, object)


def _as_objects(noises: list[FrameNoise], frames: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(noises, object).reshape(*frames, 1, 1, 1)


def _noises(plan: ImagePlan, tile: Tile, *parts: np.ndarray) -> np.ndarray:
    return _as_objects(plan.frame_noises(samples_from(list(parts))), parts[0].shape[:-3])


def _as_frames(block: np.ndarray) -> Tensor:
    return read_pixels(block.reshape(-1, *block.shape[-3:]), (...,))


def _frames(
    plan: ImagePlan, tile: Tile, block: np.ndarray, noises: np.ndarray, *maps: np.ndarray
) -> np.ndarray:
    frames = _as_frames(block)
    sigmas = (read_floats(one).view_as(frames) for one in maps)
    result, _ = plan.apply(frames, list(noises.flat), *sigmas)
    return result.numpy().reshape(block.shape)[tile.inner].astype(float_dtype(block.dtype))


def _volume(
    plan: ImagePlan,
    tile: Tile,
    block: np.ndarray,
    guide: np.ndarray,
    noises: np.ndarray,
    *maps: np.ndarray,
) -> np.ndarray:
    frames, factors = _as_frames(block), torch.tensor([noise.factor for noise in noises.flat])
    sigmas = (read_floats(one).view_as(frames) for one in maps)
    result = plan.join(frames, _as_frames(guide), factors, *sigmas)
    return result.numpy().reshape(block.shape)[tile.inner].astype(guide.dtype)
