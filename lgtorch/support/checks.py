"""Checks of arguments. None of them waits for a GPU, so they are safe in a forward pass."""

import os
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .execution import can_inspect, widest_dtype, working_dtype


def as_real(values: Tensor, name: str) -> Tensor:
    """``values`` as a floating-point tensor. Integers keep their units."""
    if not isinstance(values, Tensor):
        raise TypeError(
            f"{name} must be a torch.Tensor, got {type(values).__name__}; use torch.as_tensor"
        )
    if values.is_complex():
        raise TypeError(f"{name} is complex; pass its real and imaginary parts as two signals")
    if values.is_floating_point():
        return values
    return values.to(torch.float32 if values.element_size() <= 2 else widest_dtype(values.device))


def as_signals(y: Tensor) -> Tensor:
    """``y`` as floating-point signals of shape ``(..., N)``."""
    y = as_real(y, "y")
    check_signal_shape(y.shape)
    return y


def refuse_path(values: object, name: str) -> None:
    if isinstance(values, str | os.PathLike):
        raise TypeError(
            f"{name} must hold real numbers; for a file, run: lgtorch denoise IN -o OUT"
        )


def check_signal_shape(shape: Sequence[int]) -> None:
    if len(shape) == 0 or shape[-1] == 0:
        raise ValueError(f"y has shape {tuple(shape)}; a signal needs at least one sample")
    if len(shape) > 1 and shape[-1] == 1 and shape[-2] > 1:
        raise ValueError(
            f"y has shape {tuple(shape)}, which would be {shape[-2]} signals of one sample; "
            "time is the last axis, so for a column pass y[..., 0], or give lg.denoise axis=0"
        )


def as_dictionary(dictionary: Tensor, like: Tensor | None = None) -> Tensor:
    """An ``(n, m)`` dictionary, in the working precision of ``like`` if that is given."""
    dictionary = as_real(dictionary, "the dictionary")
    if dictionary.ndim != 2 or 0 in dictionary.shape:
        raise ValueError(
            f"the dictionary must be (n, m) with atoms as columns, got {tuple(dictionary.shape)}"
        )
    check_finite(dictionary, "the dictionary")
    if like is None:
        return dictionary
    if dictionary.device != like.device:
        raise ValueError(
            f"the dictionary is on {dictionary.device} and the data on {like.device}; "
            "move one of them with .to()"
        )
    return dictionary.to(working_dtype(like))


def is_per_sample(sigma: Any, shape: Sequence[int]) -> bool:
    """Whether ``sigma`` has a value for each sample of signals of that shape."""
    if sigma is None or isinstance(sigma, (int, float, torch.SymFloat)):
        return False
    own = sigma.shape if isinstance(sigma, Tensor) else np.shape(sigma)
    return len(own) == len(shape) and own[-1] != 1 and own[-1] == shape[-1]


def as_sigma_per_sample(sigma: Any, y: Tensor) -> Tensor:
    """The noise level of each sample of ``y``, as ``(B, N)``. It may be infinite."""
    if not isinstance(sigma, Tensor):
        sigma = torch.from_numpy(np.array(sigma, np.float64))
    if any(have != want and have != 1 for have, want in zip(sigma.shape, y.shape, strict=True)):
        raise ValueError(f"sigma has shape {tuple(sigma.shape)}, and y has {tuple(y.shape)}")
    if can_inspect(sigma) and not bool((as_real(sigma, "sigma") >= 0).all()):
        raise ValueError("sigma must not be negative or NaN; an infinite one makes a gap")
    sigma = sigma.to(y.dtype)
    if sigma.device != y.device:
        sigma = sigma.to(y.device)
    return sigma.expand_as(y).reshape(-1, y.shape[-1])


def check_errors(errors: Tensor, y: Tensor) -> Tensor:
    """The σ of each sample of ``y``. In a gap it may be NaN."""
    if ((errors < 0) | (errors.isnan() & y.isfinite())).any():
        raise ValueError("sigma must not be negative or NaN; an infinite one makes a gap")
    return errors


def as_sigma(sigma: Any, y: Tensor) -> Tensor:
    """The noise level of each signal of ``y``, as a column ``(B, 1)``."""
    batch = y.shape[:-1]
    if not isinstance(sigma, (Tensor, int, float, torch.SymFloat)):  # older torch traces no unions
        values = np.asarray(sigma)
        if values.dtype.kind not in "fiu":
            raise TypeError(f"sigma must be a number, or one a signal; got {sigma!r:.60}")
        sigma = torch.from_numpy(values.astype(np.float64))
    if not isinstance(sigma, Tensor):
        if not 0 <= sigma < float("inf"):
            raise ValueError(f"sigma must be finite and not negative, got {sigma}")
        return y.new_full((*batch, 1), float(sigma)).reshape(-1, 1)
    sigma = as_real(sigma, "sigma")
    if can_inspect(sigma) and not bool(((sigma >= 0) & sigma.isfinite()).all()):
        raise ValueError("sigma must be finite and not negative")
    given = tuple(sigma.shape)
    while sigma.ndim > len(batch) and sigma.shape[-1] == 1:
        sigma = sigma[..., 0]
    # Leading axes are matched first: a σ of shape (B,) serves signals of shape (B, C, N).
    if sigma.ndim > len(batch) or any(
        have != want and have != 1 for have, want in zip(sigma.shape, batch, strict=False)
    ):
        raise ValueError(
            f"sigma has shape {given}; give one number, or one a signal: shape {tuple(batch)}"
        )
    sigma = sigma.reshape(sigma.shape + (1,) * (len(batch) - sigma.ndim))
    sigma = sigma.to(y.dtype)
    if sigma.device != y.device:  # or an exported program would keep the device that it was made on
        sigma = sigma.to(y.device)
    return sigma.expand(batch).reshape(-1, 1)


def check_count(value: object, name: str, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}")
    return int(value)


def check_sparsity(sparsity: object, dictionary: Tensor) -> int:
    steps = check_count(sparsity, "sparsity", 0)
    if steps > min(dictionary.shape):
        size, count = dictionary.shape
        raise ValueError(
            f"sparsity is {steps}, but a {size} × {count} dictionary has at most "
            f"{min(size, count)} independent atoms"
        )
    return steps


def check_choice(value: object, name: str, choices: Sequence[object]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")


def check_finite(values: Tensor, name: str) -> None:
    if can_inspect(values) and values.numel():
        low, high = torch.aminmax(values.detach())
        if not bool(low.isfinite() & high.isfinite()):
            raise ValueError(f"{name} holds NaN or infinity")
