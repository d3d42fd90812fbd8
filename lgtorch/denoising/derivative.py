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
END_FITS = [(size, degree) for size in (16, 32, 64, 128, 256) for degree in (1, 2, 3, 4)]
# In σ²: by how much a result differs from the truth by chance, and more for each sample.
CHANCE, ROUGHNESS = 1, 0.01
ERRATIC = 2  # samples at each end, where a spline through noise swings widely
EDGE = 0.6  # of the noise's power; where what was shrunk has this much, half of it goes back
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
        for way in (slice(None), slice(None, None, -1)):
            means[way, 0] = _with_plain_start(knots[way], *means[way].T)
        shrunk = _shrunk(*torch.from_numpy(CubicSpline(knots, means)(knots, order).T))
        derivatives.append(CubicSpline(knots, shrunk.numpy())(at))
    return np.stack(derivatives)


def _even_noise(removed: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Without gaps, and as strong as the noise of even samples that would tell as much."""
    noise, sigma = torch.from_numpy(removed)[None], torch.from_numpy(errors)[None]
    trust = weighting(sigma, noise.isfinite(), "open").trust
    return (noise.nan_to_num() * trust / smoothed(trust, WINDOW).clamp(min=0.1))[0].numpy()


def _with_plain_start(times: np.ndarray, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """``values``, which begin as the plainest polynomial that their noise cannot tell from them.

    With neighbours on one side only, the first samples are the roughest.
    """
    for size, degree in sorted(END_FITS, key=lambda fit: (fit[1] + 1) ** 3 / fit[0]):
        if size > len(values):
            continue
        fit = np.polynomial.Polynomial.fit(times[:size], values[:size], degree)(times[:size])
        change = fit - values[:size]
        if change @ change < (CHANCE + ROUGHNESS * size) * np.mean(noise[:size] ** 2):
            fading = np.cos(np.pi / 2 * np.linspace(-1, 1, size).clip(min=0)) ** 2
            return np.r_[values[:size] + fading * change, values[size:]]
    return values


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

    # A lone faint tone is likelier a chance of the noise, so a wider band has to agree.
    own = mean_power(cells[0], 5, 5).minimum(mean_power(cells[0], 17, 5))
    ratio = SHARE * mean_power(cells[1], 5, 13) / own
    kept = cells[0] / (1 + ratio.nan_to_num().square())
    taken = wide - slow - torch.istft(kept, size, size // 4, window=window, length=len(wide))
    # What a sharp edge loses lies close together, and goes back.
    ratio = EDGE * smoothed(noise.square(), size) / smoothed(taken.square(), 3)
    return (wide - taken + taken / (1 + ratio.nan_to_num().square()))[size:-size]


def _before(values: Tensor, count: int) -> Tensor:
    """``count`` samples that go before ``values``: their mirror image, but on the same slope."""
    time = torch.arange(count, dtype=values.dtype) + 0.5
    centred = time[: count // 2] - time[: count // 2].mean()
    slope = values[: count // 2] @ centred / centred.square().sum()
    return (values[:count] - 2 * slope * time).flip(0)
