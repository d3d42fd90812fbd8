"""The way of uneven samples onto the grid of an ``Axis``, and back; and their noise."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..noise import scatter
from ..noise.level import find_level
from .times import FITS, Axis, best_fit, local_fit, sorted_samples

MOST_REMOVED = 5  # σ; samples that share a cell need not share their signal
MEASURED = 1 << 15  # samples, on which the size of the noise is found


@dataclass(frozen=True)
class Grid:
    """``values`` and ``errors`` are ``(signals, cells)``, and NaN where no sample fell.

    ``shifts``, ``(signals, N)``, is what the signal gains from each sample's cell to its place.
    """

    axis: Axis
    values: np.ndarray
    errors: np.ndarray
    shifts: np.ndarray

    @classmethod
    def of(cls, axis: Axis, y: np.ndarray, errors: np.ndarray) -> "Grid":
        """Each cell holds the weighted mean of its samples."""
        cells, size = axis.places.round().astype(int), len(axis.times)
        values, sigmas = np.full((2, len(y), size), np.nan)
        shifts = np.zeros(y.shape)
        for row, (signal, own) in enumerate(zip(y, positive(errors), strict=True)):
            order = sorted_samples(signal, axis.places)
            weights = (own[order].min() / own[order]) ** 2
            totals = np.bincount(cells[order], weights, size)
            totals[totals == 0] = np.nan
            if not axis.is_exact:
                fit = FITS[best_fit(signal, own, axis.places)[0]]
                slopes = local_fit(signal[order], own[order], axis.places[order], *fit)[1]
                slopes = np.bincount(cells[order], weights * slopes, size) / totals
                shifts[row, order] = (slopes[cells] * (axis.places - cells))[order]
            moved = (signal - shifts[row])[order]
            values[row] = np.bincount(cells[order], weights * moved, size) / totals
            sigmas[row] = own[order].min() / np.sqrt(totals)
            sigmas[row, cells[order][errors[row, order] == 0]] = 0
        return cls(axis, values, sigmas, shifts)

    def back(self, result: np.ndarray, y: np.ndarray, errors: np.ndarray | None) -> np.ndarray:
        """A ``result`` on the grid, at the places of the samples ``y``."""
        from scipy.interpolate import CubicSpline

        near = result[:, self.axis.places.round().astype(int)] + self.shifts
        if errors is not None:
            near = near.clip(y - MOST_REMOVED * errors, y + MOST_REMOVED * errors)
        near = near.clip(np.nanmin(y, 1, keepdims=True), np.nanmax(y, 1, keepdims=True))
        if np.isfinite(y).all():
            return near
        between = CubicSpline(np.arange(result.shape[1]), result, axis=1)(self.axis.places)
        return np.where(np.isfinite(y), near, between)


def positive(errors: np.ndarray) -> np.ndarray:
    """For weights: an exact sample is far better than the rest, and a missing bar is usual."""
    typical = scatter.Bars.of(torch.from_numpy(errors)).typical.numpy()
    typical = np.where(typical > 0, typical, 1)
    return np.where(np.isfinite(errors), np.maximum(errors, 1e-4 * typical), typical)


def blind_errors(y: np.ndarray, places: np.ndarray, steady: bool) -> np.ndarray:
    """The σ of white noise at each sample of one signal, ``(N,)``."""
    shape, order = np.ones(len(y)), sorted_samples(y, places)
    if not steady and len(order) > 8:
        samples = _tensors(y[order], shape[order], places[order])
        drift, frames = find_level(scatter.contrasts(*samples, order=4))
        shape[order] = np.pad(drift.relative(frames, len(order) - 4)[0].numpy(), 2, "edge")
    return shape * scatter_at(y, shape, places)


def scatter_at(y: np.ndarray, errors: np.ndarray, places: np.ndarray) -> float:
    """That of one signal, in units of its ``errors``."""
    order = sorted_samples(y, places)
    order = order[max(len(order) - MEASURED, 0) // 2 :][:MEASURED]
    values, sigmas, apart = _tensors(y[order], errors[order], places[order])
    return float(scatter.scatter(values, sigmas, apart[0]))


def _tensors(
    y: np.ndarray, errors: np.ndarray, places: np.ndarray
) -> tuple[Tensor, Tensor, Tensor]:
    """Repeated places are set a hair apart."""
    apart = places + 1e-4 * np.arange(len(places))
    return torch.from_numpy(y)[None], torch.from_numpy(errors)[None], torch.from_numpy(apart)[None]
