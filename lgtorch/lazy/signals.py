"""``lazy.denoise``."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import torch
from torch import Tensor

from ..core.gaps import bridged
from ..core.geometry import Boundary
from ..core.tiles import Tile, tiles
from ..denoising import Settings, SignalReport, denoise_into, disturbances, pieces, undisturbed
from ..denoising.blend import ALIGNMENT
from ..denoising.plan import Plan, apply
from ..denoising.prior import Prior
from ..models import Device, Model
from ..models.placement import Portable
from ..noise import spikes as spiking
from ..support.checks import check_errors, check_signal_shape
from ..support.orientation import check_axis, sigma_turned_like, turned_like
from ..support.samples import excerpt, float_dtype, groups, read, room_for
from .tasks import as_array, tiled, unmasked, whole

IN_A_TASK = 1 << 20  # samples, of signals that are short enough to stay whole
# A piece looks this much further than it needs, to find where a gap ends.
LONGEST_GAP = 1 << 14
ROWS_FETCHED = 16

# A piece, the number of its first sample, and its stated errors if there are any -> its result
Step = Callable[..., Tensor]


def denoise(
    y: Any,
    sigma: Any = None,
    model: Model = "general",
    *,
    axis: int | None = None,
    noise: Any = None,
    strength: float = 1.0,
    hum: float | bool | None = None,
    rate: float | None = None,
    spikes: bool = False,
    joint: bool = False,
    boundary: Boundary = "open",
    device: Device = None,
    progress: bool = False,
) -> Any:
    """``lg.denoise`` of a Dask array, with its options and its result, whatever the chunks.

    This call measures the noise of long signals, on about 180,000 samples of each. Signals of up
    to 262,144 samples are measured by the task that cleans them.

    Args:
        y: a Dask array, ``(..., N)``.
        sigma: as for ``lg.denoise``.
        model: as for ``lg.denoise``.
        axis: as for ``lg.denoise``.
        noise: as for ``lg.denoise``.
        strength: as for ``lg.denoise``.
        hum: as for ``lg.denoise``.
        rate: as for ``lg.denoise``.
        spikes: as for ``lg.denoise``.
        joint: as for ``lg.denoise``.
        boundary: as for ``lg.denoise``.
        device: where each worker runs the network; by default on its CPU.
        progress: has no effect, as Dask shows its own.

    Returns:
        A lazy array of floats, in the shape and the chunks of ``y``.

    Examples:
        >>> import dask.array as da
        >>> import lgtorch as lg
        >>> noisy = np.sin(np.arange(2000) / 30) + np.random.default_rng(0).normal(0, 0.2, 2000)
        >>> lazy = lg.lazy.denoise(da.from_array(noisy, 300))
        >>> np.allclose(lazy.compute(), lg.denoise(noisy))
        True
    """
    y = as_array(y, "y", "denoise")
    check_signal_shape(y.shape)
    axis = -1 if axis is None else check_axis(axis, y.shape)
    turned, dtype = np.moveaxis(y, axis, -1), float_dtype(y.dtype)
    sigma = sigma_turned_like(sigma, turned, axis)
    options = strength, hum, rate, spikes, boundary, joint
    settings = disturbances.prepared_settings(
        Settings(sigma, turned_like(noise, axis), *options), turned.shape
    )
    portable, rows = Portable(model, device), turned.reshape(-1, turned.shape[-1])
    errors = []
    if settings.errors is not None:  # they go with the samples, and not with every task
        stated = settings.errors.cpu() if isinstance(settings.errors, Tensor) else settings.errors
        errors, settings = [da.asarray(stated)], replace(settings, errors=None)
        rows = da.where(errors[0] == np.inf, np.nan, rows)
    report = SignalReport(
        rows.shape if rows.shape[1] > pieces.PIECE else (0, 0), settings, portable.here
    )
    if not y.size:
        return y.astype(dtype)
    if rows.shape[1] <= pieces.PIECE:
        together = max(settings.channels, 1)
        count = together * max(IN_A_TASK // (together * rows.shape[1]), 1)
        axes = [whole(*groups(rows, count)), whole(slice(0, rows.shape[1]))]
        result = tiled(_whole_signals, (portable, settings), axes, [rows, *errors], dtype)
    else:
        result = _long_signals(rows, errors, portable, settings, report)
        report.warn()
    return np.moveaxis(result.reshape(turned.shape), -1, axis).rechunk(y.chunks)


def _whole_signals(
    job: tuple[Portable, Settings], tile: Tile, rows: np.ndarray, errors: np.ndarray | None = None
) -> np.ndarray:
    net, settings = job[0].there, replace(job[1].of_rows(tile.own[0]), errors=errors)
    out, report = (
        np.empty(rows.shape, float_dtype(rows.dtype)),
        SignalReport(rows.shape, settings, net),
    )
    try:
        samples = undisturbed(rows, settings, report, lambda: room_for(rows))
        denoise_into(out, samples, net, settings, report, lambda done: None)
    except ValueError as error:
        raise ValueError(f"counting from signal {tile.own[0].start}: {error}") from None
    report.warn(tile.own[0].start)
    return out


def _long_signals(
    rows: Any, errors: list[Any], portable: Portable, settings: Settings, report: SignalReport
) -> Any:
    dtype, each = float_dtype(rows.dtype), groups(rows)
    if settings.hums():
        fetched, (reach, most) = _Fetched(rows), disturbances.hum_pieces(settings, rows.shape[1])
        found = [disturbances.likeliest_hums(excerpt(fetched, one), settings) for one in each]
        steps: list[Step] = [partial(_without_hum, one, settings.rate) for one in found]
        rows = _in_pieces([rows], each, steps, reach, most)
    if settings.spikes:
        steps = [partial(_without_spikes, settings.noise == "counts")] * len(each)
        rows = _in_pieces([rows], each, steps, spiking.REACH, max(pieces.PIECE, 8 * spiking.REACH))
    prior = Prior(portable.here, settings.rate, settings.strength)
    stated = replace(settings, errors=_Fetched(errors[0]) if errors else None)
    fitted = list(pieces.plans(_Fetched(rows), prior, stated, report))
    each, plans = [one[0] for one in fitted], [one[1] for one in fitted]
    steps = [partial(_without_noise, plan, portable, settings.rate) for plan in plans]
    reach = max(plan.reach(prior) for plan in plans)
    most = max(pieces.piece_length(plan, prior) for plan in plans)
    return _in_pieces(
        [rows, *errors], each, steps, reach, most, settings.boundary, dtype, anchored=True
    )


def _without_hum(frequencies: list[float], rate: Any, block: Tensor, first: int) -> Tensor:
    return block - disturbances.hum_in(block, frequencies, rate)


def _without_spikes(counts: bool, block: Tensor, first: int) -> Tensor:
    return block.masked_fill(disturbances.spikes_in(block, counts), torch.nan)


def _without_noise(
    plan: Plan,
    portable: Portable,
    rate: float | None,
    block: Tensor,
    first: int,
    errors: Tensor | None = None,
) -> Tensor:
    errors = None if errors is None else check_errors(errors, block)
    prior = Prior(portable.there, rate, plan.transform.strength)
    empty = block.isnan().all(1, keepdim=True)
    result = apply(plan, prior, plan.lowest.where(empty, block), first, "open", errors)
    return result.masked_fill(empty, torch.nan)


def _in_pieces(
    arrays: list[Any],
    each: list[slice],
    steps: list[Step],
    reach: int,
    most: int,
    boundary: Boundary = "open",
    dtype: Any = np.float64,
    anchored: bool = False,
) -> Any:
    """Each group of rows through its step. ``anchored`` pieces know where their gaps end.

    ``arrays`` has the samples, and may have their errors.
    """
    length, further = arrays[0].shape[1], LONGEST_GAP * anchored
    wide = tiles([length], most, reach + further, boundary, ALIGNMENT)
    narrow = tiles([length], most, reach, boundary, ALIGNMENT)
    job = {one.start: step for one, step in zip(each, steps, strict=True)}
    seen = {tile.own[0].start: tile.seen[0] for tile in narrow}
    return tiled(_piece, (job, seen, length, anchored, dtype), [whole(*each), wide], arrays, dtype)


def _piece(job: tuple[Any, ...], tile: Tile, wide: np.ndarray, *errors: np.ndarray) -> np.ndarray:
    (steps, needs, length, anchored, dtype), (rows, own) = job, tile.own
    seen, first = needs[own.start], tile.seen[1].start
    block = read(_Placed(wide), rows, first, tile.seen[1].stop)
    if anchored and block.isnan().any():
        edges = [end - first for end in (seen.start, seen.stop - 1) if end not in (0, length - 1)]
        gaps, empty = block.isnan(), block.isnan().all(1, keepdim=True)
        block[:, edges] = bridged(block).masked_fill(empty, torch.nan)[:, edges]
        ends = gaps[:, : seen.start - first + 1], gaps[:, seen.stop - 1 - first :]
        if any(end.shape[1] > LONGEST_GAP and end.all(1).any() for end in ends):
            warnings.warn(
                f"a gap near sample {own.start} is too long to see across; it is filled from one "
                "side, or stays NaN",
                stacklevel=1,
            )
    needed = slice(seen.start - first, seen.stop - first)
    stated = (torch.from_numpy(one[:, needed].astype(float)) for one in errors)
    result = steps[rows.start](block[:, needed], seen.start, *stated)
    return result[:, own.start - seen.start : own.stop - seen.start].numpy().astype(dtype)


class _Placed:
    """A block that is read by its place in the whole, so that an error names that."""

    def __init__(self, block: np.ndarray) -> None:
        self.block, self.shape = block, block.shape

    def __getitem__(self, index: Any) -> np.ndarray:
        return self.block


class _Fetched:
    """Stretches of a Dask array. Neighbouring rows come along, as they tend to share chunks."""

    def __init__(self, rows: Any) -> None:
        self.rows, self.shape, self.held = rows, rows.shape, slice(0, 0)
        self.stretches: dict[tuple[int, int], np.ndarray] = {}

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        rows, time = index
        if time.stop - time.start > pieces.STRETCH:  # a search for the end of a gap
            return unmasked(self.rows[index].compute())
        if rows.start < self.held.start or rows.stop > self.held.stop:
            self.held = slice(rows.start, max(rows.stop, rows.start + ROWS_FETCHED))
            self.stretches = {}
        if (key := (time.start, time.stop)) not in self.stretches:
            self.stretches[key] = unmasked(self.rows[self.held, time].compute())
        return self.stretches[key][rows.start - self.held.start : rows.stop - self.held.start]
