"""Stein's unbiased estimate of a denoiser's error, which needs no clean signal."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ..denoising import Settings
from ..denoising.blend import NUDGE
from ..denoising.steady import Steadier
from ..noise import Profile
from ..support.samples import Samples, excerpt, read


def sure(
    net: Callable[..., Tensor],
    y: Tensor,
    sigma: Tensor,
    probe: Tensor,
    mask: Tensor | None = None,
    spectrum: Tensor | None = None,
) -> Tensor:
    """An estimate of ``mean((f(y) − x)²)/σ²`` for each signal, over its observed samples.

    It is ``‖f(y) − y‖²/σ² − N + 2 div f``, over ``N``. The divergence comes from the response to
    one random ``probe`` of ±1 (Monte Carlo SURE; Ramani, Blu and Unser, 2008).

    Args:
        net: called as ``net(y, sigma, mask=, boundary="open")``.
        y: ``(B, N)``.
        sigma: ``(B,)``.
        probe: ``(B, N)``. For coloured noise, it has that noise's spectrum.
        mask: ``(B, N)``, ``False`` in gaps.
        spectrum: ``(B, F)``, handed to ``net`` if it is given.
    """
    scale = sigma[:, None]
    both = torch.cat([y, y + NUDGE * scale * probe])
    masks = None if mask is None else mask.repeat(2, 1)
    colour = {} if spectrum is None else {"spectrum": spectrum.repeat(2, 1)}
    plain, nudged = net(both, sigma.repeat(2), mask=masks, boundary="open", **colour).chunk(2)
    response = (nudged - plain) / (NUDGE * scale)
    terms = ((plain - y) / scale).square() + probe * (2 * response - probe)
    if mask is None:
        return terms.mean(1)
    return (terms * mask).sum(1) / mask.sum(1).clamp(min=1)


def in_steady_noise(
    samples: Samples, row: int, settings: Settings, offsets: bool
) -> tuple[Profile, Callable[[int, int], np.ndarray]]:
    """A signal's noise, and a way to read its samples with that noise at one level."""
    rows = slice(row, row + 1)
    part = excerpt(samples, rows)
    profile = settings.profile(samples, rows).sure
    steadier = Steadier(part, samples.shape[1], profile, offsets)

    def between(start: int, stop: int) -> np.ndarray:
        block = read(samples, rows, start, stop)
        if not block.isnan().all():
            steady = steadier.steady(block, start, offsets)
            block = torch.where(steady.observed, steady.values, torch.nan)
        return block[0].cpu().numpy()

    return profile, between


def told(profile: Profile, signs: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
    """The ``sigma``, ``probe`` and ``spectrum`` of ``sure``, for noise of deviation 1."""
    profile = profile.beside(signs)
    factor = profile.plateau.sqrt()
    if not profile.coloured.any():
        return factor[:, 0], signs, None
    return factor[:, 0], profile.colour(signs) / factor, profile.shape / profile.plateau
