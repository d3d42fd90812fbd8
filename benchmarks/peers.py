"""The denoisers that we compare with. Each classical one is tuned on the clean signal."""

import math
from collections.abc import Callable, Iterable, Iterator

import condat_tv
import numpy as np
import pottslab
import pywt
import torch
import torch.nn.functional as F
from scipy import ndimage, signal
from torch import Tensor, nn

LEVELS = 6
WAVELETS = ("haar", "db2", "sym4", "sym8")
THRESHOLDS = [("hard", k) for k in (2.5, 3, 3.5)] + [("garrote", k) for k in (1.5, 2, 2.5)]


def decibels(worse: float, better: float) -> float:
    return 10 * math.log10(worse / better)


def least_error(estimates: Iterable[np.ndarray], clean: np.ndarray) -> float:
    """The mean squared error of the best setting."""
    return min(float(np.mean((estimate - clean) ** 2)) for estimate in estimates)


def wavelets(
    noisy: np.ndarray, noise: float | np.ndarray, periodic: bool = False
) -> Iterator[np.ndarray]:
    """The stationary wavelet transform of ``(B, N)`` signals, thresholded in 24 ways.

    ``noise`` is σ, or the noise itself: each level then gets its own σ, and there are 28 ways.
    """
    length, margin = noisy.shape[1], 512
    pads = (0, 0), (margin, margin + -length % 2**LEVELS)

    def transform(values: np.ndarray, wavelet: str) -> list[np.ndarray]:
        extended = np.pad(values, pads, "wrap" if periodic else "symmetric")
        return pywt.swt(extended, wavelet, LEVELS, trim_approx=True)

    for wavelet in WAVELETS:
        coarse, *details = transform(noisy, wavelet)
        sigmas, thresholds = [noise] * LEVELS, THRESHOLDS
        if np.ndim(noise):
            sigmas = [level.std() for level in transform(noise, wavelet)[1:]]
            thresholds = [*THRESHOLDS, ("garrote", 1)]
        for mode, factor in thresholds:
            with np.errstate(divide="ignore", invalid="ignore"):
                kept = [
                    np.nan_to_num(pywt.threshold(detail, factor * sigma, mode))
                    for detail, sigma in zip(details, sigmas, strict=True)
                ]
            yield pywt.iswt([coarse, *kept], wavelet)[:, margin : margin + length]


def gates(noisy: np.ndarray, noise: np.ndarray) -> Iterator[np.ndarray]:
    """A spectral gate that knows the noise's spectrum, in 32 settings."""
    for size in (64, 256, 1024, 4096):
        if size > noisy.shape[1]:
            break
        spectra, of_noise = (
            signal.stft(values, nperseg=size, noverlap=3 * size // 4, boundary="even")[2]
            for values in (noisy, noise)
        )
        floor = np.mean(np.abs(of_noise) ** 2, -1, keepdims=True)
        for frames in (1, 5):
            power = ndimage.uniform_filter1d(np.abs(spectra) ** 2, frames)
            for factor in (1, 1.5, 2, 3):
                kept = spectra * np.maximum(0, 1 - factor * floor / power)
                yield signal.istft(kept, nperseg=size, noverlap=3 * size // 4)[1][
                    :, : noisy.shape[1]
                ]


def savitzky_golay(noisy: np.ndarray) -> Iterator[np.ndarray]:
    """Local polynomials of order 2 and 4, in 14 windows from 5 to 401 samples."""
    for window in np.geomspace(5, 401, 14).astype(int) | 1:
        for order in (2, 4):
            yield signal.savgol_filter(noisy, window, order)


def potts(noisy: np.ndarray, sigma: float, periodic: bool = False) -> Iterator[np.ndarray]:
    """The best piecewise-constant fit, at eleven prices for a jump."""
    for price in np.geomspace(3, 30, 11):
        yield _row_by_row(pottslab.min_l2_potts, noisy, price * sigma**2, periodic)


def total_variation(
    noisy: np.ndarray, sigma: float, periodic: bool = False
) -> Iterator[np.ndarray]:
    """Total variation denoising, at thirteen weights."""
    for weight in np.geomspace(0.25, 8, 13):
        yield _row_by_row(condat_tv.tv_denoise, noisy, weight * sigma, periodic)


def _row_by_row(solve: Callable, noisy: np.ndarray, setting: float, periodic: bool) -> np.ndarray:
    """These solvers have open ends, so a periodic signal gets half a turn more on each side."""
    length = noisy.shape[1]
    margin = length // 2 if periodic else 0
    rows = np.pad(noisy.astype(float), ((0, 0), (margin, margin)), "wrap")
    return np.stack([np.ravel(solve(row, setting))[margin : margin + length] for row in rows])


class CNN(nn.Module):
    """Ten dilated residual blocks of 32 channels: 42,000 parameters."""

    DILATIONS = (1, 2, 4, 8, 16) * 2

    def __init__(self) -> None:
        super().__init__()
        self.first, self.last = nn.Conv1d(2, 32, 3, padding=1), nn.Conv1d(32, 1, 1)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.Conv1d(32, 32, 3, dilation=d, padding=d), nn.ReLU(), nn.Conv1d(32, 32, 1)
            )
            for d in self.DILATIONS
        )

    def forward(
        self, y: Tensor, sigma: Tensor, *, mask: None = None, boundary: str = "open"
    ) -> Tensor:
        """``y`` is ``(B, N)`` and ``sigma`` ``(B,)``."""
        sigma = sigma[:, None].expand_as(y)
        hidden = torch.stack([(y - y.mean(1, keepdim=True)) / sigma, sigma], 1)
        for layer in (self.first, *self.blocks):
            change = _wrapped(layer, hidden) if boundary == "periodic" else layer(hidden)
            hidden = change if layer is self.first else hidden + change
        return y + sigma * self.last(hidden)[:, 0]


def _wrapped(layer: nn.Module, hidden: Tensor) -> Tensor:
    """``layer`` with circular padding in place of its zeros."""
    conv, *rest = layer if isinstance(layer, nn.Sequential) else [layer]
    hidden = F.pad(hidden, conv.padding * 2, "circular")
    return nn.Sequential(*rest)(F.conv1d(hidden, conv.weight, conv.bias, dilation=conv.dilation))
