"""Handing a stack of layers to the fused CPU kernel, where it applies."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from .. import kernels
from ..pursuits.iteration import State
from .layer import ADMMLayer
from .steps import LEAST_CONFIDENCE, LOUDEST, TRANSFER_GAIN, ThresholdStep

LARGE = 5000  # samples


def run_fused(layers: Sequence[nn.Module], state: State, reach: int) -> Tensor | None:
    """The stack's estimate, or ``None`` if torch has to compute it."""
    if torch.compiler.is_compiling() or state.y.dtype != torch.float32:
        return None
    if not all(map(_is_stock, layers)):
        return None
    parameters = [parameter for layer in layers for parameter in layer.parameters()]
    if not kernels.suit(state.y, state.dictionary, *parameters, large=state.y.numel() >= LARGE):
        return None
    from ..kernels.network import Weights, denoise_rows

    weights = [Weights.pack(**_fold(layer, state)) for layer in layers]
    return denoise_rows(state.y, state.observed, weights, state.geometry.boundary, reach)


def _is_stock(layer: nn.Module) -> bool:
    """The kernel would bypass a subclass's methods, and hooks."""
    return (
        type(layer) is ADMMLayer
        and type(layer.step) is ThresholdStep
        and layer.agreement == "consensus"
        and layer.step.threshold == "smooth"
        and not any(part._forward_hooks or part._forward_pre_hooks for part in (layer, layer.step))
    )


def _fold(layer: nn.Module, state: State) -> dict:
    """A layer's matrices with its constants multiplied in. Nothing is cached, so none go stale."""
    assert isinstance(layer, ADMMLayer)
    step = layer.step
    assert isinstance(step, ThresholdStep)
    gain, rho = layer.dilation**0.5, layer.rho()
    from_targets, from_codes = step._fit_matrices(state.dictionary)
    synthesis = state.dictionary / (-gain if step.residual else gain)
    passthrough = None if step.residual else state.passthrough
    return {
        "from_targets": gain * from_targets,
        "from_codes": None if step.residual else from_codes,
        "transfer": None if step.transfer is None else TRANSFER_GAIN * step.transfer,
        "to_features": step.to_features,
        "feature_bias": step.feature_bias,
        "from_gaps": None if state.observed is None else step.from_gaps,
        "to_threshold": step.to_threshold,
        "log_threshold": step.log_threshold,
        "to_confidence": step.to_confidence,
        "passthrough": None if passthrough is None else passthrough.T,
        "synthesis": synthesis,
        "from_passed": passthrough,
        "hop": step.hop * layer.dilation,
        "dilation": layer.dilation,
        "residual": step.residual,
        "rho": 0.0 if rho is None else rho.item(),
        "dual_step": 0.0 if layer.dual_step is None else layer.dual_step.item(),
        "keeps_dual": layer.dual_step is not None,
        "loudest": LOUDEST if step.residual else float("inf"),
        "least_confidence": LEAST_CONFIDENCE,
    }
