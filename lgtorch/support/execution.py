"""How torch is running us: tracing, transforms, hooks, and the precision of a device.

Where that takes a private part of torch that has gone, the answer is the careful one.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from typing import Any

import torch
from torch import Tensor, nn

HOOKS = ("forward_hooks", "forward_pre_hooks", "backward_hooks", "backward_pre_hooks")


def has_values(values: Tensor) -> bool:
    """Whether ``values`` can be read at all: it is not meta, traced, or inside a transform."""
    if values.is_meta or torch.compiler.is_compiling() or torch.jit.is_tracing():
        return False
    try:
        values.data_ptr()
    except RuntimeError:  # what ``vmap`` and ``grad`` wrap has no storage
        return False
    return True


def can_inspect(values: Tensor) -> bool:
    """Whether reading ``values`` is free too, as on the CPU."""
    return values.device.type == "cpu" and has_values(values)


def is_watched() -> bool:
    """Whether a mode, a transform or forward differentiation expects to see each operation."""
    try:
        return bool(
            torch._C._len_torch_dispatch_stack()
            or torch._C._len_torch_function_stack()
            or torch._C._functorch.maybe_current_level() is not None
            or torch.autograd.forward_ad._current_level >= 0
        )
    except AttributeError:
        return True


def is_hooked(module: nn.Module) -> bool:
    """Whether a hook, its own or a global one, would run when ``module`` is called."""
    return any(
        getattr(module, f"_{kind}", True) or getattr(nn.modules.module, f"_global_{kind}", True)
        for kind in HOOKS
    )


def replaced_methods(module: nn.Module) -> list[str]:
    """The methods that were set on the instance, as ``module.compile()`` also does."""
    own = vars(module).items()
    return [name for name, value in own if callable(value) and hasattr(type(module), name)]


def uncompiled(module: Any) -> Any:
    """What ``torch.compile`` was given."""
    return getattr(module, "_orig_mod", module)


def working_dtype(values: Tensor) -> torch.dtype:
    """Solvers have no half precision, so the least that we compute in is float32."""
    return torch.promote_types(values.dtype, torch.float32)


def widest_dtype(device: torch.device) -> torch.dtype:
    """float64, unless the device has none, as Apple's has not."""
    try:
        torch.empty(1, dtype=torch.float64, device=device)
    except (TypeError, RuntimeError):
        return torch.float32
    return torch.float64


def full_precision(device: torch.device) -> AbstractContextManager[object]:
    """Suspend autocast and TF32. Their rounding spoils supports, inverses and estimates alike."""
    if device.type == "meta":
        return nullcontext()
    if torch.compiler.is_exporting() and not torch.is_autocast_enabled(device.type):
        return nullcontext()  # it would make a subgraph, which torch 2.8 cannot move to a device
    if torch.compiler.is_compiling():
        return torch.autocast(device.type, enabled=False)
    return _exactly(device)


@contextmanager
def _exactly(device: torch.device) -> Iterator[None]:
    with torch.autocast(device.type, enabled=False), _EXACT_PRODUCTS:
        yield


class _ExactProducts:
    """The setting is global: the first thread in changes it, and the last one out restores it."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.named: str | None = None
        self.each: list[str] = []

    def __enter__(self) -> None:
        with self.lock:
            self.users += 1
            if self.users > 1:
                return
            self.named, self.each = "highest", [one.fp32_precision for one in _backends()]
            with suppress(RuntimeError):  # it refuses if the backends were set one by one
                self.named = torch.get_float32_matmul_precision()
            if self.named == "highest" and set(self.each) <= {"none", "ieee"}:
                self.named = None
            else:
                torch.set_float32_matmul_precision("highest")

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users or self.named is None:
                return
            torch.set_float32_matmul_precision(self.named)
            for backend, value in zip(_backends(), self.each, strict=True):
                backend.fp32_precision = "none"  # it may have followed a wider setting
                if backend.fp32_precision != value:
                    backend.fp32_precision = value


@cache
def _backends() -> list[Any]:
    """Since torch 2.9, each has a setting of its own."""
    found = torch.backends.cuda.matmul, getattr(torch.backends.mkldnn, "matmul", None)
    return [backend for backend in found if hasattr(backend, "fp32_precision")]


_EXACT_PRODUCTS = _ExactProducts()
