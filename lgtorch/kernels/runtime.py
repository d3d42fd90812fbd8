"""Compiling kernels, and laying out their arrays."""

import math
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
import torch
from numba.core import event, options
from numpy.typing import DTypeLike

from . import sources

_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
# numba has no public switch for reference counting. Without this one, kernels are only slower.
if hasattr(getattr(options, "DefaultOptions", None), "_nrt"):
    _OPTIONS["_nrt"] = False


class _Notice(event.Listener):
    """Tells a person at a terminal, once, what the pause is for."""

    given = False

    def on_start(self, happening: Any) -> None:
        ours = str(happening.data["dispatcher"].py_func.__module__).startswith("lgtorch.")
        if ours and not self.given and sys.stderr and sys.stderr.isatty():
            self.given = True
            print("lgtorch: compiling a CPU kernel, which is kept for next time", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile ``function``: serial, without the GIL, and cached on disk where that is possible.

    numba's own threads are avoided, as they change torch's thread count and kill forked workers.
    Kernels do not allocate, which lets them skip reference counting.
    """
    settings: dict[str, Any] = _OPTIONS | {"nogil": True, "fastmath": {"contract", "reassoc"}}
    # numba's cache watches only the function's own file, and would miss a change in a helper.
    function.__qualname__ += f"_{sources()}"
    try:
        compiled = numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # neither the install nor the home folder can be written
        return numba.njit(**settings)(function)
    # numba raises if its cache is full or damaged, and has no public way to prevent that.
    cache = getattr(compiled, "_cache", None)
    for name in ("load_overload", "save_overload"):
        if hasattr(cache, name):
            setattr(cache, name, _best_effort(getattr(cache, name)))
    return compiled


def _best_effort(method: Callable[..., Any]) -> Callable[..., Any]:
    """A failure gives ``None``, which numba takes for a kernel that is not in its cache."""

    def attempt(*arguments: Any) -> Any:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return method(*arguments)

    return attempt


def inline(function: Callable[..., Any]) -> Any:
    """A part of a kernel, which LLVM merges into its callers."""
    return numba.njit(forceinline=True, fastmath=False, **_OPTIONS)(function)


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def row_length(least: int) -> int:
    """An odd number of cache lines of float32, so that rows differ in their cache sets."""
    return round_up(least, 32) + 16


def zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def padded(matrix: torch.Tensor, rows: int = 1, columns: int = 1) -> np.ndarray:
    """A copy of ``matrix``, filled up with zeros to multiples of ``rows`` and ``columns``."""
    values = matrix.detach().numpy()
    height, width = values.shape[-2:]
    shape = (*values.shape[:-2], round_up(height, rows), round_up(width, columns))
    result = zeros(shape, values.dtype)
    result[..., :height, :width] = values
    return result
