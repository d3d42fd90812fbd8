"""The estimate of a signal's noise: a spectrum, and a level for each sample."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..compat.profile import Profile
from ..layers.weighting import weighting
from .colour import BINS, Spectrum, in_bins, measured_spectrum, split
from .counts import Counts, few_counts, fit_counts, to_anscombe, without_sparse_stretches
from .level import Drift, find_level, levelled, reference_spectrum, usual_level
from .rounding import coarse_step, is_held
from .rows import Rows
from .scatter import Bars, believed, scatter
from .spectra import by_degrees, known, quantiles, quiet_power, standardised
from .spectrum import find_spectrum
from .white import white_level, without_stuck_stretches

SHORTEST = 6  # samples; the noise of fewer is taken for white
SHORT = 96  # of fewer samples, almost anything may be noise, and that is not worth saying
# What may be noise is reported as such if its deviation is this many times that of the sure part,
# and this many standard errors more.
NOTABLE, CAUTION = 1.25, 6
WINDOW, QUIET = 64, 0.15  # samples; the share of moments, and of bands, that a signal leaves free


@dataclass(frozen=True)
class NoiseEstimate(Rows):
    """Noise as a ``spectrum`` times a level, which follows ``counts``, a ``drift`` or ``bars``.

    Attributes:
        spectrum: of what is removed, at a level of 1.
        most: of all that may be noise. It is ``spectrum`` where nothing is in doubt.
        risky_band: ``(B, 2)``, in cycles a sample, where even ``spectrum`` may hold signal; or 0.
        bars: the errors that were stated for the samples, if any.
        step: ``(B, 1)``, that of coarse readings, which leave a staircase; or 0.
        usual: ``(B, 1)``, the ``usual_level`` of the signal in which a drift was found.
        leeway: ``(B, 1)``, the share by which noise that was sampled elsewhere may have grown.
    """

    spectrum: Spectrum
    most: Spectrum
    risky_band: Tensor
    counts: Counts
    drift: Drift
    bars: Bars
    step: Tensor
    usual: Tensor
    leeway: Tensor

    @classmethod
    def steady(cls, spectrum: Spectrum) -> "NoiseEstimate":
        """Of one level, and in no doubt."""
        zero = torch.zeros_like(spectrum.sigma)
        band = zero.float().expand(-1, 2)
        levels = Counts.none(zero), Drift.none(zero), Bars.none(zero)
        return cls(spectrum, spectrum, band, *levels, zero, zero, zero)

    @classmethod
    def white(cls, sigma: Tensor) -> "NoiseEstimate":
        return cls.steady(Spectrum.white(sigma))

    @classmethod
    def migrated(cls, old: Profile) -> "NoiseEstimate":
        most = Spectrum(old.sigma, old.shape)
        sure = Spectrum(old.floor, old.floor_shape).where(old.doubtful, most)
        drift = replace(Drift.none(old.sigma), weight=old.drifts.to(old.sigma))
        counts = Counts(old.gain, old.zero, old.span)
        known = replace(cls.steady(sure), most=most, risky_band=old.risky_band, leeway=old.leeway)
        return replace(known, counts=counts, drift=drift, usual=sure.sigma)

    @property
    def sigma(self) -> Tensor:
        return self.spectrum.sigma

    @property
    def doubtful(self) -> Tensor:
        """Whether more may be noise than is removed."""
        return self.most.sigma > self.sigma

    @property
    def varies(self) -> Tensor:
        return self.counts.found | self.drift.found | self.bars.found

    def with_spectrum(self, spectrum: Spectrum) -> "NoiseEstimate":
        """And no doubt."""
        return replace(self, spectrum=spectrum, most=spectrum)


def estimate_blind(y: Tensor, kind: str | None) -> NoiseEstimate:
    """The noise in ``(B, N)`` signals with NaN gaps. ``kind`` is as ``denoise``'s ``noise``.

    First the level, by which the noise is made even; then the spectrum of that.
    """
    if kind == "white" or y.shape[1] < SHORTEST:
        return NoiseEstimate.white(white_level(y))
    level = find_level(y)
    counts = fit_counts(y, level, certain=kind == "counts")
    drift = replace(level.drift, weight=level.drift.weight * ~counts.found)
    even = _evened(y, drift, level.frames)
    if counts.found.any():
        even = to_anscombe(without_sparse_stretches(y), counts).where(counts.found, even)
    sure, most, risky_band = find_spectrum(even, counts.found)
    if kind is not None:
        sure, risky_band = most, torch.zeros_like(risky_band)
    notable = _fast_sigma(most) > (NOTABLE + CAUTION / known(y).sqrt()) * _fast_sigma(sure)
    most = most.where(notable & (known(y) >= SHORT), sure)
    none = torch.zeros_like(sure.sigma)
    usual = usual_level(even, reference_spectrum(sure)) if drift.found.any() else none
    step = coarse_step(y) * ~counts.found
    found = NoiseEstimate(sure, most, risky_band, counts, drift, Bars.none(y), step, usual, none)
    if (exact := is_held(y) & (step == 0)).any() and kind is None:
        found = NoiseEstimate.white(none).where(exact, found)
    few = few_counts(y)
    if not few.found.any():
        return found
    white = NoiseEstimate.white(few.gain * (few.span / few.gain).sqrt())
    return replace(white, counts=few).where(few.found, found)


def _evened(y: Tensor, drift: Drift, log_level: Tensor) -> Tensor:
    if not drift.found.any():
        return y
    return levelled(y, drift.relative(log_level, y.shape[1])).where(drift.found, y)


def _fast_sigma(spectrum: Spectrum) -> Tensor:
    """Without drift, which nearly every recording has, and which is no reason for a word."""
    return spectrum.sigma * spectrum.shape[:, BINS // 100 :].mean(1, keepdim=True).sqrt()


def estimate_from_bars(y: Tensor, errors: Tensor, kind: str | None) -> NoiseEstimate:
    """The noise of signals whose error bars give its shape along them, and bound its size.

    ``errors`` are NaN where there is no bar.
    """
    bars = Bars.of(errors)
    errors = errors.where(errors.isfinite(), bars.typical)
    spectrum = Spectrum.white(bars.typical * scatter(y, errors))
    if kind != "white" and y.shape[1] >= SHORTEST:
        level = weighting(errors, y.isfinite(), "open").precision.rsqrt()
        sure, most, _ = find_spectrum(levelled(y, level), Counts.none(y).found)
        found = most if kind == "coloured" else sure
        spectrum = found.where(found.coloured, spectrum)
    ratio = (spectrum.sigma / bars.typical).nan_to_num()
    spectrum = replace(spectrum, sigma=bars.typical * believed(ratio, known(y)).to(ratio))
    if kind != "coloured":  # which takes more for noise than the scatter shows
        bars = replace(bars, scatter=ratio)
    return replace(NoiseEstimate.steady(spectrum), bars=bars)


def estimate_from_samples(noise: Tensor) -> NoiseEstimate:
    """From ``(B, N)`` samples of the noise alone."""
    measured = measured_spectrum(noise)
    # Noise with heavy tails, such as rain, leaves more behind than its deviation would suggest.
    powers_4 = standardised(noise)[0] ** 4
    tails = powers_4.nanmean(1, keepdim=True).nan_to_num() / 3
    raised = replace(measured, sigma=measured.sigma * tails.sqrt().clamp(1, 1.1))
    # Nor does it keep its level, as an instrument's does. A click or chance is no sign of that.
    tails = powers_4.clamp(max=5**4).nanmean(1, keepdim=True).nan_to_num() / 3
    chance = 15 * (measured.shape.square().mean(1, keepdim=True) / known(noise)).sqrt()
    leeway = (3 * (tails - 1) - chance).clamp(0, 0.5).to(measured.sigma)
    found = replace(NoiseEstimate.steady(raised), leeway=leeway)
    return found.where(measured.sigma > 0, NoiseEstimate.white(raised.sigma))


def transferred(noise: NoiseEstimate, y: Tensor) -> NoiseEstimate:
    """Noise that was found elsewhere, at the level that it has in ``y``."""
    return _followed_anew(_as_loud_as_in(y, noise), y)


def _followed_anew(noise: NoiseEstimate, y: Tensor) -> NoiseEstimate:
    if not noise.drift.found.any():
        return noise
    drift, log_level = find_level(y)
    usual = usual_level(_evened(y, drift, log_level), reference_spectrum(noise.spectrum))
    factor = (usual / noise.usual).where((usual > 0) & (noise.usual > 0), 1)
    sure, most = (replace(one, sigma=factor * one.sigma) for one in (noise.spectrum, noise.most))
    anew = replace(noise, spectrum=sure, most=most, drift=drift, usual=factor * noise.usual)
    return anew.where(noise.drift.found, noise)


def _as_loud_as_in(y: Tensor, noise: NoiseEstimate) -> NoiseEstimate:
    """Sampled noise, raised within its leeway to the level of the quietest bands of ``y``."""
    if not noise.leeway.any() or y.shape[1] < 4 * WINDOW:
        return noise
    unit, size = standardised(y)
    usual = quiet_power(without_stuck_stretches(unit), WINDOW, QUIET)
    shape = in_bins(noise.spectrum.shape, WINDOW)[:, 1:-1]
    level = size * quantiles((usual / shape).where(shape > 0.1, torch.nan), [QUIET]).sqrt()
    # A narrow noise leaves no band that is sure to be free of the signal.
    wide = by_degrees((shape > 0.1).float().mean(1, keepdim=True), 0.15, 0.35)
    most = (1 + wide * noise.leeway) * noise.sigma
    sigma = level.nan_to_num().clamp(noise.sigma, most)
    raised = noise.with_spectrum(replace(noise.spectrum, sigma=sigma))
    return replace(raised, leeway=most / sigma - 1).where(noise.leeway > 0, noise)


def confirmed_by(own: NoiseEstimate, noise: NoiseEstimate) -> NoiseEstimate:
    """Noise that was found elsewhere, with as much more of it sure as a recording's ``own`` is.

    In a recording of the noise alone, the noise might be the signal. Beneath another, it is not.
    """
    unit = noise.most.sigma
    least, found = (
        one.spectrum.shape * (one.sigma / unit).square().float() for one in (noise, own)
    )
    sure = split(found.clamp(least, noise.most.shape).nan_to_num(), unit)
    more = replace(noise, spectrum=sure, risky_band=own.risky_band)
    return more.where(noise.doubtful & (own.sigma > noise.sigma * (1 + 1e-6)), noise)
