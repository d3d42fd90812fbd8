"""The plan: all that is global about denoising some signals, fitted once; and applying it.

Arrays, files, Dask and ``Stream`` differ only in where their blocks come from.
"""

from dataclasses import dataclass, replace

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.gaps import interpolate_gaps
from ..core.geometry import Boundary
from ..noise import NoiseEstimate
from .candidates import Blend, Candidates, blended, fit_blend
from .prediction import Predictor, correction, fit_predictors, validated
from .prior import Prior
from .settings import Settings
from .stabilise import Block, Transform

HELD_OUT = 6  # one sample in so many
LEFT = 0.2  # σ; about so much noise is left in the network's estimate
NEARBY = 64  # samples; one that is beyond the excerpt's range widens it for so many to either side


@dataclass(frozen=True)
class Plan:
    """For a group of signals. It holds no network and no samples, and can be pickled.

    Attributes:
        transform: the noise, and the way to samples in which it is even.
        lowest, highest: ``(B, 1)``, the range of the signals.
        centre: ``(B, 1)``, their mean after the transform.
        predictors: for each signal, what fills its gaps beside the network.
        blend: how other denoisers join the network; or ``None``.
        bounded: whether results stay within that range, which would put kinks in a derivative.
    """

    transform: Transform
    lowest: Tensor
    highest: Tensor
    centre: Tensor | None = None
    predictors: tuple[tuple[Predictor, ...], ...] = ()
    blend: Blend | None = None
    bounded: bool = True

    @property
    def noise(self) -> NoiseEstimate:
        return self.transform.noise

    @property
    def has_dense_gaps(self) -> bool:
        return any(map(_are_for_dense_gaps, self.predictors))

    def reach(self, prior: Prior) -> int:
        """No result depends on samples further away."""
        own = prior.reach + 1
        return self.transform.reach + (self.blend.reach(own) if self.blend else own)


def first_plan(
    part: Tensor, length: int, noise: NoiseEstimate, prior: Prior, settings: Settings
) -> Plan:
    """For signals of ``length``, given their excerpt. Its blend has no weights yet."""
    net, transform = prior.net, Transform(noise, settings.strength)
    if net.passthrough and settings.boundary == "open" and not prior.scales_itself:
        transform = Transform.with_trend(noise, settings.strength, part, length)
    flat = transform.flattened(part, 0)
    predictors: list[tuple[Predictor, ...]] = []
    if net.config.get("residual") and prior.takes_sigma:
        predictors = _predictors(flat, length, noise, settings.strength)
    told = settings.sigma is not None and settings.errors is None
    gates = prior.takes_sigma and (not told or settings.paired or settings.derivative > 0)
    blend = Blend.unweighted(length, gates, settings.joint and len(part) > 1, settings.paired)
    lowest, highest = part.nan_to_num(torch.inf).amin(1), part.nan_to_num(-torch.inf).amax(1)
    centre = flat.nanmean(1, keepdim=True)
    ends = lowest[:, None], highest[:, None]
    return Plan(transform, *ends, centre, tuple(predictors), blend, not settings.derivative)


def _predictors(
    flat: Tensor, length: int, noise: NoiseEstimate, strength: float
) -> list[tuple[Predictor, ...]]:
    """A signal that is longer than its excerpt may have gaps that were not seen."""
    needed = flat.isnan().any(1) | (flat.shape[1] != length)
    floors = strength * noise.sigma * noise.spectrum.plateau.sqrt() * noise.spectrum.coloured
    return [
        fit_predictors(flat[row], float(floors[row])) if wanted else ()
        for row, wanted in enumerate(needed.tolist())
    ]


def _are_for_dense_gaps(predictors: tuple[Predictor, ...]) -> bool:
    return any(one.share is not None for one in predictors)


def with_shares(plan: Plan, prior: Prior, block: Block, ends: Boundary) -> Plan:
    """The plan with its predictors for dense gaps validated on ``block``."""
    if not plan.has_dense_gaps:
        return plan
    held_out = block.observed & (block.observed.cumsum(1) % HELD_OUT == HELD_OUT // 2)
    mask, hidden = block.observed & ~held_out, block.values.where(held_out, torch.nan)
    values = interpolate_gaps(block.values, mask)
    estimate = values - prior.residual(values, mask, block.sigma, plan.noise.spectrum, ends)
    floors = (LEFT * plan.noise.sigma[:, 0]).tolist()
    predictors = (
        validated(estimate[row], ~mask[row], hidden[row], floors[row])
        if _are_for_dense_gaps(own)
        else own
        for row, own in enumerate(plan.predictors)
    )
    return replace(plan, predictors=tuple(predictors))


def with_weights(plan: Plan, prior: Prior, block: Block, ends: Boundary) -> tuple[Plan, Tensor]:
    """The plan with its blend fitted on ``block``; and the residual that it leaves there."""
    assert plan.blend is not None
    blend, residual = fit_blend(plan.blend, _candidates(plan, prior, ends), block)
    return replace(plan, blend=blend), residual


def apply(
    plan: Plan, prior: Prior, y: Tensor, start: int, ends: Boundary, errors: Tensor | None = None
) -> Tensor:
    """The denoised ``y``, ``(B, N)`` with NaN gaps, which begins at sample ``start``."""
    block, candidates = (
        plan.transform.forward(y, start, ends, errors),
        _candidates(plan, prior, ends),
    )
    residual = blended(plan.blend, candidates, block) if plan.blend else candidates.network(block)
    return restored(plan, prior, y, start, block, residual)


def restored(
    plan: Plan, prior: Prior, y: Tensor, start: int, block: Block, residual: Tensor
) -> Tensor:
    """In the units of ``y``, and within its range; but for gaps and a baseline that was removed."""
    result = plan.transform.inverse(y, start, block, residual)
    if prior.takes_sigma:  # resampling would move even those that have no noise
        result = result.where((block.sigma > 0) | ~block.observed, y)
    if not plan.bounded or prior.net.is_exact or prior.net.usage.drift:
        return result
    lowest, highest = plan.lowest, plan.highest
    if ((y < lowest) | (y > highest)).any():
        lowest, highest = lowest.minimum(-_nearby_peak(-y)), highest.maximum(_nearby_peak(y))
    return result.clamp(lowest, highest).where(block.observed | plan.noise.counts.found, result)


def _nearby_peak(y: Tensor) -> Tensor:
    return F.max_pool1d(y.nan_to_num(-torch.inf)[:, None], 2 * NEARBY + 1, 1, NEARBY)[:, 0]


def _candidates(plan: Plan, prior: Prior, ends: Boundary) -> Candidates:
    def network(block: Block) -> Tensor:
        """The network's residual, and in gaps the predictors'."""
        mask, spectrum = block.mask, plan.noise.spectrum
        residual = prior.residual(block.values, mask, block.sigma, spectrum, ends)
        for row, own in enumerate(plan.predictors if mask is not None else ()):
            if own and (gaps := ~block.observed[row]).any():
                sigma = (block.sigma[row] * spectrum.plateau[row].sqrt()).expand_as(gaps)
                estimate = block.values[row] - residual[row]
                residual[row] -= sum(correction(estimate, gaps, one, sigma) for one in own)
        return residual

    return Candidates(
        network,
        prior,
        plan.noise.spectrum,
        plan.centre,
        ends,
        bool(plan.blend and plan.blend.paired),
    )
