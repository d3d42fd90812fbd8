"""The derivative of a denoised signal.

Denoising leaves a faint roughness, which no picture shows and a derivative magnifies. So the
derivative is shrunk wherever, in time and in frequency, its power is a small share of that which
the removed noise would have had. A step or a peak stands above that, and stays.
"""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.smoothing import smoothed
from ..layers.weighting import weighting

WINDOW = 64  # samples
SHARE = 0.2  # of the noise's power; at this, half of the derivative stays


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
        shrunk = _shrunk(torch.from_numpy(CubicSpline(knots, means)(knots, order).T))
        derivatives.append(CubicSpline(knots, shrunk.numpy())(at))
    return np.stack(derivatives)


def _even_noise(removed: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Without gaps, and as strong as the noise of even samples that would tell as much."""
    noise, sigma = torch.from_numpy(removed)[None], torch.from_numpy(errors)[None]
    trust = weighting(sigma, noise.isfinite(), "open").trust
    return (noise.nan_to_num() * trust / smoothed(trust, WINDOW).clamp(min=0.1))[0].numpy()


def _shrunk(both: Tensor) -> Tensor:
    """``both`` has the derivative of the result and that of the noise, as ``(2, N)``."""
    size = min(WINDOW, both.shape[1] // 4 * 4)
    if size < 8:
        return both[0]
    window, half = torch.hann_window(size, dtype=both.dtype), size // 2
    wide = torch.cat([_before(both, half), both, _before(both.flip(1), half).flip(1)], 1)
    cells = torch.stft(wide, size, size // 4, window=window, return_complex=True)

    def mean_power(values: Tensor, around: tuple[int, int]) -> Tensor:
        sides = tuple(2 * half + 1 for half in around)
        return F.avg_pool2d(values.abs().square()[None], sides, 1, around, False, False)[0]

    own, noise = mean_power(cells[0], (1, 2)), SHARE * mean_power(cells[1], (1, 6))
    kept = cells[0] * (own / (own + noise)).nan_to_num(1)
    return torch.istft(kept, size, size // 4, window=window, length=wide.shape[1])[half:-half]


def _before(rows: Tensor, count: int) -> Tensor:
    """``count`` samples that go before ``rows``: their mirror image, but on the same slope."""
    time = torch.arange(count, dtype=rows.dtype) + 0.5
    centred = time - time.mean()
    slope = rows[:, :count] @ centred / centred.square().sum()
    return (rows[:, :count] - 2 * slope[:, None] * time).flip(1)
