"""Denoising images of any size, a tile at a time."""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any, overload

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import ArrayLike
from torch import Tensor

from ..core.geometry import pieces
from ..layers import UnrolledADMM
from ..layers.fused import expect_calls
from ..models import Device, Model, network_on
from ..noise.model import KINDS
from ..noise.pixels import WINDOW, PixelNoise, crops, measure_pixels, with_shared
from ..support.checks import as_real, refuse_path
from ..support.execution import working_dtype
from ..support.orientation import moved
from ..support.progress import progress_bar
from ..support.samples import float_dtype, sigma_per_row
from .settings import Settings

TILE = 768  # pixels a side
SMALLEST_HALF = 16
LEAST_SHARED = 0.6  # the correlation of colours' edges; in photographs it is mostly above 0.9
# The share of the range from black to white that a photograph's blocks usually span.
USUAL_SPAN = 0.85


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
    device: Device = None,
    progress: bool = False,
) -> Tensor | np.ndarray:
    """Remove the noise from an image. The result has its shape and units, as floats.

    Args:
        image: ``(H, W)``, with an axis more for channels. Further axes in front hold frames, each
            of which is denoised alone. NaN is refused.
        sigma: the deviation of white noise, in the image's units: one number, or one a channel. The
            result is then the network's alone. By default the noise is measured, and the network
            also looks at the image at half its size.
        channel_axis: the axis of the channels, if any. Three that show the same edges are taken
            for colours, and help each other. Others, also alpha, are denoised one by one.
        model: a model file or a network, in the place of ``image`` and ``image-colour``.
        noise: ``"white"`` for one level throughout, ``"counts"`` for one that grows with
            brightness, ``"coloured"`` for coarse grain; or an image of the noise alone.
        strength: a factor on the noise's deviation: above 1 removes more.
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
    planes = _channels_first(image, channel_axis, "image")
    if noise is not None and not isinstance(noise, str):
        Settings(sigma, noise)
        if np.ndim(noise) == 0:
            raise TypeError(
                f"noise takes an image of the noise alone; for a level, use sigma={noise}"
            )
        sample = _channels_first(noise, channel_axis if np.ndim(noise) > 2 else None, "noise")
        sigma, noise = deviations(sample.reshape(-1, *sample.shape[-3:])[0]), None
    settings = Settings(sigma, noise, strength)
    if device is None and isinstance(planes, Tensor) and not isinstance(model, torch.nn.Module):
        device = planes.device
    out: Any
    if isinstance(planes, Tensor):
        out = torch.empty_like(planes, dtype=as_real(planes[..., :1, :1], "image").dtype)
    else:
        out = np.empty_like(planes, float_dtype(planes.dtype), subok=False)
    cleaner, seen = ImageDenoiser(model, device, settings), []
    with progress_bar(progress, math.prod(planes.shape), "denoising", "values") as advance:
        for frame in np.ndindex(tuple(planes.shape[:-3])):
            own, found = cleaner.prepare(planes[frame], planes.shape[-3] == 3)
            seen += found
            for place, values in own:
                out[frame][place] = (
                    values.to(out.device) if isinstance(out, Tensor) else values.cpu().numpy()
                )
                advance(values.numel())
    for doubt in cleaner.doubts(seen):
        warnings.warn(doubt, stacklevel=2)
    return out[..., 0, :, :] if channel_axis is None else moved(out, -3, channel_axis)


def _channels_first(image: Any, channel_axis: int | None, name: str) -> Any:
    """``(..., C, H, W)``."""
    if isinstance(image, np.ma.MaskedArray) and np.ma.is_masked(image):
        raise ValueError(f"{name} has masked pixels; fill them first")
    refuse_path(image, name)
    image = image.detach() if isinstance(image, Tensor) else np.asarray(image)
    if image.is_complex() if isinstance(image, Tensor) else image.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, got dtype {image.dtype}")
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


def deviations(noise: Any) -> list[float] | float:
    """Those of each channel of an image of the noise alone, ``(C, H, W)``; or of its only one."""
    values = _read(noise, np.s_[:, :, :]).flatten(1)
    values = values - values.median(1, keepdim=True).values
    usual = values.abs().kthvalue(math.ceil(0.99 * values.shape[1]), 1, keepdim=True).values
    limit = torch.where(usual > 0, 2 * usual, torch.inf)  # for hot pixels
    found = values.clamp(-limit, limit).std(1).tolist()
    if not all(map(math.isfinite, found)):
        raise ValueError("the image of the noise needs at least two pixels")
    return found if len(found) > 1 else found[0]


def _read(planes: Any, place: tuple[Any, ...]) -> Tensor:
    """In float64 on the CPU, so that an offset costs no digits."""
    values = planes[place]
    if not isinstance(values, Tensor):
        values = torch.from_numpy(np.array(values, np.float64, order="C"))
    values = values.to(torch.float64 if values.device.type == "cpu" else working_dtype(values))
    if not values.isfinite().all():
        raise ValueError("the image holds NaN or infinity; fill those pixels first")
    return values


class ImageDenoiser:
    """The networks and the settings, for frames ``(C, H, W)``."""

    def __init__(self, model: Model | None, device: Device, settings: Settings) -> None:
        if settings.noise is not None and settings.noise not in KINDS:
            raise ValueError(
                f"the noise must be white, coloured, counts or an image; got {settings.noise!r}"
            )
        self.settings, self.kind = settings, KINDS.get(settings.noise)
        self.grey = network_on(model or "image", device, images=True)
        self.colour = self.grey if model else network_on("image-colour", device, images=True)

    def prepare(
        self, planes: Any, colour: bool
    ) -> tuple[Iterator[tuple[Any, Tensor]], list[PixelNoise]]:
        """The result in tiles, each with its place; and each channel's noise."""
        count, places = len(planes), crops(planes.shape)
        told = sigma_per_row(self.settings.sigma, (count, 1))
        excerpts = (
            torch.stack([_read(planes, (k, *place)) for place in places]) for k in range(count)
        )
        found, spans, kept = [], [], []
        for channel, excerpt in enumerate(excerpts):
            if told is None:
                found.append(measure_pixels(excerpt, self.kind))
            else:
                found.append(PixelNoise(float(told[channel]), dark=float(excerpt.min())))
            spans.append(_span(excerpt, found[-1]))
            kept += [excerpt] * colour
        together = colour and all(one.sigma for one in found) and _are_colours(kept, found)
        if together and told is None and (shared := with_shared(kept, found)) is not found:
            found, spans = shared, list(map(_span, kept, shared))
        if (1, *(self.grey.patch or ()))[-3] > 1:
            if (self.grey.patch or ())[0] != count:
                raise ValueError(
                    f"the model is for {(self.grey.patch or ())[0]} channels, not {count}"
                )
            together = True
        groups = [slice(0, count)] if together else [slice(k, k + 1) for k in range(count)]
        net = self.colour if together else self.grey
        expect_calls(net, math.prod(planes.shape))
        tiles = (self._tiles(net, planes, own, found[own], max(spans[own])) for own in groups)
        return itertools.chain.from_iterable(tiles), found

    def doubts(self, found: list[PixelNoise]) -> list[str]:
        """About the noise that was ``found`` in any channel or frame."""
        doubts, spell = [], self.settings.spell
        if self.kind is None and (size := max(one.sigma * one.grain for one in found)):
            doubts.append(
                f"removed grain of σ {size:.3g} that is coarser than a pixel; if it is texture, "
                f"{spell('noise', 'white')} keeps it"
            )
        if size := max(one.doubt for one in found):
            doubts.append(
                f"there may be grain of σ {size:.3g} that is coarser than a pixel; it was left, as "
                f"it may be texture; {spell('noise', 'coloured')} removes it"
            )
        return doubts

    def _tiles(
        self, net: UnrolledADMM, planes: Any, channels: slice, found: list[PixelNoise], span: float
    ) -> Iterator[tuple[Any, Tensor]]:
        """Tiles overlap by the network's reach, and start on its stride: they give the whole."""
        stride, reach = net.config["stride"], net.reach + WINDOW
        if self.settings.sigma is None:
            stride, reach = 2 * stride, 2 * reach
        sides = [
            [
                (slice(a, b), slice(max(a - reach, 0) // stride * stride, b + reach))
                for a, b in pieces(side, TILE)
            ]
            for side in planes.shape[1:]
        ]
        for (rows, seen_rows), (columns, seen_columns) in itertools.product(*sides):
            tile = _read(planes, (channels, seen_rows, seen_columns))
            tile = self._denoised(net, tile, found, span)
            top, left = rows.start - seen_rows.start, columns.start - seen_columns.start
            yield (
                (channels, rows, columns),
                tile[:, top:, left:][:, : rows.stop - rows.start, : columns.stop - columns.start],
            )

    def _denoised(
        self, net: UnrolledADMM, tile: Tensor, found: list[PixelNoise], span: float
    ) -> Tensor:
        if not (self.settings.strength and any(one.sigma for one in found)):
            return tile
        known = [one if one.sigma else PixelNoise(1.0) for one in found]
        steady = torch.stack([one.steadied(plane) for one, plane in zip(known, tile, strict=True)])
        # The network knows images from 0 to 1, whatever their offset.
        unit = ((steady - steady.mean((1, 2), keepdim=True)) / span).float().to(net.atoms.device)
        with torch.no_grad():
            estimate = net(unit, level := self.settings.strength / span, boundary="open")
            if self.settings.sigma is None and min(unit.shape[1:]) >= 2 * SMALLEST_HALF:
                estimate += _from_half_size(net, unit, estimate, level)
        removed = (unit - estimate).to(tile.device)
        results = []
        for one, plane, noisy, noise in zip(found, tile, steady, removed, strict=True):
            result = one.restored(noisy - span * noise, noisy) if one.sigma else plane
            results.append(result.maximum(plane.clamp(max=one.dark)) if one.gain else result)
        return torch.stack(results)


def _are_colours(excerpts: list[Tensor], found: list[PixelNoise]) -> bool:
    """Whether two of three channels show the same edges. Those of three dyes do not.

    Grey that was saved as colour has the same noise in each channel, which is no evidence.
    """
    if torch.equal(*excerpts[:2]):
        return False
    if min(excerpts[0].shape[1:]) < 64:
        return True
    steady = torch.stack([one.steadied(part) for one, part in zip(found, excerpts, strict=True)])
    edges = F.avg_pool2d(steady, 4).diff().flatten(1).float()
    products = (edges @ edges.T / edges.shape[1]).cpu()
    # Noise of deviation 1 adds 2/16 to each channel's own. Without clear edges, colour is likelier.
    own = (products.diagonal() - 1 / 8).clamp(min=1e-3)
    correlations = products.triu(1).abs() / torch.outer(own, own).sqrt()
    return bool(own.sum() < 3 / 16 or correlations.max() > LEAST_SHARED)


def _from_half_size(net: UnrolledADMM, noisy: Tensor, estimate: Tensor, level: float) -> Tensor:
    """Half of what a second look, at half the size, would change. It sees twice as far."""
    padding = 0, noisy.shape[2] % 2, 0, noisy.shape[1] % 2
    small, before = (F.avg_pool2d(F.pad(one, padding, "replicate"), 2) for one in (noisy, estimate))
    change = net(small, level / 2, boundary="open") - before
    change = F.interpolate(change[None], scale_factor=2, mode="bilinear")[0]
    return change[:, : noisy.shape[1], : noisy.shape[2]] / 2


def _span(excerpt: Tensor, noise: PixelNoise) -> float:
    """From black to white, in units of σ, had the image a photograph's usual contrast."""
    if not noise.sigma:
        return 1.0
    sides = tuple(min(4, side) for side in excerpt.shape[1:])
    means = F.avg_pool2d(noise.steadied(excerpt)[:, None], sides).flatten().sort().values
    return max(float(means[-1 - len(means) // 500] - means[len(means) // 500]) / USUAL_SPAN, 1.0)
