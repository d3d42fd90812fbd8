"""The network that finds how a signal's noise level varies along it."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..support.checks import check_count

FACTOR, SCALES = 4, 4  # each scale has a frame for every four of the last


class LevelEstimator(nn.Module):
    """The ``noise-level`` model: a U-Net along the frames, which is told a summary of the whole.

    So it can be fitted on an excerpt of a long signal, and then run on any piece of it. Features
    are ``(B, features, frames)``; ``coarse`` ones belong to the second scale.
    """

    def __init__(self, fine: int, coarse: int, width: int = 24) -> None:
        super().__init__()
        sizes = {"fine": fine, "coarse": coarse, "width": width}
        self.config: dict[str, Any] = {"kind": "noise-level"} | {
            name: check_count(size, name) for name, size in sizes.items()
        }
        self.from_fine, self.from_coarse = nn.Conv1d(fine, width, 1), nn.Conv1d(coarse, width, 1)
        self.down = nn.ModuleList(_Block(width) for _ in range(SCALES))
        self.pool = nn.ModuleList(nn.Conv1d(2 * width, width, 1) for _ in range(SCALES - 1))
        self.up = nn.ModuleList(_Block(width) for _ in range(SCALES))
        self.to_summary = nn.Linear(2 * SCALES * width + 1, 2 * width)
        self.from_summary = nn.Linear(2 * width, SCALES * width)
        self.last = nn.Conv1d(width, 1, 1)
        self.gate = nn.Sequential(
            nn.Linear(4 * width + 1, 2 * width), nn.SiLU(), nn.Linear(2 * width, 1)
        )

    def forward(
        self, fine: Tensor, coarse: Tensor, present: Tensor, summary: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """``present``, ``(B, 1, frames)``, is the share of each frame that was measured.

        Returns:
            The log level of each frame; the log odds that it serves better than a single level,
            ``(B, 1)``; and the summary, which is that of these frames unless one is given.
        """
        scales = [self.down[0](self.from_fine(fine))]
        for scale in range(1, SCALES):
            pooled = F.avg_pool1d(scales[-1], FACTOR), F.max_pool1d(scales[-1], FACTOR)
            hidden = self.pool[scale - 1](torch.cat(pooled, 1))
            if scale == 1:
                hidden = hidden + self.from_coarse(coarse)
            scales.append(self.down[scale](hidden))
        if summary is None:
            amount = present.sum(2).log1p() / 2 - 2
            moments = [_moments(hidden, present) for hidden in scales]
            summary = F.silu(self.to_summary(torch.cat([*moments, amount], 1)))

        shifts = self.from_summary(summary)[..., None].chunk(SCALES, 1)
        hidden = self.up[-1](scales[-1], shifts[-1])
        for scale in reversed(range(SCALES - 1)):
            hidden = F.interpolate(hidden, scale_factor=FACTOR, mode="linear")
            hidden = self.up[scale](hidden + scales[scale], shifts[scale])
        level = self.last(hidden)
        spread = (_moments(level, present)[:, 1:] + 0.02).log()
        odds = self.gate(torch.cat([summary, _moments(hidden, present), spread], 1))
        return level[:, 0], odds, summary


class _Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = (nn.Conv1d(width, width, 3, padding=1) for _ in range(2))

    def forward(self, hidden: Tensor, shift: Tensor | float = 0.0) -> Tensor:
        return hidden + self.second(F.silu(self.first(hidden) + shift))


def _moments(hidden: Tensor, present: Tensor) -> Tensor:
    """The mean and the deviation of each feature over the measured frames."""
    weights = F.avg_pool1d(present, present.shape[2] // hidden.shape[2])
    weights = weights / weights.sum(2, keepdim=True).clamp(min=1e-6)
    mean = (weights * hidden).sum(2, keepdim=True)
    deviation = ((weights * (hidden - mean).square()).sum(2) + 1e-5).sqrt()
    return torch.cat([mean[..., 0], deviation], 1)
