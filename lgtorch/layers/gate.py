"""A learned spectral gate, for sounds that last longer than a patch can see."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..support.checks import check_count

DILATIONS = ((1, 2), (3, 1))  # in frequency and in time


class SpectralGate(nn.Module):
    """Judges how much of each cell of a spectrogram is noise, from the cells around it.

    The same weights serve every window. ``lg.denoise`` blends it with the network.
    """

    def __init__(self, width: int = 8) -> None:
        super().__init__()
        self.config: dict[str, Any] = {"kind": "gate", "width": check_count(width, "width")}
        self.first, self.last = nn.Conv2d(2, width, 3, padding=1), nn.Conv2d(width, 1, 1)
        self.blocks = nn.ModuleList(
            nn.Conv2d(width, width, 3, padding=step, dilation=step) for step in DILATIONS
        )

    @staticmethod
    def reach(size: int) -> int:
        """With windows of ``size``, no output depends on input further away than this."""
        return size + (2 + sum(step for _, step in DILATIONS)) * size // 4

    def forward(self, y: Tensor, size: int, noise: Tensor | float = 1.0) -> Tensor:
        """What to subtract from ``y``, ``(B, N)``, which is longer than half a window of ``size``.

        ``noise`` is the noise's power in each bin, ``(B, size/2 + 1, 1)``. A complex ``y`` has
        ``size`` bins, so that its positive and negative frequencies are told apart.
        """
        window = torch.hann_window(size, dtype=y.real.dtype, device=y.device)
        cells = torch.stft(y, size, size // 4, window=window, return_complex=True)
        removed = self.removed(cells, (noise * window.square().sum()) ** -0.5)
        return torch.istft(
            removed,
            size,
            size // 4,
            window=window,
            length=y.shape[-1],
            return_complex=y.is_complex(),
        )

    def removed(self, cells: Tensor, scale: Tensor) -> Tensor:
        """The noise in ``(B, bins, frames)``, which has power 1 once multiplied by ``scale``."""
        scaled = (cells * scale).to(torch.complex64)
        power = scaled.real.square() + scaled.imag.square()
        # A steady tone turns its phase by as much from each frame to the next.
        unit = scaled * (power + 1).rsqrt()
        turns = unit[..., 1:] * unit[..., :-1].conj_physical()
        steady = F.pad((turns[..., 1:] * turns[..., :-1].conj_physical()).real, (1, 1))
        features = torch.stack([power.clamp(max=1e8).log1p() - 0.6, steady], -1)
        hidden = self.first(features.permute(0, 3, 1, 2)).relu_()
        for block in self.blocks:
            hidden = hidden + block(hidden).relu_()
        # A cell that is louder than any in training stays as it is.
        return cells * (self.last(hidden)[:, 0].sigmoid() / (1 + power / 1000))
