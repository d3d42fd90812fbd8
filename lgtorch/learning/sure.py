"""Stein's unbiased estimate of a denoiser's error, which needs no clean signal."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ..denoising import Settings
from ..denoising.blend import NUDGE
from ..denoising.stabilise import Transform
from ..noise import NoiseEstimate, Spectrum
from ..noise.level import levelled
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
        sigma: ``(B,)``; or ``(B, N)``, and then each sample's error counts in units of its own.
        probe: ``(B, N)``. For coloured noise, it has that noise's spectrum.
        mask: ``(B, N)``, ``False`` in gaps.
        spectrum: ``(B, F)``, handed to ``net`` if it is given.
    """
    scale = sigma.reshape(len(y), -1)
    both = torch.cat([y, y + NUDGE * scale * probe])
    masks = None if mask is None else mask.repeat(2, 1)
    colour = {} if spectrum is None else {"spectrum": spectrum.repeat(2, 1)}
    plain, nudged = net(
        both, torch.cat([sigma, sigma]), mask=masks, boundary="open", **colour
    ).chunk(2)
    response = (nudged - plain) / (NUDGE * scale)
    terms = ((plain - y) / scale).square() + probe * (2 * response - probe)
    if mask is None:
        return terms.mean(1)
    return (terms * mask).sum(1) / mask.sum(1).clamp(min=1)


def in_steady_noise(
    samples: Samples, row: int, settings: Settings, offsets: bool
) -> tuple[NoiseEstimate, Callable[[int, int], np.ndarray]]:
    """A signal's noise, and a way to read its samples with that noise at one level.

    With ``offsets``, the network does not mind a constant.
    """
    rows = slice(row, row + 1)
    noise = settings.estimate(samples, rows)
    transform = Transform(noise, 1)
    if offsets:
        transform = Transform.with_trend(noise, 1, excerpt(samples, rows), samples.shape[1])

    def between(start: int, stop: int) -> np.ndarray:
        y = read(samples, rows, start, stop)
        values = transform.flattened(y, start)
        if noise.drift.found.any() and not y.isnan().all():
            level = noise.drift.level_in(y)
            values = levelled(values, level) if offsets else values / level
        return values[0].cpu().numpy()

    return noise, between


def told(noise: Spectrum, signs: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
    """The ``sigma``, ``probe`` and ``spectrum`` of ``sure``, for noise of deviation 1."""
    noise = noise.to(signs)
    factor = noise.plateau.sqrt()
    if not noise.coloured.any():
        return factor[:, 0], signs, None
    return factor[:, 0], noise.colour(signs) / factor, noise.shape / noise.plateau
