"""Handing the layers of a network for images or volumes to their CPU kernel, where it applies."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from .. import kernels
from ..core.iteration import State
from .context import LEAST_CONFIDENCE, ContextStep
from .layer import layer_reach
from .steps import FIXED, remembered
from .stock import are_stock

LARGE = 16_384  # values


def image_saving(layers: Sequence[Any], values: int) -> float:
    """Roughly the seconds that the kernel saves."""
    return 1.3e-7 * values * len(layers) * (values >= LARGE)


def run_fused_image(layers: Sequence[Any], state: State) -> Tensor | None:
    """The stack's estimate, or ``None`` if torch has to compute it."""
    geometry = state.geometry
    if geometry.periodic or torch.is_autocast_enabled("cpu") or not are_stock(layers, ContextStep):
        return None
    inputs = [state.y, state.dictionary, *(p for layer in layers for p in layer.parameters())]
    inputs += [one for one in (state.sigma, state.guide) if one is not None]
    if not kernels.should_use_kernel(
        "image_layer", *inputs, saving=image_saving(layers, state.y.numel())
    ):
        return None
    from ..kernels.blocks import as_weights
    from ..kernels.image import Options
    from ..kernels.image_stack import estimate

    folded, before, features = [], 0.0, len(layers[0].step.to_features)
    for layer in layers:
        step, keeps = layer.step, layer.dual_step is not None
        dual_step, last = float(layer.dual_step) if keeps else 0.0, layer is layers[-1]
        if step not in FIXED and not _fits(layer, state, features):
            return None
        weights = remembered(step, "packed", partial(_packed, step, state))
        biases = step._bias(state).reshape(-1, features).expand(len(state.y), -1)
        weights = weights._replace(feature_bias=as_weights(biases.T.float()))
        fidelity = 0.0 if last else 1 / (1 + float(layer.rho()))
        options = Options(step.hop, before, dual_step, keeps, last, LEAST_CONFIDENCE, fidelity)
        folded.append((weights, options))
        before = dual_step
    reaches = [layer_reach(layer, geometry) for layer in layers]
    return estimate(state.y, state.guide, geometry, folded, reaches)


def _packed(step: ContextStep, state: State) -> Any:
    """All but the bias of the features, which depends on σ."""
    from ..kernels.image_stack import packed

    analysis, synthesis = step._matrices(state)
    matrices = {
        "analysis": analysis,
        "synthesis": -synthesis,
        "to_features": step.to_features,
        "mix_features": step.mix_features,
        "mixed_feature_bias": step.mixed_feature_bias[:, None],
        "to_threshold": step.to_threshold,
        "log_threshold": step.log_threshold[:, None],
        "to_confidence": step.to_confidence[None],
        "window": step.log_window.exp().repeat(state.geometry.channels)[:, None],
    }
    return packed(matrices)


def _fits(layer: Any, state: State, features: int) -> bool:
    """Whether each parameter has the shape that the kernel indexes it by, and is not NaN."""
    size, atoms = state.dictionary.shape
    shapes = {
        "log_rho_factor": (),
        "dual_step": (),
        "step.log_ridge": (),
        "step.analysis_atoms": (size, atoms),
        "step.synthesis_atoms": (size, atoms),
        "step.to_features": (features, atoms),
        "step.mix_features": (features, 3 ** len(state.geometry.patch) * features),
        "step.to_threshold": (atoms, features),
        "step.log_threshold": (atoms,),
        "step.log_window": (size // state.geometry.channels,),
    }
    return layer.dilation == 1 and all(
        value.shape == shapes.get(name, (features,)) and not math.isnan(value.detach().sum())
        for name, value in layer.named_parameters()
    )
