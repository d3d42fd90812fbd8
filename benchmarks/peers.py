"""The denoisers that we compare with. Each classical one is tuned on the clean signal."""

from collections.abc import Callable, Iterable, Iterator

import condat_tv
import numpy as np
import pottslab
import pywt
import torch
import torch.nn.functional as F
from torch import Tensor, nn

LEVELS = 6
WAVELETS = ("haar", "db2", "sym4", "sym8")
THRESHOLDS = [("hard", k) for k in (2.5, 3, 3.5)] + [("garrote", k) for k in (1.5, 2, 2.5)]


def least_error(estimates: Iterable[np.ndarray], clean: np.ndarray) -> float:
    """The mean squared error of the best setting."""
    return min(float(np.mean((estimate - clean) ** 2)) for estimate in estimates)


def wavelets(noisy: np.ndarray, sigma: float, periodic: bool = False) -> Iterator[np.ndarray]:
    """The stationary wavelet transform of ``(B, N)`` signals, thresholded in 24 ways."""
    length, margin = noisy.shape[1], 512
    pads = (0, 0), (margin, margin + -length % 2**LEVELS)
    extended = np.pad(noisy, pads, "wrap" if periodic else "symmetric")
    for wavelet in WAVELETS:
        coarse, *details = pywt.swt(extended, wavelet, LEVELS, trim_approx=True)
        for mode, factor in THRESHOLDS:
            with np.errstate(divide="ignore", invalid="ignore"):
                kept = [np.nan_to_num(pywt.threshold(d, factor * sigma, mode)) for d in details]
            yield pywt.iswt([coarse, *kept], wavelet)[:, margin : margin + length]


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
