"""The derivative of a denoised signal.

Denoising leaves a faint roughness, which no picture shows and a derivative magnifies. So the
derivative is shrunk wherever, in time and in frequency, its power is a small share of that which
the removed noise would have had. A step or a peak stands above that, and stays.
"""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.geometry import extend
from ..core.smoothing import smoothed
from ..layers.weighting import weighting

WINDOW = 64  # samples
ERRATIC = 2  # samples at each end, where a spline through noise swings widely
SHARE = 0.3  # of the noise's power; at this, half of the derivative stays


def differentiate(
    result: np.ndarray,
    noisy: np.ndarray,
    errors: np.ndarray,
    times: np.ndarray,
    at: np.ndarray,
    order: int,
) -> np.ndarray:
    """That of the cubic spline through ``result``, ``(signals, N)``, at the times ``at``.

    ``noisy`` is what was denoised, with NaN gaps; its ``errors`` matter only beside one another.
    Samples at one time count by their mean.
    """
    from scipy.interpolate import CubicSpline

    knots, which, counts = np.unique(times, return_inverse=True, return_counts=True)
    if len(knots) <= order:
        raise ValueError(f"a derivative of order {order} needs {order + 1} different times or more")
    derivatives = []
    for row in range(len(result)):
        both = result[row], _even_noise(noisy[row] - result[row], errors[row])
        means = np.stack([np.bincount(which, one) / counts for one in both], 1)
        shrunk = _shrunk(*torch.from_numpy(CubicSpline(knots, means)(knots, order).T))
        derivatives.append(CubicSpline(knots, shrunk.numpy())(at))
    return np.stack(derivatives)


def _even_noise(removed: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Without gaps, and as strong as the noise of even samples that would tell as much."""
    noise, sigma = torch.from_numpy(removed)[None], torch.from_numpy(errors)[None]
    trust = weighting(sigma, noise.isfinite(), "open").trust
    return (noise.nan_to_num() * trust / smoothed(trust, WINDOW).clamp(min=0.1))[0].numpy()


def _shrunk(derivative: Tensor, noise: Tensor) -> Tensor:
    """``noise`` is the derivative of the noise. What is slower than a window stays as it is."""
    size = min(WINDOW, len(derivative) // 4 * 4)
    if size < 8:
        return derivative
    wide = torch.cat(
        [_before(derivative, size), derivative, _before(derivative.flip(0), size).flip(0)]
    )
    slow = smoothed(wide, size // 2)
    noise = extend(noise[ERRATIC:-ERRATIC], size + ERRATIC, size + ERRATIC, "open")
    window = torch.hann_window(size, dtype=wide.dtype)
    cells = torch.stft(
        torch.stack([wide - slow, noise]), size, size // 4, window=window, return_complex=True
    )

    def mean_power(values: Tensor, bins: int, frames: int) -> Tensor:
        around = bins // 2, frames // 2
        return F.avg_pool2d(values.abs().square()[None], (bins, frames), 1, around, False, False)[0]

    ratio = SHARE * mean_power(cells[1], 5, 13) / mean_power(cells[0], 5, 5)
    kept = cells[0] / (1 + ratio.nan_to_num().square())
    return (slow + torch.istft(kept, size, size // 4, window=window, length=len(wide)))[size:-size]


def _before(values: Tensor, count: int) -> Tensor:
    """``count`` samples that go before ``values``: their mirror image, but on the same slope."""
    time = torch.arange(count, dtype=values.dtype) + 0.5
    centred = time[: count // 2] - time[: count // 2].mean()
    slope = values[: count // 2] @ centred / centred.square().sum()
    return (values[:count] - 2 * slope * time).flip(0)
