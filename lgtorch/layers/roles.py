"""Which parameters are a network's dictionary, its ρ and its thresholds: each part says."""

from collections.abc import Iterator
from typing import Any, Literal

from torch import nn

Role = Literal["dictionary", "rho", "thresholds"]


def behind(part: nn.Module, *attributes: str) -> Iterator[nn.Parameter]:
    """The parameters that make up ``attributes``, also when pruned, normed or parametrised."""
    own, parametrised = (
        dict(part.named_parameters(recurse=False)),
        getattr(part, "parametrizations", {}),
    )
    for name in attributes:
        yield from (own[name + end] for end in ("", "_orig", "_g", "_v") if name + end in own)
        if name in parametrised:
            yield from parametrised[name].parameters()


def undeclared(step: Any) -> Iterator[nn.Parameter]:
    """The parameters of a user's own step, less those of parts that say what theirs are."""
    if isinstance(step, nn.Module) and not hasattr(step, "parameters_for"):
        yield from step.parameters(recurse=False)
        for part in step.children():
            yield from undeclared(part)
