"""The one call that most users need."""

import warnings
from typing import Any, overload

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ..core.geometry import Boundary, Geometry
from ..layers import UnrolledADMM
from ..models import Device, Model, network_on
from ..progress import progress_bar
from ..samples import as_rows, float_dtype, sigma_per_row
from .pieces import denoise_into


@overload
def denoise(y: Tensor, sigma: Any = ..., model: Model = ..., **options: Any) -> Tensor: ...
@overload
def denoise(y: ArrayLike, sigma: Any = ..., model: Model = ..., **options: Any) -> np.ndarray: ...
def denoise(  # type: ignore[misc]
    y: Tensor | ArrayLike,
    sigma: float | Tensor | ArrayLike | None = None,
    model: Model = "general",
    *,
    boundary: Boundary = "open",
    device: Device = None,
    progress: bool = False,
) -> Tensor | np.ndarray:
    """Remove white noise from signals ``(..., N)``. NumPy in, NumPy out; tensor in, tensor out.

    NaN samples are filled, with a warning. Another warning comes if what was removed does not look
    like white noise. The result has no gradient; for that, call the network from ``lg.load``.

    Args:
        y: the signals, of any length and in any units. Integers come back as floats.
        sigma: the noise's deviation, one number or one a signal. By default it is estimated,
            and steady tones that the network took for noise are given back.
        model: a shipped model's name, a model file, a checkpoint, or a network.
        boundary: ``"periodic"`` if the signal's end continues at its start.
        device: where to compute; pieces are moved there one by one. By default where the network
            is, or for a name or a file where ``y`` is.
        progress: show a progress bar.

    >>> clean = np.sin(np.arange(2000) / 30)
    >>> noisy = clean + np.random.default_rng(0).normal(0, 0.2, 2000)
    >>> bool(np.std(denoise(noisy) - clean) < 0.06)
    True
    """
    rows, shape = as_rows(y)
    if len(shape) > 1 and shape[-1] <= 16 and shape[-2] >= 8 * shape[-1]:
        advice = "time is the last axis, so transpose (samples, channels)"
        warnings.warn(f"y is {shape}, signals of {shape[-1]} samples; {advice}", stacklevel=2)
    sigmas = sigma_per_row(sigma, shape)
    Geometry(1, boundary)
    if device is None and isinstance(y, Tensor) and not isinstance(model, UnrolledADMM):
        device = y.device
    net = network_on(model, device)
    out: Any = _TensorOut(rows) if isinstance(rows, Tensor) else None
    out = out or np.empty(rows.shape, float_dtype(np.dtype(rows.dtype)))  # type: ignore[arg-type]
    with progress_bar(progress, rows.shape[0] * rows.shape[1], "denoising", "samples") as advance:
        report = denoise_into(out, rows, net, sigmas, boundary, advance)

    if report.filled.any():
        warnings.warn(f"filled {report.filled.sum()} missing (NaN) samples", stacklevel=2)
    doubts = [(row, doubt) for row, doubt in enumerate(report.doubts) if doubt]
    if doubts:
        row, doubt = doubts[0]
        which = f"in {len(doubts)} of {len(rows)} signals, first in number {row}, "
        warnings.warn(doubt if len(rows) == 1 else which + doubt, stacklevel=2)
    return (out.tensor if isinstance(out, _TensorOut) else out).reshape(shape)


class _TensorOut:
    def __init__(self, like: Tensor) -> None:
        self.tensor = torch.empty(like.shape, dtype=like.dtype, device=like.device)

    def __getitem__(self, index: Any) -> Tensor:
        return self.tensor[index]

    def __setitem__(self, index: Any, values: np.ndarray) -> None:
        self.tensor[index] = torch.from_numpy(values).to(self.tensor.dtype)
