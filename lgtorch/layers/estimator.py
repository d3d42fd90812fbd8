"""The networks that tell a signal's noise from its band features."""

from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..compat.short import ShortJudge as ShortJudge  # where its pickles look for it
from ..support.checks import check_count


class NoiseEstimator(nn.Module):
    """Each band proposes the noise's power, and then takes a mean of the proposals that it trusts.

    So a band that the signal fills can borrow from others. This is the ``noise`` model.
    """

    kind = "noise"

    def __init__(self, bands: int, features: int, width: int = 48, layers: int = 5) -> None:
        super().__init__()
        sizes = {"bands": bands, "features": features, "width": width, "layers": layers}
        self.config: dict[str, Any] = {"kind": self.kind} | {
            name: check_count(size, name) for name, size in sizes.items()
        }
        self.first = nn.Linear(features, width)
        self.place = nn.Parameter(0.1 * torch.randn(bands, width))
        self.blocks = nn.ModuleList(_Block(width, 3 ** (index % 3)) for index in range(layers))
        self.last, self.spread = nn.Linear(width, 2 + 16), nn.Linear(width, 1)
        self.pick = nn.Linear(width, features)
        index = torch.arange(bands)
        self.nearness = nn.Parameter(-0.5 * (index - index[:, None]).abs())

    def forward(self, features: Tensor, reference: Tensor) -> Any:
        """The noise's log power ``(B, bands)``, and the deviation of its log level over time."""
        hidden = self._hidden(features)
        return self._power(hidden, features, reference), self.spread(hidden.mean(1))[:, 0]

    def _hidden(self, features: Tensor) -> Tensor:
        hidden = self.first(features) + self.place
        for block in self.blocks:
            hidden = hidden + block(hidden)
        return hidden

    def _power(self, hidden: Tensor, features: Tensor, reference: Tensor) -> Tensor:
        proposal, change, asks, offers = self.last(hidden).split([1, 1, 8, 8], -1)
        # The features are log powers over 3, and one of them is often the answer as it stands.
        proposal = proposal + 3 * (self.pick(hidden).softmax(-1) * features).sum(-1, keepdim=True)
        trust = (asks @ offers.mT + self.nearness).softmax(-1)
        return (trust @ (reference[..., None] + proposal) + change)[..., 0]


class Evidence(NamedTuple):
    """Log odds, ``(B, 1)`` each, or in training the chances that they should stand for."""

    too_high: Tensor  # that the ``noise`` model's spectrum is far above the instrument's noise
    too_low: Tensor  # or far below it
    floor_too_high: Tensor  # that ``white_level`` is far above it
    lookalike: Tensor  # that a part of the signal looks like noise
    white: Tensor  # that the noise is white, and little else looks like noise


class NoiseJudge(NoiseEstimator):
    """The ``noise-judge`` model. Its spectrum is that of the instrument's noise alone."""

    kind = "noise-judge"

    def __init__(self, bands: int, features: int, width: int = 40, layers: int = 4) -> None:
        super().__init__(bands, features, width, layers)
        del self.spread
        self.evidence = nn.Sequential(
            nn.Linear(2 * width, 2 * width), nn.SiLU(), nn.Linear(2 * width, len(Evidence._fields))
        )

    def forward(self, features: Tensor, reference: Tensor) -> tuple[Tensor, Evidence]:
        hidden = self._hidden(features)
        odds = self.evidence(torch.cat([hidden.mean(1), hidden.amax(1)], -1))
        return self._power(hidden, features, reference), Evidence(*odds.split(1, 1))


class _Block(nn.Module):
    """Mixes each band with two neighbours, and with the mean and the largest of all."""

    def __init__(self, width: int, hop: int) -> None:
        super().__init__()
        self.hop = hop
        self.near, self.all = nn.Linear(3 * width, width), nn.Linear(2 * width, width, bias=False)
        self.out = nn.Linear(width, width)

    def forward(self, hidden: Tensor) -> Tensor:
        padded = F.pad(hidden, (0, 0, self.hop, self.hop))
        near = torch.cat([padded[:, : -2 * self.hop], hidden, padded[:, 2 * self.hop :]], -1)
        overall = self.all(torch.cat([hidden.mean(1), hidden.amax(1)], -1))
        return self.out(F.silu(self.near(near) + overall[:, None]))
