"""Copies of a module that a user may have changed, so that using it leaves it as it was."""

import copy
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, TypeVar

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from ..support.execution import HOOKS

Module = TypeVar("Module", bound=nn.Module)


def weights(module: nn.Module) -> Iterator[Tensor]:
    """Its parameters and its buffers."""
    return chain(module.parameters(), module.buffers())


def matching_dtype(weight: Tensor, dtype: torch.dtype) -> torch.dtype:
    """The type of ``weight`` at the precision of ``dtype``. Complex weights stay complex."""
    if weight.is_complex():
        return torch.promote_types(dtype, torch.complex64)
    return dtype if weight.is_floating_point() else weight.dtype


def cast_weights(module: nn.Module, dtype: torch.dtype) -> None:
    """As ``module.to(dtype)``, which would make complex weights real."""
    for weight in weights(module):
        weight.data = weight.data.to(matching_dtype(weight, dtype))


def replica(module: Module, convert: Callable[[Tensor], Tensor] | None = None) -> Module:
    """A deep copy with the same hooks, and with ``convert(weight)`` in the place of each weight."""
    known: dict[int, Any] = {id(one): convert(one) for one in weights(module)} if convert else {}
    parts = list(module.modules())
    for part in parts:
        for hook in chain(*(getattr(part, f"_{kind}", {}).values() for kind in HOOKS)):
            if getattr(hook, "__self__", None) not in parts:  # a part's method follows its part
                known[id(hook)] = hook
        # torch cannot copy a computed tensor, such as the weight that pruning leaves.
        for value in vars(part).values():
            if isinstance(value, Tensor) and not value.is_leaf:
                known[id(value)] = value.detach()
    return copy.deepcopy(module, known)


def for_inference(module: Module) -> Module:
    """``module`` in evaluation mode: itself if a call cannot change it, or else a replica.

    The replica shares the parameters, and has buffers of its own.
    """
    if not any(part.training for part in module.modules()) and not list(module.buffers()):
        return module
    return replica(module, lambda one: one if isinstance(one, nn.Parameter) else one.clone()).eval()


def without_parametrizations(module: Module) -> Module:
    """A replica in evaluation mode, in which each parametrised weight is a plain parameter.

    torch cannot pickle a parametrisation, and its own way to remove one from a copy also breaks
    the original, as the two share a class.
    """
    module = replica(module).eval()
    for part in list(module.modules()):
        if parametrize.is_parametrized(part):
            names: Any = part.parametrizations
            values = {name: getattr(part, name).detach().clone() for name in names}
            part.__class__ = parametrize.type_before_parametrizations(part)
            del part.parametrizations
            part._load_state_dict_pre_hooks.clear()  # that of weight_norm is a local function
            for name, value in values.items():
                part.register_parameter(name, nn.Parameter(value))
    return module


def call_in_dtype(module: Module, dtype: torch.dtype, call: Callable[[Module], Any]) -> Any:
    """``call`` on a replica whose weights have the precision of ``dtype``.

    Gradients reach ``module``, and so do the running statistics of what is being trained.
    """
    cast = replica(module, lambda one: one.to(matching_dtype(one, dtype)))
    result = call(cast)
    if module.training:
        with torch.no_grad():
            for buffer, updated in zip(module.buffers(), cast.buffers(), strict=True):
                if updated is not buffer:
                    buffer.copy_(buffer.where(buffer.to(updated.dtype) == updated, updated))
    return result
