"""The denoisers that are blended with the network: STFT masks, and the network on mixed channels.

Each gives a *residual*, which is what it would take from a block. ``blend`` has the arithmetic.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from ..core.geometry import Boundary
from ..noise import Spectrum
from . import blend
from .joint import Axes, mixed, principal_axes
from .prior import Prior
from .stabilise import Block

SHORTEST_JOINT = 64  # samples


@dataclass(frozen=True)
class Blend:
    """Which candidates there are, and their weights.

    Attributes:
        length: of the whole signals.
        windows: the sizes of the STFT masks.
        joint: whether the signals are the channels of one recording.
        paired: whether each two are the parts of a complex signal, which share their masks.
        axes: the ways in which those are mixed.
        weights: ``(B, knots, candidates)``: the network, then ``windows``, then ``axes``.
        lines: the share of each frequency of the residual that is a steady tone, and is given back.
        gap_lines: the same of the network's own residual, which is drawn through gaps.
    """

    length: int
    windows: tuple[int, ...]
    joint: bool
    paired: bool
    axes: tuple[Axes, ...] = ()
    weights: Any = None
    lines: Tensor | None = None
    gap_lines: Tensor | None = None

    @classmethod
    def unweighted(cls, length: int, gates: bool, joint: bool, paired: bool) -> "Blend | None":
        """``None`` if signals of that length leave the network alone."""
        windows = tuple(blend.windows_for(length, paired)) if gates else ()
        joint = joint and length >= SHORTEST_JOINT
        return cls(length, windows, joint, paired) if windows or joint else None

    def reach(self, of_network: int) -> int:
        return blend.TAPS + (max(of_network, blend.REACH) if self.windows else of_network)

    @property
    def others(self) -> list[int | Axes]:
        return [*self.windows, *self.axes]


@dataclass(frozen=True)
class Candidates:
    """``network`` gives the plain network's residual, which the others build on."""

    network: Callable[[Block], Tensor]
    prior: Prior
    noise: Spectrum
    centre: Any
    ends: Boundary
    paired: bool

    def change(self, which: int | Axes, block: Block, first: Tensor) -> Tensor:
        """Another candidate's residual, less the network's ``first``, in units of the level.

        It is shown the network's result plus each sample's residual by its trust. So it meets no
        gaps, and noise that is as strong in each sample as in its neighbours.
        """
        y = block.values - self.centre - (1 - block.trust) * first
        if isinstance(which, int):
            removed = blend.gated(y, block.level, self.noise, which, self.ends, self.paired)
        else:
            removed = self._joint(which, y, block.level)
        return (removed - block.trust * first) * _inverse(block.level)

    def _joint(self, axes: Axes, y: Tensor, level: Tensor) -> Tensor:
        noise, shares, sigma = self.noise, axes.there.square(), self.noise.sigma
        shares = shares / shares.sum(1, keepdim=True)
        if noise.coloured.any():
            noise = Spectrum(sigma, mixed(shares, noise.shape))
        rows = mixed(axes.there, y * _inverse(sigma))
        levels = mixed(shares, (level * _inverse(sigma)).square()).sqrt()
        return sigma * mixed(axes.back, self.prior.residual(rows, None, levels, noise, self.ends))


def fit_blend(fitted: Blend, candidates: Candidates, block: Block) -> tuple[Blend, Tensor]:
    """With its weights, and the lines to give back; and the blended residual of ``block``."""
    first, noise, unit = candidates.network(block), candidates.noise, block.to_units
    signs = blend.signs_for(block.values, fitted.joint)
    if fitted.joint:
        estimate = (block.values - first) * _inverse(noise.sigma)
        fitted = replace(fitted, axes=tuple(principal_axes(estimate, first * unit, noise.shape)))
        signs = mixed(fitted.axes[0].back, signs)
    probe = noise.colour(signs) * block.observed
    nudged = replace(block, values=block.values + blend.NUDGE * block.sigma * probe)

    def residuals(block: Block, first: Tensor) -> tuple[list[Tensor], Tensor]:
        changes = [candidates.change(one, block, first) for one in fitted.others]
        whole = [first, *(first + block.level * change for change in changes)]
        return changes, torch.stack(whole, 1) * unit[:, None]

    changes, plain = residuals(block, first)
    other = residuals(nudged, candidates.network(nudged))[1]
    weights = blend.best_weights(plain, other, probe, noise, fitted.joint, fitted.length)
    fitted = replace(fitted, weights=weights)
    if fitted.windows:
        fitted = replace(fitted, gap_lines=blend.line_gains(first * unit, noise))
    residual = _weighted(fitted, block, first, changes.__getitem__, candidates.ends)
    if fitted.windows:
        fitted = replace(fitted, lines=blend.line_gains(residual * unit, noise))
    return fitted, _without_lines(fitted, block, residual, candidates.ends)


def blended(fitted: Blend, candidates: Candidates, block: Block) -> Tensor:
    """The residual of ``block``. A candidate without weight is not run."""
    first = candidates.network(block)

    def change(index: int) -> Tensor:
        return candidates.change(fitted.others[index], block, first)

    residual = _weighted(fitted, block, first, change, candidates.ends)
    return _without_lines(fitted, block, residual, candidates.ends)


def _weighted(
    fitted: Blend, block: Block, first: Tensor, change: Callable[[int], Tensor], ends: Boundary
) -> Tensor:
    residual, weights = first, fitted.weights.permute(2, 0, 1)[1:]
    if fitted.gap_lines is not None and block.mask is not None:
        # No other candidate sees into gaps, so the tones that it takes are drawn through them.
        residual = first - _tones(first, fitted.gap_lines, block, ends) * ~block.observed
    if not (used := [index for index, gains in enumerate(weights) if gains.any()]):
        return residual
    changes = torch.stack([change(index) for index in used])
    gains = torch.stack([weights[index] for index in used])
    return residual + block.level * blend.weighted(changes, gains, ends) * (block.sigma > 0)


def _without_lines(fitted: Blend, block: Block, residual: Tensor, ends: Boundary) -> Tensor:
    if fitted.lines is None or not fitted.lines.any():
        return residual
    return residual - _tones(residual, fitted.lines, block, ends) * block.observed * (
        block.sigma > 0
    )


def _tones(residual: Tensor, gains: Tensor, block: Block, ends: Boundary) -> Tensor:
    in_units = residual * block.trust * _inverse(block.level)
    return block.level * blend.filtered(in_units[None], gains, ends)


def _inverse(sigma: Tensor) -> Tensor:
    """0 where there is no noise."""
    return 1 / sigma.where(sigma > 0, torch.inf)
