"""The noise of a blurred measurement, from what the denoisers remove."""

import warnings

import torch
from torch import Tensor

from ..core.gaps import bridged
from ..core.smoothing import smoothed
from ..denoising import denoise, denoise_image

REMOVED = 0.8  # the share of the noise's power that a denoiser takes from blurred data
DRIFT = 256  # a signal's level is followed over about twice this many samples
# Where the variance would reach 0, in units of the height's range below its lowest value.
DEPTHS = 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1, 3, 1e3
SAMPLE = 1 << 15  # values that choose among those


def find_variance(y: Tensor, axes: int) -> Tensor:
    """The noise's variance at each sample of ``(B, ...)``, whose last ``axes`` are blurred."""
    with warnings.catch_warnings():  # they advise options that only denoising has
        warnings.simplefilter("ignore")
        if axes == 1:
            denoised = denoise(y, axis=-1)
        else:
            whole = bridged(y.flatten(1)).view_as(y)
            channels = whole if y.ndim > 1 + axes else whole.unsqueeze(-3)
            # By default only sure noise goes, but here too low a level does the greater harm.
            results = [denoise_image(one, None, -3, noise="counts") for one in channels]
            denoised = torch.stack(results).reshape(y.shape)
    residual, height = y - denoised, denoised.flatten(1)
    squares = residual.square().flatten(1) / REMOVED
    variance = _by_height(squares, height)
    if axes == 1:
        ratio = squares / variance
        variance = variance * smoothed(ratio.nan_to_num(1, 1), DRIFT)
    return (variance * _coarseness(residual.nan_to_num(), axes)[:, None]).view_as(y).nan_to_num()


def _by_height(squares: Tensor, height: Tensor) -> Tensor:
    """The likeliest variance that is a line in the height, as that of counts is; ``(B, N)``."""
    height = height.where(height.isfinite(), height.nanmean(1, keepdim=True))
    lowest, highest = height.aminmax(dim=1, keepdim=True)
    height = ((height - lowest) / (highest - lowest)).nan_to_num()
    few = slice(None, None, height.shape[1] // SAMPLE | 1)
    depths = height.new_tensor(DEPTHS)
    shapes = height[:, None, few] + depths[:, None]
    misfits = (squares[:, None, few] / shapes).nanmean(2).log() + shapes.log().mean(2)
    shape = height + depths[misfits.argmin(1), None]
    return shape * (squares / shape).nanmean(1, keepdim=True)


def _coarseness(residual: Tensor, axes: int) -> Tensor:
    """How much more power correlated noise has at the low frequencies, which a blur passes."""
    powers = [residual.square().flatten(1).mean(1)]
    for _ in range(2):
        for axis in range(-min(axes, 2), 0):
            if residual.shape[axis] > 1:
                residual = residual.unfold(axis, 2, 2).sum(-1) / 2**0.5
        powers.append(residual.square().flatten(1).mean(1))
    return torch.stack(powers).amax(0) / powers[0]
