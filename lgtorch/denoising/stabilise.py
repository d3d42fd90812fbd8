"""Signals as the denoisers want them: after Anscombe's transform, and without a steep trend."""

from dataclasses import dataclass, fields, replace

import torch
from torch import Tensor

from ..core.gaps import bridged
from ..core.geometry import Boundary, extend
from ..core.smoothing import smoothed
from ..layers.weighting import weighting
from ..noise import NoiseEstimate, counts, level, rounding
from ..noise.white import steep_slope

# Gaps are counted over about this many samples, and leave at least this share of them.
AROUND, SPARSEST = 32, 0.15


@dataclass(frozen=True)
class Block:
    """Stabilised samples, ``(B, N)``. What is the same all along a signal may be ``(B, 1)``.

    Attributes:
        values: with lines across their gaps.
        observed: ``False`` in gaps.
        sigma: the noise's deviation at each sample.
        level: that of even samples without gaps which would tell as much as those about each.
        trust: ``level²/sigma²``, and 0 in gaps.
    """

    values: Tensor
    observed: Tensor
    sigma: Tensor
    level: Tensor
    trust: Tensor

    @property
    def mask(self) -> Tensor | None:
        return None if self.observed.all() else self.observed

    @property
    def to_units(self) -> Tensor:
        """The factor that gives each sample's noise a deviation of 1; 0 in gaps."""
        return self.observed / self.sigma.where(self.sigma > 0, torch.inf)

    @staticmethod
    def joined(blocks: list["Block"], offsets: bool) -> "Block":
        """End to end. With ``offsets``, each is moved to begin where the last one ends."""
        for index in range(1, len(blocks) if offsets else 0):
            values, end = blocks[index].values, blocks[index - 1].values[:, -1:]
            blocks[index] = replace(blocks[index], values=values + end - values[:, :1])
        parts = (
            [getattr(block, field.name).expand_as(block.values) for block in blocks]
            for field in fields(Block)
        )
        return Block(*(torch.cat(part, 1) for part in parts))


@dataclass(frozen=True)
class Transform:
    """The way from signals to a ``Block``, and back.

    Attributes:
        noise: as it was estimated.
        strength: a factor on its deviation.
        slope: ``(B, 1)``, of a trend that is 0 at sample ``middle``.
    """

    noise: NoiseEstimate
    strength: float
    slope: Tensor | None = None
    middle: float = 0

    @classmethod
    def with_trend(
        cls, noise: NoiseEstimate, strength: float, part: Tensor, length: int
    ) -> "Transform":
        """For signals of ``length``, given their excerpt."""
        slope = steep_slope(counts.to_anscombe(part, noise.counts))
        return cls(noise, strength, slope if slope.any() else None, (length - 1) / 2)

    @property
    def reach(self) -> int:
        of_counts = counts.REACH if self.noise.counts.found.any() else 0
        of_stairs = rounding.REACH if self.noise.step.any() else 0
        return (
            2 * AROUND
            + of_counts
            + of_stairs
            + (level.REACH if self.noise.drift.found.any() else 0)
        )

    def flattened(self, y: Tensor, start: int) -> Tensor:
        """``y`` begins at sample ``start``, and keeps its NaN gaps."""
        return counts.to_anscombe(y, self.noise.counts) - self._trend(y, start)

    def forward(
        self, y: Tensor, start: int, boundary: Boundary, errors: Tensor | None = None
    ) -> Block:
        """``errors`` are those that were stated, ``(B, 1)`` or ``(B, N)``; NaN where none was."""
        observed, noise = y.isfinite(), self.noise
        values, trust = bridged(self.flattened(y, start)), observed.to(y.dtype)
        sigma = self.strength * noise.sigma * self._drift(y, boundary)
        if noise.step.any():
            stairs = self.strength * rounding.staircase_level(y, noise.step)
            sigma = sigma.maximum(stairs / noise.spectrum.plateau.sqrt())
        local = usual = sigma
        if errors is not None:
            errors = (errors / noise.bars.typical).nan_to_num(1, 1)
            sigma = local = sigma * errors
        if errors is not None and errors.shape[1] > 1:
            weights = weighting(errors.float(), observed, boundary)
            local, trust = usual * weights.typical * weights.precision.rsqrt(), weights.trust.to(y)
            sigma = sigma.where(observed, local)
        if not observed.all():
            density = smoothed(observed.to(y.dtype), AROUND, boundary).clamp(min=SPARSEST)
            local, trust = local / density.sqrt(), trust / density
        return Block(values, observed, sigma, local, trust)

    def inverse(self, y: Tensor, start: int, block: Block, residual: Tensor) -> Tensor:
        """``y`` less the noise that ``residual`` is of its ``block``."""
        whole, found = block.values + self._trend(y, start), self.noise.counts.found
        result = torch.where(block.observed, y, whole) - residual
        if not found.any():
            return result
        as_counts = counts.from_anscombe(whole - residual, y, self.noise.counts)
        changed = found & ((residual != 0).any(1, keepdim=True) | ~block.observed)
        return torch.where(changed, as_counts, result)

    def _trend(self, like: Tensor, start: int) -> Tensor | float:
        if self.slope is None:
            return 0.0
        time = torch.arange(like.shape[1], dtype=like.dtype, device=like.device)
        return self.slope * (time + (start - self.middle))

    def _drift(self, y: Tensor, boundary: Boundary) -> Tensor | float:
        if not self.noise.drift.found.any():
            return 1.0
        margin = level.REACH if boundary == "periodic" else 0
        wide = self.noise.drift.level_in(extend(y, margin, margin, boundary))
        return wide[:, margin : margin + y.shape[1]]
