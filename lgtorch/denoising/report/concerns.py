"""What may be amiss with a recording's noise, hum or spikes. Of each, the gravest is told."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ...noise import NoiseEstimate
from ...noise.estimate import NOTABLE
from ...noise.hum import COMMON_RATES, MAINS, strongest_line
from ...noise.spectra import standardised
from ...noise.spikes import plain_spikes
from ...noise.white import white_level
from ..settings import Settings

# The deviation, as a share of the signal's range, from which harm shows in a picture; and from
# which something that was left is worth an option.
VISIBLE_HARM, VISIBLE = 0.003, 0.01
SHARED = 0.8  # the correlation of two residuals


class Concern(NamedTuple):
    """``harm`` may have been done, or else something was left. ``stake`` is a deviation."""

    row: int
    harm: bool
    stake: float
    text: str
    topic: str = "noise"


def about_estimate(noise: NoiseEstimate, part: Tensor, settings: Settings) -> Iterator[Concern]:
    """``part`` is the excerpt of the signals."""
    keeps = settings.spell("noise", "white")
    for row, size in _flagged(noise.most.sigma * (noise.most.sigma > NOTABLE * noise.sigma)):
        text = (
            f"there may be more noise, up to σ {size:.3g}; it was left, as it may be the signal; "
            f"{settings.spell('noise', 'coloured')} removes it, and {keeps} keeps it without a "
            "warning"
        )
        yield Concern(row, False, size, text)
    unit = "Hz" if settings.rate else "of the sampling rate"
    bands = (noise.risky_band * (settings.rate or 1)).tolist()
    for row, size in _flagged(settings.strength * noise.sigma * (noise.risky_band[:, 1:] > 0)):
        text = (
            f"there may be signal in what was removed from {bands[row][0]:.2g} to "
            f"{bands[row][1]:.2g} {unit}, which looks like filtered noise; {keeps} keeps it"
        )
        yield Concern(row, True, size, text)
    if isinstance(settings.noise, NoiseEstimate):
        floor, given = white_level(part)[:, None] * ~noise.varies, noise.sigma[:, 0].tolist()
        for row, size in _flagged(floor * (floor > 1.5 * settings.strength * noise.sigma)):
            text = (
                f"the recording has noise of at least σ {size:.3g}, but the noise that was given "
                f"has {given[row]:.3g}; was it recorded at another gain?"
            )
            yield Concern(row, True, size, text)


def about_disturbances(flat: Tensor, sigma: Tensor, settings: Settings) -> Iterator[Concern]:
    """Spikes and hum that were kept, in signals whose noise has the even deviation ``sigma``."""
    unit, size = standardised(flat)
    if not settings.spikes and settings.errors is None:
        for row, height in _flagged(size * plain_spikes(unit, sigma / size) * (sigma > 0)):
            advice = f"if they are not signal, {settings.spell('spikes', True)} removes them"
            yield Concern(
                row, False, height / 4, f"there are spikes, which were kept; {advice}", "spikes"
            )
    rates = [settings.rate] if settings.rate else COMMON_RATES
    mains = [(hum, rate) for rate in rates for hum in MAINS if 2 * hum <= rate]
    if not mains:
        return
    line = strongest_line(unit, [hum / rate for hum, rate in mains])
    # With no rate to go by, most of the recording, or a harmonic, is taken for its subject.
    notable = line.power > (sigma / size).square() / 2
    if not settings.rate:
        notable &= (line.power < 0.5) & ~line.harmonic
    for row, stake in _flagged(size * line.power.sqrt() * notable):
        frequency = float(line.frequency[row])
        hum, rate = min(mains, key=lambda pair: abs(pair[0] / pair[1] - frequency))
        where, option = f"{hum:g} Hz", settings.spell("hum", round(hum))
        condition = "it is mains hum,"
        if not settings.rate:
            where = f"{frequency:.4g} of the sampling rate"
            condition = f"the rate is {rate} Hz it may be mains hum, and"
            option += f" with {settings.spell('rate')}"
        text = f"there is a steady tone at {where}, which was kept; if {condition} {option}"
        yield Concern(row, False, stake, f"{text} removes it", "hum")


def about_kept_shared(alone: Tensor, own: Tensor, settings: Settings) -> Iterator[Concern]:
    shared = (alone.square() - own.square()).sqrt()
    for row, size in _flagged(shared * (alone > NOTABLE * own)):
        text = (
            f"the channels share fast changes of σ {size:.3g}, which were kept as signal; if they "
            f"are noise, as from a common reference, give {settings.spell('sigma')}"
        )
        yield Concern(row, False, size, text)


def about_residual(
    row: int, sigma: float, products: np.ndarray, count: int, settings: Settings
) -> Iterator[Concern]:
    """``products`` are those of ``count`` residuals, in units of σ, at lags from 0."""
    ratio, correlation = (products[0] / count) ** 0.5, max(products[1:] / products[0], key=abs)
    if ratio > 2:
        text = (
            f"the residual is {ratio:.3g} times σ, so it is not just noise: the model does not "
            "suit this signal"
        )
        yield Concern(row, True, ratio * sigma, text)
    elif settings.sigma is not None and abs(correlation) > 0.35 + 2 / count**0.5:
        text = (
            f"the residual is far from white (autocorrelation {correlation:.2f}): the noise may be "
            f"filtered or absent, or σ wrong; without {settings.spell('sigma')} the noise is "
            "measured"
        )
        yield Concern(row, True, sigma, text)


def about_shared_noise(signs: Tensor) -> Iterator[Concern]:
    """``signs`` are those of each signal's residual. A ratio magnifies what a picture hides."""
    products, counts = ((one @ one.T).cpu().double().numpy() for one in (signs, signs.abs()))
    # For Gaussian noise, the mean product of the signs gives the correlation (Sheppard).
    correlations = np.sin(np.pi / 2 * products / counts.clip(min=1))
    # Copies come out alike, and so keep their ratio.
    shared = (correlations > SHARED + 1 / counts.clip(min=1) ** 0.5) & (correlations < 1)
    text = (
        "the signals share their noise, which their ratio or difference would cancel; denoising "
        "them apart spoils that, so denoise the ratio or difference itself"
    )
    return (Concern(row, True, np.inf, text) for row in np.flatnonzero(shared.any(1)).tolist())


def _flagged(values: Tensor) -> list[tuple[int, float]]:
    return [(row, value) for row, value in enumerate(values[:, 0].tolist()) if value > 0]
