"""Signals that need not fit in memory, and the caller's arrays as such."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from .checks import as_sigma, as_signals, check_signal_shape

EXCERPT_BLOCKS, BLOCK = 64, 2048
SCAN = 1 << 20


class Samples(Protocol):
    """``(signals, N)`` values that can be read as ``samples[rows, start:stop]``."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: Any, /) -> Any: ...


def read(samples: Samples, rows: slice, start: int, stop: int) -> np.ndarray:
    """A float64 copy. Gaps are NaN; infinity is refused."""
    block = samples[rows, start:stop]
    if isinstance(block, Tensor):
        block = block.cpu().double().numpy()
    block = np.array(block, dtype=np.float64, order="C")
    if np.isinf(block).any():
        row, sample = np.argwhere(np.isinf(block))[0]
        raise ValueError(
            f"sample {start + sample} of signal {rows.start + row} is infinite; "
            "set it to NaN to have it filled"
        )
    return block


def observed_from(samples: Samples, row: int, start: int, step: int) -> Iterator[tuple[int, float]]:
    """The first observed sample of each stretch, going from ``start`` in direction ``step``."""
    length, size = samples.shape[1], BLOCK
    while 0 <= start < length:
        first, last = sorted((start, min(max(start + step * (size - 1), 0), length - 1)))
        block = read(samples, slice(row, row + 1), first, last + 1)[0]
        for index in np.flatnonzero(~np.isnan(block))[::step][:1]:
            yield first + int(index), float(block[index])
        start, size = start + step * size, min(2 * size, SCAN)


def excerpt(samples: Samples, row: int) -> np.ndarray:
    """A whole signal, or of a long one evenly spread blocks, with gaps between them."""
    rows, length = slice(row, row + 1), samples.shape[1]
    first = next(observed_from(samples, row, 0, 1), None)
    if first is None:
        raise ValueError(f"signal {row} is all gaps (NaN), so there is nothing to denoise")
    if length - first[0] <= EXCERPT_BLOCKS * BLOCK:
        return read(samples, rows, first[0], length)[0]
    starts = np.linspace(first[0], length - BLOCK, EXCERPT_BLOCKS).astype(int)
    gap = np.full(64, np.nan)
    return np.concatenate([np.r_[read(samples, rows, at, at + BLOCK)[0], gap] for at in starts])


def as_rows(y: Tensor | ArrayLike) -> tuple[Tensor | np.ndarray, tuple[int, ...]]:
    """``(..., N)`` signals as ``(signals, N)``, and the shape that they came in."""
    if isinstance(y, Tensor):
        return as_signals(y).detach().reshape(-1, y.shape[-1]), tuple(y.shape)
    array = np.asarray(y)
    if array.dtype.kind == "c":
        raise TypeError("y is complex; pass its real and imaginary parts as two signals")
    if array.dtype.kind not in "fiub":
        raise TypeError(f"y must hold real numbers, got dtype {array.dtype}")
    if isinstance(y, np.ma.MaskedArray):
        array = np.ma.filled(y.astype(float_dtype(array.dtype)), np.nan)
    check_signal_shape(array.shape)
    return array.reshape(-1, array.shape[-1]), array.shape


def float_dtype(dtype: np.dtype) -> np.dtype:
    """Floats stay as they are; integers get the float that holds them exactly."""
    return dtype.newbyteorder("=") if dtype.kind == "f" else np.result_type(dtype, np.float32)


def sigma_per_row(sigma: float | Tensor | ArrayLike | None, shape: tuple[int, ...]) -> Any:
    """``sigma`` as one float64 a signal, or ``None``."""
    if sigma is None:
        return None
    if not isinstance(sigma, Tensor | int | float):
        values = np.asarray(sigma)
        if values.dtype.kind not in "fiu":
            raise TypeError(f"sigma must be a number, or one a signal; got {sigma!r}")
        sigma = torch.from_numpy(values.astype(np.float64))
    if isinstance(sigma, Tensor):
        sigma = sigma.detach().cpu()
    return as_sigma(sigma, torch.empty(*shape[:-1], 1, dtype=torch.float64))[:, 0].numpy()
