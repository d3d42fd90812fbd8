"""Whether layers are still as the library built them, so that a kernel may stand in."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor, nn

from ..support.execution import is_hooked, replaced_methods
from .context import ContextStep
from .layer import ADMMLayer
from .steps import ThresholdStep

# The methods that the kernels are twins of, as they were before anything could patch them.
_METHODS = {
    kind: {name: value for name, value in vars(kind).items() if callable(value)}
    for kind in (ADMMLayer, ThresholdStep, ContextStep)
}


def are_stock(layers: Sequence[nn.Module], step_kind: type) -> bool:
    """Whether the layers compute just what the kernels do, with nothing looking on."""
    if any(vars(kind).get(n) is not f for kind, own in _METHODS.items() for n, f in own.items()):
        return False
    kinds = set()
    for index, layer in enumerate(layers):
        if type(layer) is not ADMMLayer or type(layer.step) is not step_kind:
            return False
        step: Any = layer.step
        if (
            (layer.agreement, layer.data_term, getattr(step, "threshold", "smooth"))
            != ("consensus", None, "smooth")
            or (layer.initial_rho is None or layer.log_rho_factor is None)
            != (index == len(layers) - 1)
            or not all(type(count) is int and count > 0 for count in (step.hop, layer.dilation))
            or any(map(_is_modified, (layer, step)))
        ):
            return False
        kinds.add((getattr(step, "residual", True), *(name for name, _ in step.named_parameters())))
    return len(kinds) == 1  # they share one workspace


def _is_modified(module: nn.Module) -> bool:
    """Hooked, patched, or with a tensor that is not a parameter."""
    return (
        is_hooked(module)
        or bool(replaced_methods(module))
        or not hasattr(module, "_parameters")
        or any(isinstance(value, Tensor) for value in vars(module).values())
        or next(module.buffers(recurse=False), None) is not None
    )
