"""Along which axis time runs in the caller's array, tensor or DataFrame."""

import sys
import warnings
from datetime import date, timedelta
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

EXCERPT = 256  # rows and columns
PROBES = 1 << 14  # samples that are compared with their neighbours
MOST_COLUMNS = 16  # a last axis up to this long holds channels, not time, if the first is longer


def time_last(
    y: Any, axis: int | None, sigma: Any = None, *, warn: bool = False, stacklevel: int = 3
) -> tuple[Any, int]:
    """``y`` as a tensor or an array with time last, and the axis that time came from."""
    pandas = sys.modules.get("pandas")  # whoever has a DataFrame has imported it
    if pandas and isinstance(y, pandas.DataFrame | pandas.Series):
        table, y = y, _numbers(y)
        if axis is None and y.ndim == 2 and y.shape[0] >= y.shape[1]:
            axis, doubt = _axis_of_tall_table(table, y, sigma)
            if warn and doubt:
                warnings.warn(doubt, stacklevel=stacklevel)
    y = y if isinstance(y, Tensor) else np.asanyarray(y)
    if axis is None:
        real = not y.is_complex() if isinstance(y, Tensor) else y.dtype.kind in "fiu"
        if warn and y.ndim > 1 and y.shape[-1] > 1 and real:
            other = int(np.argmax(y.shape[:-1])) if max(y.shape[:-1]) > y.shape[-1] else y.ndim - 2
            if seems_transposed(moved(y, other, -2)):
                warnings.warn(
                    f"y is {tuple(y.shape)}, and was taken as signals of {y.shape[-1]} samples; "
                    f"if time runs along axis {other}, give axis={other}, and if not, axis=-1",
                    stacklevel=stacklevel,
                )
        return y, -1
    axis = check_axis(axis, tuple(y.shape))
    return moved(y, axis, -1), axis


def check_axis(axis: Any, shape: tuple[int, ...]) -> int:
    if isinstance(axis, bool) or not isinstance(axis, Integral):
        raise TypeError(f"axis must be a whole number, got {axis!r:.60}")
    if not -len(shape) <= int(axis) < len(shape):
        raise ValueError(f"axis {axis} does not exist in y, which has shape {shape}")
    return int(axis)


def turned_like(noise: Any, axis: int) -> Any:
    """Samples of the noise alone lie as the signals do. Any other ``noise`` stays as it is."""
    if noise is None or isinstance(noise, str) or np.ndim(noise) == 0:
        return noise
    return time_last(noise, axis if -np.ndim(noise) <= axis < np.ndim(noise) else -1)[0]


def sigma_turned_like(sigma: Any, y: Any, axis: int) -> Any:
    """A ``sigma`` for each sample lies as the signals did, which ``y`` has with time last."""
    if sigma is None or np.ndim(sigma) != y.ndim or y.ndim == 0:
        return sigma
    turned = sigma if hasattr(sigma, "dask") else time_last(sigma, -1)[0]
    turned = moved(turned, axis, -1)
    return turned if turned.shape[-1] == y.shape[-1] > 1 else sigma


def as_times(times: Any, y: Any, axis: int, needed: bool) -> np.ndarray | None:
    """Floats, and seconds for datetimes. By default the index of ``y``, if that holds times.

    An index with a missing time is passed over, unless the times are ``needed``.
    """
    if times is None:
        pandas = sys.modules.get("pandas")
        if not (pandas and isinstance(y, pandas.DataFrame | pandas.Series)):
            return None
        times = y.axes[axis]
        times = times.to_timestamp() if isinstance(times, pandas.PeriodIndex) else times
        if times.dtype.kind not in "mM" or (times.hasnans and not needed):
            return None
    if isinstance(times, Tensor):
        times = times.detach().cpu().double()
    if getattr(getattr(times, "dtype", None), "tz", None):  # of pandas
        times = times.array.tz_convert(None)
    times = np.asarray(times)
    if times.ndim != 1 or not len(times):
        raise ValueError(
            f"times must have one value for each sample, (N,); got shape {times.shape}"
        )
    if times.dtype.kind == "O" and isinstance(times[0], date | timedelta):
        times = np.array([time - times[0] for time in times], "timedelta64[us]")
    if times.dtype.kind in "mM":
        times = times.astype("datetime64[D]") if times.dtype.name[-2] in "YM" else times
        return (times - times[0]) / np.timedelta64(1, "s")
    if times.dtype.kind not in "fiu":
        raise TypeError(f"times must be numbers or datetimes, got dtype {times.dtype}")
    # Nanoseconds since 1970 have more digits than a float.
    return times.astype(float) if times.dtype.kind == "f" else (times - times.min()).astype(float)


def moved(values: Any, source: int, destination: int) -> Any:
    return (torch if isinstance(values, Tensor) else np).moveaxis(values, source, destination)


def seems_transposed(y: Any) -> bool:
    """Whether neighbours are more alike along the last axis but one than along the last."""
    *batch, rows, columns = y.shape
    if 0 in y.shape or rows < 8:
        return False
    if columns <= 16 and rows >= 8 * columns:
        return True
    top, left = (max(size - EXCERPT, 0) // 2 for size in (rows, columns))
    part = y[(0,) * len(batch)][top : top + EXCERPT, left : left + EXCERPT]
    part = part.detach() if isinstance(part, Tensor) else torch.from_numpy(np.array(part, float))
    part = (part - part.flatten()[0].nan_to_num() if part.is_floating_point() else part).float()
    part = part / part.nan_to_num().abs().max()
    far = part - part.roll(part.shape[1] // 3 + 1, 1)
    down, along, apart = (d.abs().nanmean() for d in (part.diff(dim=0), part.diff(dim=1), far))
    # Many repeats of one signal are alike too. But along them, far samples differ more than near.
    unordered = apart < 1.1 * along
    if rows <= columns:
        return bool(unordered & (along > 3 * down)) and rows >= 32
    return bool((along > 1.5 * down) | (unordered & (along > 0.9 * down) & (rows >= 8 * columns)))


def likelier_time(y: np.ndarray, other: int) -> int | None:
    """The last axis or the ``other``, if the values say along which of the two time runs.

    Along time, neighbours are more alike than samples far apart. Denoising takes away no more
    than the steps between neighbours, so an axis with far smaller steps is also the harmless one.
    """
    if y.shape[-1] < 8 or y.shape[other] < 2:
        return None
    (along, far_along), (down, far_down) = _steps(y, -1), _steps(y, other)
    last_ordered, other_ordered = along < 0.9 * far_along, down < 0.9 * far_down
    if last_ordered and along < (down / 1.5 if other_ordered else 1.5 * down):
        return y.ndim - 1
    return other if 1.5 * down < along or (other_ordered and not last_ordered) else None


def _steps(y: np.ndarray, axis: int) -> tuple[float, float]:
    """The mean step along an axis: between neighbours, and between any two places on it."""
    y, rng = np.moveaxis(y, axis, -1), np.random.default_rng(0)
    lines = [rng.integers(size, size=PROBES) for size in y.shape[:-1]]
    here, apart = rng.integers(y.shape[-1] - 1, size=(2, PROBES))
    first, *others = (
        y[(*lines, places)].astype(float)
        for places in (here, here + 1, (here + 1 + apart) % y.shape[-1])
    )
    with np.errstate(all="ignore"):
        steps = np.abs(np.array(others) - first)
        known = np.isfinite(steps).all(0)
        near, far = steps[:, known].sum(1) / known.sum()
    return float(near), float(far)


def _axis_of_tall_table(table: Any, y: np.ndarray, sigma: Any) -> tuple[int, str]:
    """Plain evidence first: one σ a signal, or an index of times. And what to say of a guess."""
    sigmas = () if tuple(np.shape(sigma)) == y.shape else tuple(np.shape(sigma))[:1]
    if y.shape[0] > y.shape[1] and sigmas in ((y.shape[0],), (y.shape[1],)) and sigmas != (1,):
        return int(sigmas == (y.shape[0],)), ""
    for axis, labels in enumerate(table.axes):
        if labels.dtype.kind in "mM":
            return axis, ""
    likelier = likelier_time(y, 0)
    if likelier == 0 or (likelier is None and y.shape[1] <= MOST_COLUMNS):
        return 0, ""
    # Like sensors differ less from each other than from one moment to the next. But in a batch of
    # signals, a row has no more to do with the next than with any other.
    near, far = _steps(y, 0)
    narrow = y.shape[1] <= max(MOST_COLUMNS, y.shape[0] / 8)
    in_rows = likelier == 1 and not (narrow and abs(near - far) > far / 10)
    signals = "rows" if in_rows else "columns"
    return int(in_rows), (
        f"y is {y.shape}, and its {signals} were taken for the signals; give axis=0 if time runs "
        "down the columns, and axis=1 if it runs along the rows"
    )


def _numbers(table: Any) -> np.ndarray:
    """Missing values become NaN."""
    columns = table.dtypes.items() if table.ndim == 2 else [(table.name, table.dtype)]
    plain = True
    for name, dtype in columns:
        if dtype.kind not in "fiubc":
            what = "the Series" if table.ndim == 1 else f"column {name!r}"
            raise TypeError(
                f"{what} holds {dtype}, not real numbers; leave it out, or make it the index"
            )
        plain &= isinstance(dtype, np.dtype) and dtype.kind != "b"
    return table.to_numpy() if plain else table.to_numpy(float, na_value=np.nan)
