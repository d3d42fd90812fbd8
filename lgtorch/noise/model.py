"""``Noise``, and the two functions that measure it."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ..support.orientation import time_last, turned_like
from ..support.samples import Samples, as_rows, excerpt, groups
from .channels import MOST_CHANNELS, background, treated_alike
from .colour import FEWEST_SAMPLES, in_bins
from .estimate import (
    NoiseEstimate,
    confirmed_by,
    estimate_blind,
    estimate_from_samples,
    transferred,
)
from .spectra import known
from .white import white_level

KINDS = {"white": "white", "coloured": "coloured", "colored": "coloured", "counts": "counts"}
MOST_LISTED = 12
# A measured spectrum is called white if it is, on average, this close to flat.
FLAT = 0.1

Prepare = Callable[[Samples], Samples]


class Noise:
    """The noise of one signal or of several: a spectrum, and a level that may vary.

    ``estimate_noise`` makes it, and ``print`` describes it. As ``noise=`` it serves other
    recordings from the same instrument, of any length. A drifting level is followed anew in each.

    Examples:
        >>> import numpy as np
        >>> import lgtorch as lg
        >>> noise = lg.estimate_noise(np.random.default_rng(0).normal(0, 0.5, 5000))
        >>> round(float(noise.sigma), 1), noise.spectrum.shape
        (0.5, (1025,))
    """

    _estimate: NoiseEstimate
    _batch: tuple[int, ...]

    def __init__(self) -> None:
        raise TypeError("a Noise is measured, not built: call lg.estimate_noise(y)")

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_profile" in state:  # pickled by 0.2 or 0.3
            state["_estimate"] = NoiseEstimate.migrated(state.pop("_profile"))
        vars(self).update(state)

    @property
    def sigma(self) -> np.ndarray:
        """The deviation in each signal, ``(...)``; the usual one, if it varies."""
        return self._estimate.most.sigma.cpu().numpy().reshape(self._batch)[()]

    @property
    def spectrum(self) -> np.ndarray:
        """Power from 0 to half the rate in even steps, ``(..., 1025)``; ``sigma²`` if white."""
        most = self._estimate.most
        power = most.shape.cpu().numpy() * most.sigma.cpu().numpy() ** 2
        return power.reshape(*self._batch, -1)

    def __repr__(self) -> str:
        doubt = '; it may be the signal here, so only noise="coloured" removes it all'
        listed = self._estimate[:MOST_LISTED]
        pairs = zip(describe(listed), listed.doubtful[:, 0].tolist(), strict=True)
        lines = [line + doubt * doubtful for line, doubtful in pairs]
        if not self._batch:
            return lines[0]
        others = len(self._estimate.sigma) - len(lines)
        more = [f"and {others} more"] * (others > 0)
        return "\n".join([*(f"signal {row}: {line}" for row, line in enumerate(lines)), *more])


def as_noise(estimates: Sequence[NoiseEstimate], batch: tuple[int, ...]) -> Noise:
    noise = Noise.__new__(Noise)
    noise._estimate, noise._batch = NoiseEstimate.stack(estimates), batch
    return noise


def describe(estimate: NoiseEstimate) -> list[str]:
    """Each signal's noise in plain words."""
    lines = []
    most = estimate.most
    varies = (estimate.drift.weight > 0.5) | estimate.bars.found
    columns = most.sigma, most.coloured, varies, estimate.counts.found
    rows = zip(*(column[:, 0].tolist() for column in columns), strict=True)
    for (sigma, coloured, drifts, counts), shape in zip(
        rows, in_bins(most.shape, 128).tolist(), strict=True
    ):
        level = " at a level that varies in time" if drifts else ""
        level = " that grows with the signal" if counts else level
        coloured = coloured and np.mean(np.abs(np.subtract(shape, 1))) > FLAT
        colour = f"coloured noise ({_tint(np.array(shape))})" if coloured else "white noise"
        about = "about " if level else ""
        lines.append(f"{colour}{level}, σ {about}{sigma:.4g}" if sigma else "no noise")
    return lines


def _tint(shape: np.ndarray) -> str:
    edge = np.searchsorted(shape.cumsum(), 0.9 * shape.sum()) / (len(shape) - 1) / 2
    if edge < 0.4 and shape[-8:].mean() < 0.3:
        return f"mostly below {max(edge, 0.01):.2f} of the sampling rate"
    return (
        "stronger at "
        + ("low" if shape[:16].sum() > shape[-16:].sum() else "high")
        + " frequencies"
    )


def as_source(
    noise: Any, batch: tuple[int, ...], prepare: Prepare | None = None
) -> str | NoiseEstimate | None:
    """The ``noise`` argument as a kind to find, or as an estimate for all signals or for each.

    Samples of the noise go through ``prepare`` before they are measured.
    """
    if noise is None or isinstance(noise, str):
        if noise is not None and noise not in KINDS:
            raise ValueError(
                f'noise must be "white", "coloured", "counts", samples of the noise alone, or a '
                f"Noise; got {noise!r}"
            )
        return KINDS.get(noise or "")
    if isinstance(noise, Noise):
        estimate, own = noise._estimate, noise._batch
    else:
        if np.ndim(noise) == 0:
            raise TypeError(
                f"noise takes samples of the noise alone; for a level, use sigma={noise!r}"
            )
        try:
            rows, shape = as_rows(noise)
            estimate, own = measure(prepare(rows) if prepare else rows), shape[:-1]
        except (TypeError, ValueError) as error:
            raise type(error)(f"in the samples of the noise: {error}") from None
    if math.prod(own) != 1 and own != batch:
        raise ValueError(
            f"the noise is that of {own} signals, and y has {batch}; "
            "give one for all, or one a signal"
        )
    return estimate


def measure(samples: Samples) -> NoiseEstimate:
    """The estimate from samples of the noise alone."""
    estimates = []
    for rows in groups(samples):
        part = excerpt(samples, rows)
        if (fewest := int(known(part).min())) < FEWEST_SAMPLES:
            raise ValueError(
                f"a spectrum needs {FEWEST_SAMPLES} samples or more, and there are {fewest}"
            )
        estimates.append(estimate_from_samples(part))
    return NoiseEstimate.stack(estimates)


def estimate_for(
    source: str | NoiseEstimate | None, samples: Samples, rows: slice
) -> NoiseEstimate:
    """The noise of ``rows``. If nothing is known of it, like rows among them are treated alike."""
    estimates, backgrounds = [], []
    compares = source is None and 1 < rows.stop - rows.start <= MOST_CHANNELS
    for few in groups(samples, among=rows):
        part = excerpt(samples, few)
        if isinstance(source, NoiseEstimate):
            given = (source[few] if len(source.sigma) > 1 else source).to(part)
            estimates.append(transferred(given, part))
        else:
            estimates.append(estimate_blind(part, source))
        backgrounds += [background(part)] if compares else []
    found = NoiseEstimate.stack(estimates)
    if isinstance(source, NoiseEstimate) and found.doubtful.any() and samples.shape[1] >= 3:
        return confirmed_by(estimate_for(None, samples, rows), found)
    return treated_alike(found, torch.cat(backgrounds)) if compares else found


def estimate_noise(y: Tensor | ArrayLike, *, axis: int | None = None, noise: Any = None) -> Noise:
    """The noise in each signal of ``y``, ``(..., N)``, as ``denoise`` would find it.

    Args:
        y: the noisy signals; they may have NaN gaps. Of a long one, 131,072 samples are used.
        axis: along which time runs, as for ``denoise``.
        noise: what is known of it, as for ``denoise``.

    Returns:
        The noise of each signal. Print it, or give it to ``denoise`` as ``noise=``.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> filtered = np.convolve(rng.normal(0, 0.1, 9000), [0.5, 0.5, 0.5, 0.5], "same")
        >>> noise = estimate_noise(np.sin(np.arange(9000) / 20) + filtered)
        >>> print(f"{noise.sigma:.2f}", str(noise)[:14])
        0.10 coloured noise
    """
    y, axis = time_last(y, axis, warn=True)
    samples, shape = as_rows(y)
    source = as_source(turned_like(noise, axis), shape[:-1])
    if not len(samples):
        raise ValueError(f"y has shape {shape}, so there is no signal to measure")
    estimates = [estimate_for(source, samples, rows) for rows in groups(samples, MOST_CHANNELS)]
    return as_noise(estimates, shape[:-1])


def estimate_sigma(y: Tensor | ArrayLike, *, axis: int | None = None) -> Tensor | np.ndarray:
    """The deviation of the white noise in each signal of ``y``, ``(..., N) -> (...)``.

    White noise is equally strong behind every filter of norm 1, and a signal can only add to it.
    So we measure a trimmed deviation behind differences, which steps disturb least, and behind
    narrow bands, which tones miss. We do so throughout and in the pauses, and take the lowest
    that its number of samples lets us trust. Of coloured noise this is only the floor.
    NaN samples and stuck stretches are left out. Quantised samples never get less than the
    rounding error of their step. Of a long signal, 131,072 samples spread along it are used.
    ``axis`` is that of time, as for ``denoise``.

    Args:
        y: the signals, ``(..., N)``.
        axis: along which time runs, as for ``denoise``.

    Returns:
        One deviation a signal.

    Examples:
        >>> noisy = np.sin(np.arange(9000) / 20) + np.random.default_rng(0).normal(0, 0.1, 9000)
        >>> print(f"{estimate_sigma(noisy):.2f}")
        0.10
    """
    samples, shape = as_rows(time_last(y, axis, warn=True)[0])
    levels = [white_level(excerpt(samples, rows)) for rows in groups(samples)]
    sigmas = (torch.cat(levels) if levels else torch.empty(0)).reshape(shape[:-1])
    return sigmas.to(samples) if isinstance(samples, Tensor) else sigmas.numpy()[()]
