"""A noise level for each sample, as the layers take it: a smooth precision, and a trust in each.

With ``w = 1/σ²``, the *precision* is the mean of ``w`` about a sample, and scales the thresholds.
The *trust* is the sample's own ``w`` over that, and weighs it in the data term. An even σ gives 1
for both, and so the result of a single number.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.gaps import interpolate_gaps
from ..core.geometry import Boundary, extend
from ..core.smoothing import taper

HALF = 12  # samples to either side that are a sample's neighbours
REACH = 4 * HALF
# The layers trust no sample more than this. One that deserves more is moved that much less.
MOST_TRUST = 4.0
# A lone exact sample says nothing of its neighbours: its ``w`` counts as at most this times theirs.
MOST_ABOVE_NEIGHBOURS = 25.0
WIDEST = 1e6  # σ is kept within this factor of its typical value, so that float32 holds ``w``
SIGNIFICANT = 4.0  # standard errors
FROM_NOISE = 2.5  # σ²; noise alone may take a sample this far from the mean of its neighbours


class Weighting(NamedTuple):
    """Of ``(B, N)`` signals.

    Attributes:
        typical: ``(B, 1)``, the geometric mean of σ; the unit of ``precision``.
        precision: the mean of ``w`` about each sample.
        trust: 0 in gaps.
        freedom: the share of the layers' correction that a sample takes; 0 where σ is 0.
    """

    typical: Tensor
    precision: Tensor
    trust: Tensor
    freedom: Tensor


def weighting(sigma: Tensor, observed: Tensor, boundary: Boundary) -> Weighting:
    """``sigma`` is ``(B, N)``, and may hold anything where a sample is not ``observed``."""
    noisy = observed & (sigma > 0)
    count, logarithm = noisy.sum(1, keepdim=True), sigma.where(noisy, 1).log()
    mean = logarithm.sum(1, keepdim=True) / count.clamp(min=1)
    weights = (2 * (mean - logarithm)).exp().clamp(WIDEST**-2, WIDEST**2) * noisy

    largest = F.max_pool1d(_padded(weights, boundary)[:, None], HALF, 1)[:, 0]
    beside = torch.maximum(largest[:, : -HALF - 1], largest[:, HALF + 1 :])
    capped = weights.minimum(MOST_ABOVE_NEIGHBOURS * beside.where(beside > 0, weights))
    capped = interpolate_gaps(capped, noisy).where(count > 0, 1)
    sums = _convolved(capped, torch.ones_like(capped), taper(2 * HALF + 1, capped), boundary)
    precision = sums[0] / sums[1]

    deserved = weights / precision
    exact = observed & ~noisy
    trust = deserved.clamp(max=MOST_TRUST).masked_fill(exact, 1)
    freedom = (MOST_TRUST / deserved.clamp(min=MOST_TRUST)).masked_fill(exact, 0)
    return Weighting(mean.exp() * (count > 0), precision, trust, freedom)


def first_guess(y: Tensor, weights: Weighting, boundary: Boundary) -> Tensor:
    """Each weak sample, drawn towards its neighbours until it is no noisier than they are.

    It moves less where the signal is so rough that neighbours foretell each other badly. ``y`` is
    in units of the typical σ. Gaps are joined by lines.
    """
    own = weights.trust * weights.precision
    distances = torch.arange(-HALF, HALF + 1, dtype=y.dtype, device=y.device).abs()
    total, weight = _convolved(
        own * y, own, (distances > 0) / distances.clamp(min=1) ** 3, boundary
    )
    change = (total - weight * y) / weight.clamp(min=WIDEST**-3)
    total, weight = _convolved(own * change.square(), own, taper(2 * HALF + 1, y), boundary)
    roughness = total / weight.clamp(min=WIDEST**-3) - FROM_NOISE / weights.precision
    weakness = 1 - weights.trust.clamp(WIDEST**-4, 1).sqrt()
    # Weak samples that all lie to one side are a peak, as where the errors grow with the signal.
    together = F.avg_pool1d(
        _padded(change * own.clamp(min=WIDEST**-4).sqrt(), boundary)[:, None], 3, 1
    )
    surprise = (3 * together[:, 0, HALF - 1 : 1 - HALF].square() - SIGNIFICANT**2).clamp(0, WIDEST)
    guess = y + weakness * change / (1 + roughness.clamp(min=0) * own + surprise)
    return interpolate_gaps(guess, weights.trust > 0)


def _padded(values: Tensor, boundary: Boundary) -> Tensor:
    if boundary == "open":
        return F.pad(values, (HALF, HALF))
    return extend(values, HALF, HALF, boundary)


def _convolved(first: Tensor, second: Tensor, taps: Tensor, boundary: Boundary) -> Tensor:
    """Both through the same ``taps``, as ``(2, B, N)``. On a CPU ``conv1d`` is ten times slower."""
    both = _padded(torch.stack([first, second]), boundary)
    total = both[..., 2 * HALF :] * taps[-1]
    for shift in range(2 * HALF):
        total.addcmul_(both[..., shift : shift - 2 * HALF], taps[shift])
    return total
