"""Handing a stack of layers to the fused CPU kernels, where they apply."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .. import kernels
from ..core.geometry import Geometry
from ..core.iteration import State
from ..core.tiles import tiles
from ..support.execution import can_inspect, full_precision, is_watched
from .fused_images import image_saving, run_fused_image
from .layer import layer_reach
from .steps import LEAST_CONFIDENCE, LOUDEST, TRANSFER_GAIN, ThresholdStep, ridge_fit
from .stock import are_stock

# In samples. A gradient is seldom wanted only once, so there the kernels pay sooner.
LARGE, LARGE_WITH_GRADIENT = 10_000, 2000
PIECE = 24_000


def run_fused(layers: Sequence[nn.Module], state: State) -> Tensor | None:
    """The stack's estimate, or ``None`` if torch has to compute it."""
    if torch.compiler.is_compiling() or state.y.dtype != torch.float32:
        return None
    if type(state.geometry) is not Geometry:
        return None
    if len(state.geometry.patch) > 1:
        return run_fused_image(layers, state)
    if not state.geometry.plain or not are_stock(layers, ThresholdStep):
        return None
    weights = [one for one in (state.observed, state.precision) if one is not None]
    if torch.is_grad_enabled() and any(one.requires_grad for one in weights):
        return None  # the kernels take these for constants
    inputs = [state.y, state.dictionary, *(own[name] for own, name in _slots(layers))]
    learning = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs)
    name, saving = _saving(layers, state.y.numel(), learning)
    if not kernels.should_use_kernel(name, *inputs, *weights, saving=saving, differentiable=True):
        return None if learning else _in_pieces(layers, state)
    from ..kernels.long import estimate
    from ..kernels.network import Measured, Stack

    if (parts := folded(layers, state)) is None:
        return None
    matrices, plan, reach = parts
    precisions, boundary = atom_precisions(layers, state, matrices), state.geometry.boundary
    measured = Measured(state.y, state.observed, state.precision)
    arguments = measured, matrices, precisions, plan, boundary, reach
    if not learning:
        return estimate(*arguments)
    problem = Stack(*arguments), list(map(_twin, layers)), state, len(inputs)
    return _Fused.apply(problem, *inputs, *matrices.values())


def folded(layers: Sequence[Any], state: State) -> tuple[dict[str, Any], Any, int] | None:
    """Stock layers as the kernels take them: their matrices, their plan and their reach."""
    from ..kernels.network import fits
    from ..kernels.stack import Plan

    shapes = {tuple(value.shape for value in layer.step.parameters()) for layer in layers}
    if len(shapes) > 1 or not all(map(_has_usual_parts, layers)):
        return None
    if not fits(matrices := _fold(layers, state), *state.dictionary.shape):
        return None
    rows = [
        (one.step.hop * one.dilation, one.dilation, one.dual_step is not None) for one in layers
    ]
    residual = layers[0].step.residual
    plan = Plan(np.array(rows), residual, LOUDEST if residual else 1e30, LEAST_CONFIDENCE)
    return matrices, plan, sum(layer_reach(layer, state.geometry) for layer in layers)


def atom_precisions(layers: Sequence[Any], state: State, matrices: dict[str, Any]) -> Tensor | None:
    if state.spectrum is None or not layers[0].step.residual:
        return None
    pairs = zip(layers, matrices["from_targets"], strict=True)
    return torch.stack(
        [layer.step._precisions(own, state.spectrum, layer.dilation) for layer, own in pairs]
    )


def expect_calls(net: Any, samples: int, *, learning: bool = False) -> None:
    """Say how many samples a network is about to see, so that its kernel pays from the first."""
    if not (hasattr(net, "is_exact") and net.atoms.is_cpu):
        return
    if net.geometry.plain:
        kernels.expect(*_saving(net.layers, samples, learning))
    elif not learning:
        kernels.expect("image_layer", image_saving(net.layers, samples))


def _saving(layers: Sequence[nn.Module], samples: int, learning: bool) -> tuple[str, float]:
    """The kernel, and roughly the seconds that it saves."""
    name = "reverse_layers" if learning else "run_layers"
    if samples < (LARGE_WITH_GRADIENT if learning else LARGE):
        return name, 0.0
    weights = sum(value.numel() for layer in layers for value in layer.parameters())
    return name, samples * (2e-7 * len(layers) + 5e-11 * weights) * (4 if learning else 1)


def _in_pieces(layers: Sequence[nn.Module], state: State) -> Tensor | None:
    """On a CPU, torch is twice as fast on pieces that stay in the cache."""
    if not can_inspect(state.y) or is_watched():
        return None
    length, boundary = state.y.shape[1], state.geometry.boundary
    reach = sum(layer_reach(layer, state.geometry) for layer in layers)
    if len(stretches := tiles([length], max(PIECE, 16 * reach), reach, boundary)) == 1:
        return None
    parts, geometry = [], replace(state.geometry, boundary="open")
    for _, (seen,), (inner,) in stretches:
        index = torch.arange(seen.start, seen.stop) % length
        observed = None if state.observed is None else state.observed[:, index]
        precision = None if state.precision is None else state.precision[:, index]
        own = replace(
            state, y=state.y[:, index], observed=observed, precision=precision, geometry=geometry
        )
        for layer in layers:
            own = layer(own)
        parts.append(own.estimate()[:, inner])
    return torch.cat(parts, 1)


class _Fused(torch.autograd.Function):
    """The kernels give the gradients of ``y`` and the folded matrices; autograd does the rest."""

    @staticmethod
    def forward(ctx: Any, problem: tuple, *tensors: Tensor | None) -> Tensor:
        ctx.stack, ctx.plain, ctx.state, inputs = problem
        ctx.save_for_backward(*tensors[:inputs])
        return ctx.stack.estimate(learning=True)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        (gradient,), inputs = gradients, ctx.saved_tensors
        if torch.is_grad_enabled() or is_watched() or not can_inspect(gradient):
            of_inputs = _by_autograd(ctx.plain, ctx.state, inputs, gradient)
            return None, *of_inputs, *[None] * len(ctx.stack.matrices)
        of_y, of_matrices = ctx.stack.gradients(gradient)
        return None, of_y, *[None] * (len(inputs) - 1), *of_matrices.values()


def _by_autograd(
    layers: Sequence[nn.Module], state: State, inputs: Sequence[Tensor], gradient: Tensor
) -> tuple[Tensor, ...]:
    """For a second derivative, or a batch of gradients, the plain layers are run after all."""
    higher = torch.is_grad_enabled()
    with torch.enable_grad(), full_precision(state.y.device):
        # Aliases, or a gradient that runs from one input to another would count twice.
        inputs = [t.view_as(t) if t.requires_grad else t.detach().requires_grad_() for t in inputs]
        layers = list(map(_twin, layers))
        for (own, name), value in zip(_slots(layers), inputs[2:], strict=True):
            own[name] = value
        state = replace(state, y=inputs[0], dictionary=inputs[1])
        for layer in layers:
            state = layer.forward(state)
        estimate = state.estimate()
    return torch.autograd.grad(estimate, inputs, gradient, create_graph=higher, allow_unused=True)


def _slots(layers: Sequence[Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """Where each layer's parameters are kept. One that is shared comes up each time."""
    for own in (part._parameters for layer in layers for part in (layer, layer.step)):
        yield from ((own, name) for name, value in own.items() if value is not None)


def _twin(layer: Any) -> Any:
    """A layer as it is now. Its parameters can be swapped without touching the user's."""
    twin, step = copy.copy(layer), copy.copy(layer.step)
    twin._modules = {"step": step}
    twin._parameters, step._parameters = dict(layer._parameters), dict(step._parameters)
    return twin


def _has_usual_parts(layer: Any) -> bool:
    """Whether its parameters can be stacked; ``fits`` checks the rest."""
    step = layer.step
    numbers = step.log_ridge, layer.log_rho_factor, layer.dual_step
    lone_gaps = step.from_gaps is not None and step.feature_bias is None
    return all(one is None or one.ndim == 0 for one in numbers) and not lone_gaps


def _fold(layers: Sequence[Any], state: State) -> dict[str, Tensor | None]:
    """The layers' matrices, stacked, with their constants multiplied in. None is cached."""
    steps, dictionary, zero = [layer.step for layer in layers], state.dictionary, torch.zeros(())

    def stacked(values: list[Any]) -> Any:
        return None if values[0] is None else torch.stack(values).float()

    def of_steps(name: str) -> Any:
        return stacked([getattr(step, name) for step in steps])

    def numbers(values: list[Any]) -> Tensor:
        return stacked([zero if one is None else one for one in values]).reshape(len(steps), 1, -1)

    gain = torch.tensor([layer.dilation for layer in layers]).float().sqrt()[:, None, None]
    from_targets, from_codes = ridge_fit(dictionary, of_steps("log_ridge").reshape(-1, 1, 1))
    residual, transfer, bias = steps[0].residual, of_steps("transfer"), of_steps("feature_bias")
    from_gaps, passed = of_steps("from_gaps"), None if residual else state.passthrough
    if state.observed is None and from_gaps is not None:
        bias, from_gaps = bias + 0 * from_gaps.sum(), None  # as in ``ThresholdStep._bias``
    passed = None if passed is None else passed.expand(len(steps), -1, -1)
    initial = torch.tensor([layer.initial_rho or 0.0 for layer in layers]).float()[:, None, None]
    return {
        "from_targets": gain * from_targets,
        "from_codes": None if residual else from_codes,
        "transfer": None if transfer is None else TRANSFER_GAIN * transfer,
        "to_features": of_steps("to_features"),
        "feature_bias": bias,
        "from_gaps": from_gaps,
        "to_threshold": of_steps("to_threshold"),
        "log_threshold": of_steps("log_threshold"),
        "to_confidence": of_steps("to_confidence"),
        "passthrough": None if passed is None else passed.mT,
        "synthesis": dictionary / (-gain if residual else gain),
        "from_passed": passed,
        "rho": initial * numbers([layer.log_rho_factor for layer in layers]).exp(),
        "dual_step": numbers([layer.dual_step for layer in layers]),
    }
