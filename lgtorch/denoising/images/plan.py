"""Estimate, fit and apply: all that is global about a stack, and what it does to a block."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ...layers import UnrolledADMM
from ...noise.images import hot_pixels
from ...noise.images.frames import fine_detail, for_frame, unlikeness, usual_detail
from ...noise.images.gaps import without_gaps
from ...noise.images.masks import mask_values, masked
from ...noise.images.pixels import PixelNoise, spans_of
from ...noise.images.stacks import ChannelNoise, find_noise
from ...noise.images.stripes import Stripes, find_stripes, without_stripes
from ...noise.model import KINDS
from ...support.samples import sigma_per_row
from ..settings import Settings
from .inpainting import inpainted
from .layouts import Layout, find_layout
from .networks import Networks
from .options import ImageOptions
from .sigma_maps import at_own_levels
from .tile import FAINTEST, REACH, TOTAL_HALF, TileDenoiser, keeps_total

# A frame whose level is this far from its stack's, in the logarithm, is not joined with the rest.
UNLIKE = 0.4


class FrameNoise(NamedTuple):
    """Of channels that are denoised together, in one frame or in a whole stack.

    ``span`` is from black to white in units of the level: a network knows images from 0 to 1.
    ``factor`` is a frame's level over its stack's.
    """

    noises: tuple[PixelNoise, ...]
    span: float
    factor: float = 1.0


@dataclass(frozen=True)
class ImagePlan:
    """How to denoise the channels of a stack that go together. It holds none of its pixels.

    ``white`` chooses the models for white noise, which are better at that. ``detail`` is the
    ``fine_detail`` of frames that have the stack's noise. Regions that have one of ``masks`` stay.
    ``stripes`` are those of each plane.
    """

    settings: Settings
    options: ImageOptions
    networks: Networks
    layout: Layout
    found: ChannelNoise
    noise: FrameNoise
    white: bool
    detail: float
    masks: tuple[float, ...]
    stripes: tuple[tuple[Stripes, ...], ...]

    @property
    def frame_network(self) -> UnrolledADMM:
        return self.networks.for_frames(self.white, colour=len(self.found.noises) == 3)

    @property
    def margin(self) -> int:
        """How far all but the networks look, within a frame."""
        total = 2 * TOTAL_HALF if keeps_total(self.white, len(self.found.noises)) else 0
        return REACH + total + (hot_pixels.REACH if self.settings.spikes else 0)

    def frame_noises(self, samples: Tensor) -> list[FrameNoise]:
        """For each frame of ``samples``, ``(B, crops, C, H, W)``."""
        planes = without_stripes(self.layout.planes(samples.flatten(0, 1)), self.stripes)
        samples = planes.unflatten(0, samples.shape[:2])
        spans = _spans(self.noise.noises, samples)
        noises = [self.noise._replace(span=span) for span in spans]
        if self.settings.sigma is not None:
            return noises
        for frame, detail in enumerate(fine_detail(samples).tolist()):
            if weight := unlikeness(detail, self.detail):
                own, factor = for_frame(self.found, samples[frame], _kind(self.settings), weight)
                noises[frame] = FrameNoise(own, _spans(own, samples[frame, None])[0], factor)
        return noises

    def apply(
        self, block: Tensor, noises: list[FrameNoise], sigmas: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The result of frames ``(B, C, H, W)`` with those ``noises``, and where spikes were.

        ``sigmas`` is their part of a map of σ, if the caller gave one.
        """
        planes, ratios = without_gaps(self.layout.planes(block)), self._ratios(sigmas, block)
        given, result = torch.empty_like(planes), torch.empty_like(planes)
        alike = defaultdict(list)
        for frame, noise in enumerate(noises):
            alike[noise.noises, self._is_noisy(noise)].append(frame)
        for (own, is_noisy), frames in alike.items():
            which = slice(None) if len(alike) == 1 else frames
            given[which] = self._without_spikes(planes[which], own)
            result[which] = without_stripes(given[which], self.stripes)
            if is_noisy:
                denoise = partial(self._alone, own, [noises[frame].span for frame in frames])
                own_ratios = None if ratios is None else ratios[which]
                result[which] = at_own_levels(denoise, result[which], own_ratios)
        spikes = (self.layout.merged(given, block) != block) & ~block.isnan()
        return self._merged(result, block), spikes

    def join(
        self, block: Tensor, alone: Tensor, factors: Tensor, sigmas: Tensor | None = None
    ) -> Tensor:
        """The result of ``(D, C, H, W)``, whose frames gave ``alone`` and have ``factors``."""
        if not self._is_noisy(self.noise):
            return alone
        planes, guide = (without_gaps(self.layout.planes(one.to(block))) for one in (block, alone))
        given = without_stripes(self._without_spikes(planes, self.noise.noises), self.stripes)
        result = at_own_levels(partial(self._jointly, guide), given, self._ratios(sigmas, block))
        trust = (1 - factors.float().log().abs() / UNLIKE).clamp(min=0)
        return self._merged(guide.lerp(result, trust.to(result)[:, None, None, None]), block)

    def _alone(
        self, noises: tuple[PixelNoise, ...], spans: list[float], planes: Tensor, factor: float
    ) -> Tensor:
        strength = factor * self.settings.strength
        denoiser = TileDenoiser(self.frame_network, noises, spans, strength, self.white)
        # With σ given, the result is the network's own.
        return denoiser.images(planes, coarser_scale=self.settings.sigma is None)

    def _jointly(self, guide: Tensor, planes: Tensor, factor: float) -> Tensor:
        net, strength = self.networks.for_volumes(), factor * self.settings.strength
        denoiser = TileDenoiser(net, self.noise.noises, [self.noise.span], strength, self.white)
        return denoiser.volume(planes.movedim(1, 0), guide.movedim(1, 0)).movedim(0, 1)

    def _ratios(self, sigmas: Tensor | None, block: Tensor) -> Tensor | None:
        """Each pixel's σ over the typical one. A pixel that has no value needs none."""
        if sigmas is None:
            return None
        sigmas = sigmas.to(block).masked_fill(block.isnan(), torch.nan)
        if not ((sigmas >= 0) & sigmas.isfinite() | block.isnan()).all():
            raise ValueError("sigma must be finite and not negative, except where the image is NaN")
        return without_gaps(self.layout.planes(sigmas / (self.settings.sigma or 1)))

    def _merged(self, planes: Tensor, block: Tensor) -> Tensor:
        """The result, with the masks of ``block``, and its gaps unless they are to be filled."""
        kept = masked(block, self.masks) | block.isnan()
        result = block.where(kept, self.layout.merged(planes, block))
        if not (self.options.fill and result.isnan().any()):
            return result
        # The colours of a map are filled as they are, but those of a mosaic not as one picture.
        layout = self.layout if self.layout.step > 1 else Layout()
        planes = layout.planes(result)
        net = self.networks.for_frames(white=True, colour=planes.shape[1] == 3)
        return layout.merged(inpainted(net, planes), result)

    def _is_noisy(self, noise: FrameNoise) -> bool:
        level = self.settings.strength / noise.span
        return level > FAINTEST and any(one.sigma for one in noise.noises)

    def _without_spikes(self, block: Tensor, noises: tuple[PixelNoise, ...]) -> Tensor:
        if not self.settings.spikes:
            return block
        pairs = zip(block.unbind(1), noises, strict=True)
        return torch.stack([hot_pixels.without_hot_pixels(*pair) for pair in pairs], 1)


def fit_plans(
    sample: Tensor,
    settings: Settings,
    options: ImageOptions,
    networks: Networks,
    may_be_colour: bool,
) -> list[ImagePlan]:
    """From a stack's ``sample``, ``(crops, C, H, W)``: a plan for each channel, or one for all."""
    kind, channels = _kind(settings), sample.shape[1]
    told = sigma_per_row(settings.sigma, (channels, 1))
    # A σ or a model for three colours says that they are three.
    may_be_map = may_be_colour and told is None and not networks.span_channels
    layout = find_layout(sample, options.mosaic, may_be_map)
    planes = layout.planes(sample)
    sought = settings.strength and (options.stripes or kind != "white")
    stripes = tuple(
        find_stripes(one, options.stripes) if sought else () for one in planes.unbind(1)
    )
    planes = without_stripes(planes, stripes)
    sigmas = None if told is None else told.flatten().expand(planes.shape[1]).tolist()
    together = None if may_be_colour and planes.shape[1] == 3 else False
    estimates = find_noise(planes, kind, sigmas, networks.span_channels or together)

    def plan_for(found: ChannelNoise, among_planes: slice) -> ImagePlan:
        own, noises, white = planes[:, among_planes], tuple(found.noises), kind == "white"
        if kind is None and networks.frames is None:
            white = all(one.is_white(found.judgement.height) for one in noises)
        return ImagePlan(
            settings,
            options,
            networks,
            layout,
            found,
            FrameNoise(noises, _spans(noises, own[None])[0]),
            white,
            detail=usual_detail(found, own, kind) if told is None and len(own) > 1 else 0.0,
            masks=mask_values(sample[:, found.channels]),
            stripes=stripes[among_planes],
        )

    if planes.shape[1] == channels:
        return [plan_for(found, found.channels) for found in estimates]
    each = [found.noises[0] for found in estimates]  # from the same pixels, so in one plan
    return [plan_for(ChannelNoise(slice(0, channels), each, estimates[0].judgement), slice(None))]


def _kind(settings: Settings) -> str | None:
    """The kind of noise that the caller vouches for."""
    if settings.noise is not None and settings.noise not in KINDS:
        raise ValueError(
            f"the noise must be white, coloured, counts or an image; got {settings.noise!r}"
        )
    return "white" if settings.sigma is not None else KINDS.get(settings.noise)


def _spans(noises: tuple[PixelNoise, ...], samples: Tensor) -> list[float]:
    """Of each frame of ``(B, crops, C, H, W)``: that of its widest channel."""
    pairs = zip(samples.unbind(2), noises, strict=True)
    spans = [spans_of(noise.evened(planes)) for planes, noise in pairs if noise.sigma]
    return torch.stack(spans).amax(0).tolist() if spans else [1.0] * len(samples)
