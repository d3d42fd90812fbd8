"""Signals that need not fit in memory, and the caller's arrays as such."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import ArrayLike
from torch import Tensor

from .checks import as_sigma, as_signals, check_signal_shape, refuse_path
from .execution import working_dtype

EXCERPT_BLOCKS, BLOCK = 16, 8192
EXCERPT_STRIDE = BLOCK + 64  # a gap follows each block
AT_ONCE = 1 << 17  # samples, over all the signals that go through together on a CPU
SCAN = 1 << 20


class Samples(Protocol):
    """``(signals, N)`` values that can be read as ``samples[rows, start:stop]``."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: Any, /) -> Any: ...


class Stretch:
    """Samples ``start`` to ``stop`` of other ``Samples``."""

    def __init__(self, samples: Samples, start: int, stop: int) -> None:
        self.samples, self.start, self.shape = samples, start, (samples.shape[0], stop - start)

    def __getitem__(self, index: tuple[slice, slice]) -> Any:
        rows, time = index
        return self.samples[rows, self.start + time.start : self.start + time.stop]


class Finite:
    """Other ``Samples``, with NaN for infinity."""

    def __init__(self, samples: Samples) -> None:
        self.samples, self.shape = samples, samples.shape

    def __getitem__(self, index: tuple[slice, slice]) -> Any:
        block = self.samples[index]
        if isinstance(block, Tensor):
            return block.where(block != torch.inf, torch.nan)
        return np.where(block == np.inf, np.nan, block)


def read(samples: Samples, rows: slice, start: int, stop: int) -> Tensor:
    """A block, not to be written to. Gaps are NaN; infinity is refused.

    A tensor stays on its device. On the CPU the block is float64.
    """
    block = samples[rows, start:stop]
    if not isinstance(block, Tensor):
        block = torch.from_numpy(np.array(block, dtype=np.float64, order="C"))
    block = block.to(torch.float64 if block.device.type == "cpu" else working_dtype(block))
    if block.isinf().any():
        row, sample = block.isinf().nonzero()[0].tolist()
        raise ValueError(
            f"sample {start + sample} of signal {rows.start + row} is infinite; "
            "set it to NaN to have it filled"
        )
    return block


def read_around(samples: Samples, rows: slice, seen: range) -> Tensor:
    """The samples ``seen``, which may wrap around either end."""
    length = samples.shape[1]
    spans = [(max(seen.start, 0), min(seen.stop, length))]
    if seen.start < 0:
        spans.insert(0, (length + seen.start, length))
    if seen.stop > length:
        spans.append((0, seen.stop - length))
    return torch.cat([read(samples, rows, *span) for span in spans], 1)


def write(out: Any, rows: slice, start: int, block: Tensor) -> None:
    values = block.to(out.device) if isinstance(out, Tensor) else block.cpu().numpy()
    out[rows, start : start + block.shape[1]] = values


def room_for(samples: Samples) -> Tensor:
    """An empty tensor that can hold whatever ``read`` gives."""
    return read(samples, slice(0, 0), 0, 0).new_empty(samples.shape)


def groups(samples: Samples, size: int = 0, among: slice = slice(None)) -> list[slice]:
    """Rows that go through together: ``size`` of them, or as many as suit."""
    rows, length = range(samples.shape[0])[among], samples.shape[1]
    most = AT_ONCE * (8 if isinstance(samples, Tensor) and samples.device.type != "cpu" else 1)
    size = size or max(1, most // max(length, 256))
    return [slice(first, min(first + size, rows.stop)) for first in rows[::size]]


def observed_from(samples: Samples, row: int, start: int, step: int) -> Iterator[tuple[int, float]]:
    """The first observed sample of each stretch, going from ``start`` in direction ``step``."""
    length, size = samples.shape[1], BLOCK
    while 0 <= start < length:
        first, last = sorted((start, min(max(start + step * (size - 1), 0), length - 1)))
        block = read(samples, slice(row, row + 1), first, last + 1)[0]
        for index in block.isfinite().nonzero()[[0, -1][step < 0] :][:1, 0].tolist():
            yield first + index, float(block[index])
        start, size = start + step * size, min(2 * size, SCAN)


def excerpt(samples: Samples, rows: slice, beside: Samples | None = None) -> Tensor:
    """Whole signals, or of long ones evenly spread blocks, with gaps between them.

    With ``beside``, it is that which is read, at the same places.
    """
    length, source = samples.shape[1], samples if beside is None else beside
    if length <= EXCERPT_BLOCKS * BLOCK:
        part = read(source, rows, 0, length)
    else:
        part = torch.cat([_spread(samples, row, source) for row in range(rows.start, rows.stop)])
    if beside is not None:
        return part
    for row in part.isnan().all(1).nonzero()[:1, 0].tolist():
        raise ValueError(
            f"signal {rows.start + row} is all gaps (NaN), so there is nothing to denoise"
        )
    return part


def _spread(samples: Samples, row: int, source: Samples) -> Tensor:
    """The blocks lie between the first and the last sample that was observed."""
    length = samples.shape[1]
    first, _ = next(observed_from(samples, row, 0, 1), (0, 0))
    last, _ = next(observed_from(samples, row, length - 1, -1), (0, 0))
    span = max(last + 1 - first, EXCERPT_BLOCKS * BLOCK)
    starts = min(first, length - span) + np.linspace(0, span - BLOCK, EXCERPT_BLOCKS).astype(int)
    blocks = (read(source, slice(row, row + 1), at, at + BLOCK) for at in starts.tolist())
    return torch.cat(
        [F.pad(block, (0, EXCERPT_STRIDE - BLOCK), value=torch.nan) for block in blocks], 1
    )


def as_rows(
    y: Tensor | ArrayLike, may_be_complex: bool = False
) -> tuple[Tensor | np.ndarray, tuple[int, ...]]:
    """``(..., N)`` signals as ``(signals, N)``, and the shape that they came in."""
    if isinstance(y, Tensor) and y.is_complex() and may_be_complex:
        check_signal_shape(y.shape)
        return y.detach().resolve_conj().reshape(-1, y.shape[-1]), tuple(y.shape)
    if isinstance(y, Tensor):
        return as_signals(y).detach().reshape(-1, y.shape[-1]), tuple(y.shape)
    refuse_path(y, "y")
    array = np.asarray(y)
    if array.dtype.kind == "c" and not may_be_complex:
        raise TypeError("y is complex; pass its real and imaginary parts as two signals")
    if array.dtype.kind not in "fiubc":
        raise TypeError(f"y must hold real numbers, got dtype {array.dtype}")
    if (mask := np.ma.getmask(y)) is not np.ma.nomask:  # NumPy's, or astropy's
        array = np.where(mask, np.nan, array.astype(float_dtype(array.dtype)))
    check_signal_shape(array.shape)
    return array.reshape(-1, array.shape[-1]), array.shape


def float_dtype(dtype: np.dtype) -> np.dtype:
    """Floats stay as they are; integers get the float that holds them exactly."""
    return dtype.newbyteorder("=") if dtype.kind in "fc" else np.result_type(dtype, np.float32)


def sigma_per_row(sigma: float | Tensor | ArrayLike | None, shape: tuple[int, ...]) -> Any:
    """``sigma`` as a tensor of one float64 a signal, or ``None``."""
    if sigma is None:
        return None
    if isinstance(sigma, Tensor):
        sigma = sigma.detach().cpu()
    return as_sigma(sigma, torch.empty(*shape[:-1], 1, dtype=torch.float64))[:, 0]


def sigma_rows(sigma: Any, shape: tuple[int, ...]) -> Any:
    """A ``sigma`` for each sample of signals ``(..., N)``, as ``(signals, N)``."""
    if any(have not in (1, want) for have, want in zip(np.shape(sigma), shape, strict=True)):
        raise ValueError(f"sigma has shape {tuple(np.shape(sigma))}, and y has {shape}")
    if isinstance(sigma, Tensor):
        return as_signals(sigma).detach().expand(shape).reshape(-1, shape[-1])
    sigma = sigma if hasattr(sigma, "dask") else as_rows(sigma)[0].reshape(np.shape(sigma))
    return np.broadcast_to(sigma, shape).reshape(-1, shape[-1])


def read_floats(values: Any) -> Tensor:
    """In float64 if on the CPU, so that an offset costs no digits."""
    if not isinstance(values, Tensor):
        values = torch.from_numpy(np.array(values, np.float64, order="C"))
    return values.to(torch.float64 if values.device.type == "cpu" else working_dtype(values))


def read_pixels(images: Any, place: tuple[Any, ...]) -> Tensor:
    """``images[place]``, as ``read_floats`` gives it. Gaps are NaN; infinity is refused."""
    values = images[place]
    whole = not isinstance(values, Tensor) and values.dtype.kind != "f"
    values = read_floats(values)
    if not whole and values.isinf().any():
        raise ValueError("the image holds infinity; set those pixels to NaN")
    return values
