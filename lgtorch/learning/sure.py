"""Stein's unbiased estimate of a denoiser's error, which needs no clean signal."""

import torch
from torch import Tensor, nn

from ..denoising.blend import NUDGE


def sure(
    net: nn.Module,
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
