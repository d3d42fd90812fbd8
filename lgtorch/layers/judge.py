"""The network that tells an image's noise from the features of its cells."""

from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..support.checks import check_count

HEADS = 4


class Verdict(NamedTuple):
    """For each image, ``(B,)``. The noise's variance at a value ``x`` is a factor times

        max(variance + growth · slope · (x − height), variance / 3)

    ``log_factors``, ``(B, 3)``, are those of the least that the noise can well be, the likeliest,
    and the most. ``coarseness`` is the logarithm of its level over its deviation, and ``colours``
    the log odds that three channels are the colours of one picture.
    """

    variance: Tensor
    height: Tensor
    slope: Tensor
    growth: Tensor
    log_factors: Tensor
    coarseness: Tensor
    colours: Tensor


class ImageJudge(nn.Module):
    """Each cell proposes the noise's power, and two weighted means of those give a line.

    One mean learns to trust dark cells and the other bright ones. ``lg.denoise_image`` runs it.
    """

    def __init__(self, features: int, width: int = 48, layers: int = 3) -> None:
        super().__init__()
        sizes = {"features": features, "width": width, "layers": layers}
        self.config: dict[str, Any] = {"kind": "judge"} | {
            name: check_count(size, name) for name, size in sizes.items()
        }
        self.first = nn.Linear(features, width)
        self.blocks = nn.ModuleList(_Block(width) for _ in range(layers))
        self.each, self.summary = nn.Linear(width, 3), _Summary(width, 2 * width)
        self.last = nn.Linear(2 * width, 6)

    def forward(self, features: Tensor, power: Tensor, height: Tensor, live: Tensor) -> Verdict:
        """``features`` are ``(B, rows, columns, F)``, and the rest ``(B, rows, columns)``."""
        hidden, barred = self.first(features), torch.where(live, 0.0, -1e4).flatten(1)[..., None]
        for block in self.blocks:
            hidden = hidden + block(hidden, barred)
        hidden = hidden.flatten(1, 2)
        change, trust = self.each(hidden).split([1, 2], -1)
        power, height = power.flatten(1)[..., None], height.flatten(1)[..., None]
        lean = (height - height.mean(1, keepdim=True)).asinh()
        lean = torch.cat([-lean, lean], -1)
        weights = (trust + barred + lean / 2 - power / 2).log_softmax(1)
        dark, bright = (weights + power + change).logsumexp(1).clamp(-30, 40).exp().unbind(-1)
        low, high = (weights.exp() * height).sum(1).unbind(-1)
        slope = (bright - dark).clamp(min=0) / ((high - low).clamp(min=0) + 0.1)
        growth, level, below, above, coarseness, colours = self.last(
            F.silu(self.summary(hidden, barred))
        ).unbind(-1)
        # The likeliest may fall to nothing in a clean image, while the most stays.
        likeliest = 2 * F.logsigmoid(3 * level + 2)
        factors = [likeliest - F.softplus(3 * below - 1), likeliest, F.softplus(3 * above - 1)]
        growth = (2 * growth).sigmoid()
        return Verdict(dark, low, slope, growth, torch.stack(factors, -1), coarseness, 3 * colours)


class _Summary(nn.Module):
    """The image as a whole: a few learned weightings of its live cells, and their plain mean."""

    def __init__(self, width: int, size: int) -> None:
        super().__init__()
        self.trust, self.out = nn.Linear(width, HEADS), nn.Linear((HEADS + 1) * width, size)

    def forward(self, hidden: Tensor, barred: Tensor) -> Tensor:
        weights = (F.pad(self.trust(hidden), (0, 1)) + barred).softmax(1)
        return self.out((weights.mT @ hidden).flatten(1))


class _Block(nn.Module):
    """Mixes each cell with the mean of its neighbours, and with the whole image."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.own, self.near = nn.Linear(width, width), nn.Linear(width, width, bias=False)
        self.whole, self.out = _Summary(width, width), nn.Linear(width, width)

    def forward(self, hidden: Tensor, barred: Tensor) -> Tensor:
        near = F.avg_pool2d(hidden.movedim(-1, 1), 3, 1, 1, count_include_pad=False).movedim(1, -1)
        whole = self.whole(hidden.flatten(1, 2), barred)[:, None, None]
        return self.out(F.silu(self.own(hidden) + self.near(near) + whole))
