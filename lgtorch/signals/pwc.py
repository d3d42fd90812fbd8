"""Piecewise-constant signals, and their Bayes estimator."""

import math

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.geometry import Geometry, to_rows
from ..dictionaries import heaviside
from ..support.checks import check_count
from .model import SignalModel

# The Bayes estimator takes N³ operations a signal.
LONGEST_FOR_BAYES = 2000


class PiecewiseConstant(SignalModel):
    """Flat segments at least a patch long, so each patch has at most two Heaviside atoms.

    Segment lengths are ``n + G`` with ``P(G = g) = p (1 − p)^g``, conditioned on summing to ``N``.
    The result is rotated uniformly.

    Args:
        length: ``N``.
        patch_size: ``n``.
        jump_probability: ``p``.
        deviation: the levels are independent and ``N(0, deviation²)``.

    Examples:
        >>> import lgtorch as lg
        >>> lg.signals.PiecewiseConstant(length=100).sample(3).signal.shape
        torch.Size([3, 100])
    """

    def __init__(
        self,
        *,
        length: int = 200,
        patch_size: int = 20,
        jump_probability: float = 0.1,
        deviation: float = 1.0,
    ) -> None:
        self.dictionary = heaviside(patch_size)
        self.length = check_count(length, "length", patch_size)
        if not 0 < jump_probability < 1:
            raise ValueError(f"jump_probability must lie between 0 and 1, got {jump_probability}")
        if not 0 < deviation < math.inf:
            raise ValueError(f"deviation must be positive, got {deviation}")
        self.patch_size, self.deviation = patch_size, deviation
        self._log_jump, self._log_stay = math.log(jump_probability), math.log1p(-jump_probability)

        segments = torch.arange(1, length // patch_size + 1, dtype=torch.float64)
        spare = length - patch_size * segments
        ways = (spare + segments).lgamma() - segments.lgamma() - (spare + 1).lgamma()
        odds = ways + segments * self._log_jump + spare * self._log_stay
        self._segment_odds = odds.softmax(0).numpy()

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        signals = np.empty((count, self.length))
        for signal in signals:
            segments = 1 + rng.choice(len(self._segment_odds), p=self._segment_odds)
            # Given their number, all ways to share out the spare samples are equally likely.
            shares = rng.dirichlet(np.ones(segments))
            spare = rng.multinomial(self.length - self.patch_size * segments, shares)
            levels = rng.normal(0, self.deviation, segments)
            signal[:] = np.roll(levels.repeat(self.patch_size + spare), rng.integers(self.length))
        x = torch.from_numpy(signals)
        patches = to_rows(Geometry(self.patch_size).extract(x), (count,))
        return x, patches - F.pad(patches[..., 1:], (0, 1))

    def bayes(self, y: Tensor, sigma: float | Tensor) -> Tensor:
        """The posterior mean of ``x`` given ``y = x + σ·noise``: no estimator does better.

        It sums over every segmentation of the circle. ``N`` is limited to 2,000.
        """
        if self.length > LONGEST_FOR_BAYES:
            raise ValueError(f"bayes takes up to {LONGEST_FOR_BAYES} samples, got {self.length}")
        return self._posterior_mean(y, sigma, self._bayes, max(1, 400_000 // self.length**2))

    def _bayes(self, y: Tensor, precision: Tensor) -> Tensor:
        """Tables are indexed ``[signal, first sample, number of samples]``."""
        length, shortest = self.length, self.patch_size
        first = torch.arange(length, device=y.device)[:, None]
        sizes = torch.arange(length + 1, device=y.device)
        running = F.pad(y.repeat(1, 2).cumsum(1), (1, 0))
        sums = running[:, first + sizes] - running[:, first]
        variance = (self.deviation**2 * precision)[..., None]
        level = sums * variance / (1 + sizes * variance)
        segment = (sums * level - torch.log1p(sizes * variance)) / 2
        segment += self._log_jump + (sizes - shortest).double() * self._log_stay
        segment[..., :shortest] = -math.inf

        # The log weight of all ways to fill a stretch with segments, and their mean number.
        filled, number = torch.full_like(segment, -math.inf), torch.zeros_like(segment)
        filled[..., 0] = 0
        ending = segment[:, (first - sizes) % length, sizes].flip(-1)
        for size in range(shortest, length - shortest + 1):
            cuts = size - shortest + 1
            ways = filled[..., :cuts] + ending[..., length - size :][..., :cuts].roll(-size, 1)
            best = ways.amax(-1, keepdim=True)
            odds = (ways - best).clamp_(min=-100).exp_()
            filled[..., size] = odds.sum(-1).log() + best[..., 0]
            number[..., size] = 1 + (odds * number[..., :cuts]).sum(-1) / odds.sum(-1)

        # A set of k cuts arises from k rotations, hence the factor 1 + number.
        rest = (filled + number.log1p())[:, (first + sizes) % length, length - sizes]
        posterior = (segment + rest).flatten(1).softmax(1).view_as(segment)
        covering = (posterior * level).flip(-1).cumsum(-1).flip(-1)[..., 1:]
        total = (posterior * sizes).sum((1, 2))[:, None] / length
        return covering[:, (first - sizes[:-1]) % length, sizes[:-1]].sum(-1) / total
