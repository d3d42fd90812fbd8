"""Stein's unbiased estimate of a denoiser's error, which needs no clean signal."""

import torch
from torch import Tensor, nn

# The finite difference, in units of σ: far above float32's rounding, and well below the noise.
NUDGE = 0.02


def sure(
    net: nn.Module, y: Tensor, sigma: Tensor, probe: Tensor, mask: Tensor | None = None
) -> Tensor:
    """An estimate of ``mean((f(y) − x)²)/σ²`` for each signal, over its observed samples.

    It is ``‖f(y) − y‖²/σ² − N + 2 div f``, over ``N``. The divergence comes from the response to
    one random ``probe`` of ±1 (Monte Carlo SURE; Ramani, Blu and Unser, 2008).

    Args:
        net: called as ``net(y, sigma, mask=, boundary="open")``.
        y: ``(B, N)``.
        sigma: ``(B,)``.
        probe: ``(B, N)``.
        mask: ``(B, N)``, ``False`` in gaps.
    """
    scale = sigma[:, None]
    both = torch.cat([y, y + NUDGE * scale * probe])
    masks = None if mask is None else mask.repeat(2, 1)
    plain, nudged = net(both, sigma.repeat(2), mask=masks, boundary="open").chunk(2)
    terms = ((plain - y) / scale).square() - 1 + 2 * probe * (nudged - plain) / (NUDGE * scale)
    if mask is None:
        return terms.mean(1)
    return (terms * mask).sum(1) / mask.sum(1).clamp(min=1)
