"""A code step made of any module that maps codes to codes."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from ..core.geometry import apply
from ..core.iteration import State
from .steps import patch_precisions

RIDGE, REFINEMENTS = 1e-3, 4


def passed(state: State, targets: Tensor) -> State:
    """With each patch's part that passes through, such as its mean, as it is in ``targets``."""
    if (basis := state.passthrough) is None or state.patches is None:
        return state
    missing = apply(basis.T, targets - state.patches)
    return replace(state, patches=apply(basis, missing, add=state.patches))


class ProximalStep(nn.Module):
    """Fits each patch by least squares, hands the codes to ``prox``, and builds the patch anew.

    With ``t`` a patch's target: ``a = prox(D⁺t)`` and ``p = D a + what passes through``. The atoms
    have norm 1 and the noise has deviation 1, so a threshold of 2 means 2σ.

    Args:
        prox: any module that maps codes to codes of the same shape, ``(B, P, m)``. If it mixes
            patches, give it a ``reach`` in samples, as long inputs are cut by ``net.reach``.
        channels_first: hand it ``(B, m, ...)``, with the patches along each axis, as a
            convolution needs.

    Examples:
        >>> import lgtorch as lg
        >>> step = lg.layers.ProximalStep(torch.nn.Softshrink(2.0))
        >>> net = lg.UnrolledADMM(lg.dictionaries.dct(8), 3, step=step)
        >>> round(float(net(5 + 0.1 * torch.randn(200), 0.1).detach().mean()), 1)
        5.0
    """

    passes_through = True

    def __init__(self, prox: nn.Module, *, channels_first: bool = False) -> None:
        super().__init__()
        if not callable(prox) or isinstance(prox, type):
            raise TypeError(f"prox must be a module, such as nn.Softshrink(2.0); got {prox!r:.60}")
        self.prox, self.channels_first = prox, bool(channels_first)

    @property
    def reach(self) -> int:
        return getattr(self.prox, "reach", 0)

    def forward(self, state: State, dictionary: Tensor, targets: Tensor) -> State:
        fit = apply(_pseudoinverse(dictionary), targets)
        if (precisions := patch_precisions(state)) is not None:
            fit = fit * precisions.sqrt()
        if self.channels_first:
            given = fit.unflatten(2, state.geometry.counts).transpose(0, 1)
        else:
            given = fit.permute(1, 2, 0)
        codes = self.prox(given)
        if codes.shape != given.shape:
            raise ValueError(
                f"prox must keep the shape {tuple(given.shape)}; it gave {tuple(codes.shape)}"
            )
        codes = codes.flatten(2).transpose(0, 1) if self.channels_first else codes.permute(2, 0, 1)
        if precisions is not None:
            codes = codes * precisions.rsqrt()
        return passed(
            replace(state, codes=codes, patches=apply(state.dictionary, codes), confidence=None),
            targets,
        )


def _pseudoinverse(dictionary: Tensor) -> Tensor:
    """A ridge fit, refined. Unlike an SVD it waits for no GPU, and it can be exported."""
    identity = torch.eye(dictionary.shape[1], dtype=dictionary.dtype, device=dictionary.device)
    inverse = torch.linalg.inv_ex(dictionary.T @ dictionary + RIDGE * identity).inverse
    fit = first = inverse @ dictionary.T
    for _ in range(REFINEMENTS):
        fit = first + RIDGE * inverse @ fit
    return fit
