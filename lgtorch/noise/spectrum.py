"""The spectrum of a signal's noise, found blind.

The white floor is the least that goes. The ``noise`` model proposes all that may be noise above it,
and ``noise-judge`` says what of that an instrument made. A colour counts as far as there is
evidence of it.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..layers.estimator import Evidence
from ..models import shipped_on
from ..support.execution import full_precision
from .colour import BINS, Spectrum, on_grid, split
from .features import propose
from .spectra import by_degrees, known, standardised
from .white import white_level

# Between two such chances, a decision passes smoothly from one side to the other.
EVEN = 0.3, 0.8
# A colour counts from the first number of independent samples on, and wholly from the second.
INDEPENDENT = 120, 300
# The judge's own spectrum is the white floor, if their logarithms are no further apart than this.
# What more the proposal has is then a faint part of the signal, such as muscles in an ECG.
TINT = 0.1, 0.25
WORTH_A_WORD = 0.1  # from this chance that a colour is signal, the user is told
TOO_RISKY = 0.008, 0.016  # between these values of ``_risk``, the colour comes to stay
LAGS = 47, 64, 83  # samples; drift hardly adds to the changes over so many, and no tone hides
FAINTEST = 1e-9  # of the deviation: the features show nothing fainter


class BlindSpectra(NamedTuple):
    """What is surely noise; all that may be; and the band in which the first may hold signal."""

    sure: Spectrum
    most: Spectrum
    risky_band: Tensor


def find_spectrum(y: Tensor, counts: Tensor) -> BlindSpectra:
    """Of ``(B, N)`` signals with NaN gaps, whose noise has one level.

    What grew with the signal as ``counts`` do is noise, whatever its colour: it is not doubted.
    """
    floor, (y, size) = Spectrum.white(white_level(y)), standardised(y)
    unit_floor = (floor.sigma / size).nan_to_num(0, 0)
    proposal, white = propose(y, unit_floor), unit_floor.float().square()
    with torch.no_grad(), full_precision(y.device):
        own, odds = shipped_on("noise-judge", y.device)(proposal.features, proposal.reference)
        own, chance = on_grid(own), Evidence(*torch.cat(odds, 1).sigmoid().split(1, 1))

    # The proposal is the more exact of the two, unless it is wrong.
    wrong = by_degrees(chance.too_high * ~counts + chance.too_low, *EVEN)
    power = torch.lerp(proposal.power, own, wrong).maximum(white)
    is_white = by_degrees(chance.white, *EVEN)
    tint = (own / white.clamp(min=1e-30))[:, BINS // 100 :].log().abs().mean(1, keepdim=True)
    lookalike = chance.lookalike * ~counts
    evidence = (
        (1 - is_white).minimum(by_degrees(tint, *TINT))
        * by_degrees(_independent_samples(power, y), *INDEPENDENT)
        * (1 - by_degrees(_risk(lookalike, power, white, y), *TOO_RISKY))
    )
    sure = torch.lerp(white, power, evidence.nan_to_num())
    nothing_else = is_white * by_degrees(1 - 2 * chance.lookalike, *EVEN)
    most = torch.lerp(proposal.power.maximum(sure), sure, nothing_else)

    def in_units(power: Tensor) -> Spectrum:
        found = split(power, size)
        return floor.where((power == white).all(1, True) | (found.sigma <= FAINTEST * size), found)

    band = _band_above(sure, torch.maximum(2 * white, proposal.power / 20))
    return BlindSpectra(in_units(sure), in_units(most), band * (lookalike > WORTH_A_WORD))


def _independent_samples(power: Tensor, y: Tensor) -> Tensor:
    """``N · mean(S)² / mean(S²)``. A ripple on a few hundred samples has a few dozen."""
    return known(y) / (power / power.mean(1, keepdim=True)).square().mean(1, keepdim=True)


def _risk(lookalike: Tensor, power: Tensor, white: Tensor, y: Tensor) -> Tensor:
    """Of removing a colour: the chance that it is signal, times what is at stake.

    That is much if it is a large share of the recording, and if the floor is much of the noise
    anyway, as in an EEG. An instrument's filter leaves a far lower floor.
    """
    lags, total = (min(lag, y.shape[1] // 2) for lag in LAGS), power.mean(1, keepdim=True)
    squares = torch.cat([(y[:, lag:] - y[:, :-lag]).square() for lag in lags], 1)
    changes = squares.nanmean(1, keepdim=True).nan_to_num(2) / 2
    return lookalike * (total / changes.float()).clamp(max=0.25) * (white / total).clamp(0.08, 0.3)


def _band_above(power: Tensor, least: Tensor) -> Tensor:
    """``(B, 2)``: from where to where ``power`` is above ``least``, and not negligible."""
    above = (power > least) & (power > 0.05 * power.mean(1, keepdim=True))
    places = torch.linspace(0, 0.5, BINS, dtype=power.dtype, device=power.device)
    band = torch.stack([places.where(above, 0.5).amin(1), (places * above).amax(1)], 1)
    return band * above.any(1, keepdim=True)
