"""Any measurement as real signals on an even grid, which is what a plan takes; and back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ..layers import UnrolledADMM
from ..noise import NoiseEstimate
from ..noise.scatter import believed
from ..support.samples import Samples, excerpt, groups, read, write
from .complex_parts import Parts, is_complex
from .derivative import differentiate
from .grid import Grid, blind_errors, positive, scatter_at
from .pieces import denoise_in_pieces
from .report import SignalReport
from .settings import Settings
from .times import Axis, choose_axis, evened, is_dense

ROOTS = 0.99  # a correlation

Advance = Callable[[float], object]


def denoise_into(
    out: Any,
    samples: Samples,
    net: UnrolledADMM,
    settings: Settings,
    report: SignalReport,
    advance: Advance,
) -> None:
    """Write the denoised ``samples``, or their derivative, to ``out``; and fill in ``report``."""
    if not samples.shape[0]:
        return
    if settings.errors is not None and settings.sigma is None and not is_complex(samples):
        settings = replace(settings, errors=_informative(settings.errors, samples))
    if is_complex(samples):
        parts, settings = Parts(samples), settings.for_complex_parts(samples.shape[0])
        inner = SignalReport(parts.shape, settings, net)
        turned = Parts(out, parts.turns)
        denoise_into(turned, parts, net, settings, inner, lambda done: advance(done // 2))
        report.adopt(inner)
    elif settings.times is None and not settings.derivative:
        denoise_in_pieces(out, samples, net, settings, report, advance)
    else:
        _in_time(out, samples, net, settings, report, advance)


def _informative(bars: np.ndarray, samples: Samples) -> np.ndarray:
    """Without those that are the root of their own samples, and so say only that these are counts.

    As weights they would favour the samples that came out low.
    """
    bars = bars.copy()
    for row, own in enumerate(bars):
        y = read(samples, slice(row, row + 1), 0, len(own))[0].cpu().numpy()
        known = np.isfinite(y) & np.isfinite(own)
        varied = known.sum() > 16 and np.ptp(y[known]) > 0 and np.ptp(own[known]) > 0
        # Changes from sample to sample, as any bars that grow with the signal follow its course.
        if varied and np.corrcoef(np.diff(y[known]), np.diff(own[known] ** 2))[0, 1] > ROOTS:
            own[:] = np.nan
    return bars


def _in_time(
    out: Any,
    samples: Samples,
    net: UnrolledADMM,
    settings: Settings,
    report: SignalReport,
    advance: Advance,
) -> None:
    """These signals are held in memory."""
    everything, length = slice(0, samples.shape[0]), samples.shape[1]
    for rows in groups(samples):
        excerpt(samples, rows)  # refuses a signal that is all gaps
    block = read(samples, everything, 0, length).cpu().double()
    stated = settings.errors_in(everything, range(length), block)
    y, errors = block.numpy(), np.full(block.shape, np.nan) if stated is None else stated.numpy()
    times, axis = settings.times, None
    if times is not None:
        times, sparse = evened(times), _takes_sparse_grid(net, settings)
        axis = choose_axis(y, positive(errors), times, sparse, settings.derivative > 0)
    if axis is None and not settings.derivative:
        denoise_in_pieces(out, samples, net, settings, report, advance)
        return
    if axis is None:
        result = np.empty(y.shape)
        denoise_in_pieces(result, y, net, settings, report, advance)
        times = np.arange(length) / (settings.rate or 1) if times is None else times
        result = differentiate(result, y, positive(errors), times, times, settings.derivative)
    else:
        result = _on_grid(axis, y, errors, net, settings, report, advance)
    write(out, everything, 0, torch.from_numpy(result))


def _takes_sparse_grid(net: UnrolledADMM, settings: Settings) -> bool:
    """A spectrum and a model's rate belong to the samples, and not to the cells between them."""
    has_spectrum = isinstance(settings.noise, NoiseEstimate) or settings.noise == "coloured"
    return bool(net.config.get("gaps")) and not (has_spectrum or net.usage.rate or net.usage.scale)


def _on_grid(
    axis: Axis,
    y: np.ndarray,
    errors: np.ndarray,
    net: UnrolledADMM,
    settings: Settings,
    report: SignalReport,
    advance: Advance,
) -> np.ndarray:
    ordinary = is_dense(axis, np.isfinite(y).any(0)) or not _takes_sparse_grid(net, settings)
    ratios = None
    if ordinary:
        grid = Grid.of(axis, y, errors)
        stated = np.where(np.isfinite(errors).any(1, keepdims=True), grid.errors, np.nan)
        own = replace(settings, errors=None if settings.errors is None else stated)
    else:
        errors, ratios = _errors_at(axis.places, y, errors, settings)
        grid = Grid.of(axis, y, errors)
        own = replace(settings, sigma=torch.ones(len(y)), noise=None, errors=grid.errors)
    inner, result = SignalReport(grid.values.shape, own, net), np.empty(grid.values.shape)
    denoise_in_pieces(result, grid.values, net, own, inner, lambda done: None)
    advance(y.size)
    report.adopt(inner)
    report.on_grid(np.isnan(y).sum(1), ratios)
    if settings.derivative:
        measured = grid.values, positive(grid.errors), axis.times
        return differentiate(result, *measured, settings.times, settings.derivative)
    return grid.back(result, y, None if ordinary else settings.strength * errors)


def _errors_at(
    places: np.ndarray, y: np.ndarray, stated: np.ndarray, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """The σ of each sample; and for each signal its scatter over its error bars, or 0."""
    ratios = np.zeros(len(y))
    if settings.sigma is not None:
        shape = np.ones(y.shape) if settings.errors is None else stated
        return settings.sigma.numpy()[:, None] * shape, ratios
    errors = np.where(stated == 0, 0, positive(stated))
    for row, signal in enumerate(y):
        if np.any(stated[row] > 0):
            ratios[row] = scatter_at(signal, errors[row], places)
            errors[row] *= float(believed(*torch.tensor([ratios[row], np.isfinite(signal).sum()])))
        else:
            errors[row] = blind_errors(signal, places, steady=settings.noise == "white")
    return errors, ratios
