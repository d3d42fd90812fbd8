"""Handing a stack of layers to the fused CPU kernels, where they apply."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from .. import kernels
from ..core.iteration import State
from ..execution import can_inspect, full_precision, is_hooked, is_watched, replaced_methods
from .layer import ADMMLayer, layer_reach
from .steps import LEAST_CONFIDENCE, LOUDEST, TRANSFER_GAIN, ThresholdStep

# In samples. A gradient is seldom wanted only once, so there the kernels pay sooner.
LARGE, LARGE_WITH_GRADIENT = 10_000, 2000
# The methods that the kernels are twins of, as they were before anything could patch them.
_METHODS = {
    kind: {name: value for name, value in vars(kind).items() if callable(value)}
    for kind in (ADMMLayer, ThresholdStep)
}


def run_fused(layers: Sequence[nn.Module], state: State) -> Tensor | None:
    """The stack's estimate, or ``None`` if torch has to compute it."""
    if torch.compiler.is_compiling() or state.y.dtype != torch.float32 or not _are_stock(layers):
        return None
    inputs = [state.y, state.dictionary, *(own[name] for own, name in _slots(layers))]
    learning = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs)
    large = state.y.numel() >= (LARGE_WITH_GRADIENT if learning else LARGE)
    if not kernels.suit(*inputs, large=large, differentiable=True):
        return None
    from ..kernels.network import Options, Stack, fits

    matrices, precisions = [], []
    options: list[Options] = []
    for index, layer in enumerate(layers):
        assert isinstance(layer, ADMMLayer) and isinstance(layer.step, ThresholdStep)
        matrices.append(_fold(layer, layer.step, state))
        analysis = matrices[-1]["from_targets"]
        assert analysis is not None
        precisions.append(layer.step._precisions(analysis, state.spectrum, layer.dilation))
        options.append(
            Options(
                hop=layer.step.hop * layer.dilation,
                dilation=layer.dilation,
                dilation_before=options[-1].dilation if options else 0,
                residual=layer.step.residual,
                last=index == len(layers) - 1,
                loudest=LOUDEST if layer.step.residual else 1e30,
                least_confidence=LEAST_CONFIDENCE,
            )
        )
    if not fits(matrices, *state.dictionary.shape):
        return None
    reach = sum(layer_reach(layer, len(state.dictionary)) for layer in layers)
    stack = Stack(
        state.y, state.observed, matrices, precisions, options, state.geometry.boundary, reach
    )
    folded = [matrix for own in matrices for matrix in own.values()]
    return _Fused.apply((stack, list(map(_twin, layers)), state, len(inputs)), *inputs, *folded)


class _Fused(torch.autograd.Function):
    """The kernels give the gradients of ``y`` and the folded matrices; autograd does the rest."""

    @staticmethod
    def forward(ctx: Any, problem: tuple, *tensors: Tensor | None) -> Tensor:
        ctx.stack, ctx.plain, ctx.state, inputs = problem
        ctx.save_for_backward(*tensors[:inputs])
        return ctx.stack.estimate()

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        (gradient,), inputs = gradients, ctx.saved_tensors
        if torch.is_grad_enabled() or is_watched() or not can_inspect(gradient):
            of_inputs = _by_autograd(ctx.plain, ctx.state, inputs, gradient)
            return None, *of_inputs, *[None] * sum(map(len, ctx.stack.matrices))
        of_y, of_matrices = ctx.stack.gradients(gradient)
        of_folded = (matrix for own in of_matrices for matrix in own.values())
        return None, of_y, *[None] * (len(inputs) - 1), *of_folded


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


def _are_stock(layers: Sequence[nn.Module]) -> bool:
    """Whether the layers compute just what the kernels do, with nothing looking on."""
    if any(vars(kind).get(n) is not f for kind, own in _METHODS.items() for n, f in own.items()):
        return False
    kinds = set()
    for index, layer in enumerate(layers):
        if type(layer) is not ADMMLayer or type(step := layer.step) is not ThresholdStep:
            return False
        if (
            (layer.agreement, layer.data_term, step.threshold) != ("consensus", None, "smooth")
            or (layer.initial_rho is None or layer.log_rho_factor is None)
            != (index == len(layers) - 1)
            or not all(type(count) is int and count > 0 for count in (step.hop, layer.dilation))
            or any(map(_is_bent, (layer, step)))
        ):
            return False
        kinds.add((step.residual, *(name for name, _ in step.named_parameters())))
    return len(kinds) == 1  # they share one workspace


def _is_bent(module: nn.Module) -> bool:
    """Hooked, patched, or with a tensor that is not a parameter."""
    return (
        is_hooked(module)
        or bool(replaced_methods(module))
        or not hasattr(module, "_parameters")
        or any(isinstance(value, Tensor) for value in vars(module).values())
        or next(module.buffers(recurse=False), None) is not None
    )


def _fold(layer: ADMMLayer, step: ThresholdStep, state: State) -> dict[str, Tensor | None]:
    """A layer's matrices with its constants multiplied in. Nothing is cached, so none go stale."""
    gain, rho = layer.dilation**0.5, layer.rho()
    from_targets, from_codes = step._fit_matrices(state.dictionary)
    passthrough = None if step.residual else state.passthrough
    matrices = {
        "from_targets": gain * from_targets,
        "from_codes": None if step.residual else from_codes,
        "transfer": None if step.transfer is None else TRANSFER_GAIN * step.transfer.float(),
        "to_features": step.to_features,
        "feature_bias": step._bias(state),
        "from_gaps": None if state.observed is None else step.from_gaps,
        "to_threshold": step.to_threshold,
        "log_threshold": step.log_threshold,
        "to_confidence": step.to_confidence,
        "passthrough": None if passthrough is None else passthrough.T,
        "synthesis": state.dictionary / (-gain if step.residual else gain),
        "from_passed": passthrough,
        "rho": None if rho is None else rho.reshape(1, -1),
        "dual_step": None if layer.dual_step is None else layer.dual_step.reshape(1, -1),
    }
    return {name: None if matrix is None else matrix.float() for name, matrix in matrices.items()}
