"""The network of the ``noise-short`` model, which release 0.3 used on short signals."""

from typing import Any

import torch.nn.functional as F
from torch import Tensor, nn

from ..support.checks import check_count


class ShortJudge(nn.Module):
    """The ``noise-short`` model: the log of the level to remove from a short signal, ``(B, 1)``."""

    def __init__(self, features: int, width: int = 64) -> None:
        super().__init__()
        sizes = {
            "features": check_count(features, "features"),
            "width": check_count(width, "width"),
        }
        self.config: dict[str, Any] = {"kind": "noise-short"} | sizes
        self.first, self.last = nn.Linear(features, width), nn.Linear(width, 1)
        self.blocks = nn.ModuleList(nn.Linear(width, width) for _ in range(3))

    def forward(self, features: Tensor, reference: Tensor) -> Tensor:
        hidden = self.first(features)
        for block in self.blocks:
            hidden = hidden + F.silu(block(hidden))
        return reference + self.last(hidden)
