"""Channels of a recording that help each other. For frames, see ``StackDenoiser.along_depth``.

Turned to their principal axes, related channels put their signal into a few rows and leave the
others nearly all noise. The network's result on those rows is one more candidate for the blend,
which leaves it out where it does not help.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..core.gaps import bridged
from ..noise import NoiseEstimate, Spectrum
from ..support.execution import full_precision

# Independent noise leaves no mix of channels quieter than each. Below this share, it is not so.
QUIET = 0.6
LEAST_OWN = 0.3  # of the σ that was found in a channel
# A mix of channels has at least this share of their noise, even if they are copies of each other.
LEAST_NOISE = 0.02


class Axes(NamedTuple):
    """``there`` takes channels in units of σ to rows with independent noise of deviation 1."""

    there: Tensor
    back: Tensor


def principal_axes(estimate: Tensor, residual: Tensor, spectrum: Tensor) -> list[Axes]:
    """Those of the channels' values, and those of their slopes, from results one by one."""
    powers, turn = torch.linalg.eigh(_shared_noise(estimate + residual, residual, spectrum))
    root = turn * powers.clamp(min=LEAST_NOISE).sqrt()
    whiten, found = torch.linalg.inv(root), []
    for part in (estimate, estimate.diff()):
        axes = torch.linalg.eigh(whiten @ _covariance(part) @ whiten.T)[1]
        matrices = axes.T @ whiten, root @ axes
        found.append(Axes(*(one.to(estimate.dtype).to(estimate.device) for one in matrices)))
    return found


def own_noise(found: NoiseEstimate, part: Tensor) -> NoiseEstimate:
    """Of what passes for noise in each channel alone, the part that is not shared."""
    if found.varies.any():
        return found
    own = _without_shared(found.spectrum, part)
    return replace(found, spectrum=own, most=found.most.where(found.doubtful, own))


def _without_shared(noise: Spectrum, part: Tensor) -> Spectrum:
    """Noise that was found channel by channel, less the fast signal that they have in common.

    What the other channels predict of one is not its own noise. If that is nearly all, it may be
    a copy, and goes by the others. If many are such, as in a full ECG, the noise stands.
    """
    (count, length), live = part.shape, noise.sigma[:, 0] > 0
    if count < 2 or length < 20 * count:
        return noise
    units = bridged(part) / torch.where(live[:, None], noise.sigma, torch.inf)
    slopes = _slopes(units, noise.shape) + torch.diag(~live.cpu() + 1e-9)
    own = torch.linalg.inv(slopes).diagonal().rsqrt().clamp(max=1)
    sure = own > LEAST_OWN
    if not (sure.sum() > 0.6 * count and own[sure].median() < 0.9):
        return noise
    own = own.where(sure, own[sure].min())
    return replace(noise, sigma=noise.sigma * own[:, None].to(part.dtype).to(part.device))


def _slopes(noisy: Tensor, spectrum: Tensor) -> Tensor:
    """The covariance of the channels' differences, to which noise of σ = 1 adds 1 each."""
    gains = 2 - 2 * torch.linspace(0, torch.pi, spectrum.shape[1], device=noisy.device).cos()
    expected = noisy.shape[1] * (spectrum * gains).mean(1, keepdim=True)
    return _covariance(noisy.diff() / expected.sqrt())


def _shared_noise(noisy: Tensor, residual: Tensor, spectrum: Tensor) -> Tensor:
    """The noise's correlations. The residual's own would count lost signal, so need evidence."""
    count, length = noisy.shape
    slopes = _slopes(noisy, spectrum) + torch.diag(~residual.any(1).cpu())
    quietest = torch.linalg.eigvalsh(slopes)[0]
    # Chance alone gives the edge of the Marchenko-Pastur law.
    if quietest > QUIET * max(1 - (2 * count / length) ** 0.5, 0) ** 2:
        return torch.eye(count, dtype=torch.float64)
    noise = _covariance(residual.diff())
    sizes = noise.diagonal().sqrt().clamp(min=1e-30)
    return (noise / sizes / sizes[:, None]).fill_diagonal_(1)


def mixed(matrix: Tensor, rows: Tensor) -> Tensor:
    with full_precision(rows.device):
        return matrix.to(rows.dtype) @ rows


def _covariance(rows: Tensor) -> Tensor:
    rows = rows - rows.mean(1, keepdim=True)
    return mixed(rows, rows.T).cpu().double()
