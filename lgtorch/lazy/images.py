"""``lazy.denoise_image``."""

import math
from typing import Any

import dask.array as da
import numpy as np
import torch

from ..core.tiles import Tile, pieces
from ..denoising import StackDenoiser
from ..denoising.images.arrays import channels_first, image_settings
from ..models import Device, Model
from ..noise.images import stacks
from ..noise.images.judge import crops
from ..support.samples import float_dtype, read_pixels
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
    settings = image_settings(
        planes.shape[-3], sigma, noise, channel_axis, strength=strength, spikes=spikes, joint=joint
    )
    denoiser = StackDenoiser(planes, model, "cpu", settings)
    denoiser.report.warn()
    denoiser = denoiser.portable(device)
    frames = _frames_of_tasks(planes.shape)
    noises, parts = _frame_noises(planes, denoiser, frames), []
    for group, (found, *_) in enumerate(denoiser.noises):
        own, channels = planes[..., found.channels, :, :], whole(slice(0, len(found.noises)))
        axes = [*frames, channels, *by_axis(denoiser.frame_tiles(found))]
        result = tiled(_frames, (denoiser, group), axes, [own, noises], float_dtype(own.dtype))
        if denoiser.volume_model is not None:
            depth, *plane = by_axis(denoiser.volume_tiles(found))
            axes = [*frames[:-1], depth, channels, *plane]
            result = tiled(_volume, (denoiser, group), axes, [own, result, noises], result.dtype)
        parts.append(result)
    out = da.concatenate(parts, -3)
    out = out[..., 0, :, :] if channel_axis is None else np.moveaxis(out, -3, channel_axis)
    return out.rechunk(image.chunks)


def _frames_of_tasks(shape: tuple[int, ...]) -> list[list[Tile]]:
    """Small frames go together, along the last of their axes."""
    most = [1] * len(shape[:-4]) + [max(IN_A_TASK // math.prod(shape[-3:]), 1)]
    along = zip(shape[:-3], most, strict=False)
    return [whole(*(slice(*piece) for piece in pieces(*one))) for one in along]


def _frame_noises(planes: Any, denoiser: StackDenoiser, frames: list[list[Tile]]) -> Any:
    """Each frame's ``noises``, as objects of shape ``(..., 1, 1, 1)``. Only its crops are read."""
    if denoiser.lone:  # it has its stack's
        return da.zeros((1,) * planes.ndim)
    parts = [planes[..., *place] for place in crops(planes.shape, stacks.FRAME_SAMPLE)]
    axes = [Tile((slice(0, 1),), (slice(0, size),), (slice(0, 1),)) for size in parts[0].shape[-3:]]
    return tiled(_noises, denoiser, [*frames, *([one] for one in axes)], parts, object)


def _noises(denoiser: StackDenoiser, tile: Tile, *parts: np.ndarray) -> np.ndarray:
    out = np.empty((*parts[0].shape[:-3], 1, 1, 1), object)
    for frame in np.ndindex(out.shape[:-3]):
        sample = stacks.without_outliers([read_pixels(part, frame) for part in parts])
        out[*frame, 0, 0, 0] = denoiser.for_frame(sample)
    return out


def _frames(
    job: tuple[StackDenoiser, int], tile: Tile, block: np.ndarray, noises: np.ndarray
) -> np.ndarray:
    (denoiser, group), out = job, np.empty(block[tile.inner].shape, float_dtype(block.dtype))
    for frame in np.ndindex(block.shape[:-3]):
        noise = (denoiser.noises if denoiser.lone else noises[frame].item())[group]
        out[frame] = denoiser.frame_tile(noise, read_pixels(block, frame))[0][tile.inner[-3:]]
    return out


def _volume(
    job: tuple[StackDenoiser, int], tile: Tile, block: np.ndarray, guide: np.ndarray, noises: Any
) -> np.ndarray:
    (denoiser, group), outer = job, (0,) * (block.ndim - 4)
    factors = [1.0 if denoiser.lone else one[group].factor for one in noises.flat]
    read, alone = (read_pixels(one, outer) for one in (block, guide))
    result = denoiser.volume_tile(denoiser.noises[group], read, alone, torch.tensor(factors))
    return result.numpy().reshape(block.shape)[tile.inner].astype(guide.dtype)
