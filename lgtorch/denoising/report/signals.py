"""The report on signals."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...layers import UnrolledADMM
from ...noise.hum import COMMON_RATES, MAINS, strongest_line
from ...noise.judge import NOTABLE
from ...noise.model import MOST_LISTED, Noise, as_noise, describe
from ...noise.profile import Profile
from ...noise.spectra import standardised
from ...noise.spikes import plain_spikes
from ...noise.white import white_level
from ..prediction import LONGEST_GAP
from ..rates import about_rate
from ..settings import Settings
from ..steady import Steadier
from .base import Report

LAGS = 6


class Tally:
    """Sums over the residuals of a group of signals, in units of their σ."""

    def __init__(self, profile: Profile) -> None:
        self.profile, self.unit = profile, torch.where(profile.sigma > 0, profile.sigma, torch.inf)
        self.products = self.unit.new_zeros(len(self.unit), 1 + LAGS)
        self.count = torch.zeros(len(self.unit), dtype=torch.long, device=self.unit.device)
        self.long_gap = self.count > 0

    def add(self, residual: Tensor) -> None:
        """``residual`` is NaN in gaps."""
        observed, length = residual.isfinite(), residual.shape[1]
        self.count += observed.sum(1)
        if not observed.all():
            seen = F.pad(observed.cumsum(1), (1, 0))
            self.long_gap |= (seen[:, LONGEST_GAP + 1 :] == seen[:, : -LONGEST_GAP - 1]).any(1)
        residual = (residual / self.unit).nan_to_num()
        for lag in range(min(1 + LAGS, length)):
            self.products[:, lag] += (residual[:, : length - lag] * residual[:, lag:]).sum(1)


class SignalReport(Report):
    """For each of ``(count, length)`` signals. Only the first few keep their whole profile."""

    def __init__(self, shape: tuple[int, ...], settings: Settings, net: UnrolledADMM) -> None:
        settings.check_model(net.usage)
        (count, self.length), self.usage = shape, net.usage
        super().__init__(count, settings)
        self.note, doubt = about_rate(net, settings.rate, settings.spell("rate"))
        self.sigmas, self.removed, self.deviations, self.highest_spikes = np.zeros((4, count))
        self.missing, self.spikes = np.zeros((2, count), int)
        self.hum: list[tuple[float, float]] = [(0, 0)] * count  # Hz, and deviation
        for doubts in self.doubts:
            doubts += [doubt] if doubt else []
        self._profiles: list[Profile] = []

    @property
    def filled(self) -> np.ndarray:
        return self.missing - self.spikes

    @property
    def noise(self) -> Noise:
        """What was taken for noise in the first signals."""
        count = min(len(self.sigmas), MOST_LISTED)
        return as_noise(self._profiles, (count,))

    def begin(self, rows: slice, part: Tensor, steadier: Steadier, found: Profile) -> Tally:
        """``steadier`` has the noise that is removed, and ``found`` all that may be noise."""
        profile, settings = steadier.profile, self.settings
        if rows.start < MOST_LISTED:
            self._profiles.append(profile[: MOST_LISTED - rows.start])
        self.sigmas[rows] = profile.sigma[:, 0].tolist()
        self.deviations[rows] = standardised(part)[1][:, 0].tolist()
        keeps = settings.spell("noise", "white")
        left = found.doubtful & (found.sigma > NOTABLE * profile.sigma)
        for row, size in _flagged(rows, found.sigma * left):
            self.doubts[row].append(
                f"there may be more noise, up to σ {size:.3g}; it was left, as it may be the "
                f"signal; {settings.spell('noise', 'coloured')} removes it, and {keeps} keeps it "
                "without a warning"
            )
        unit = "Hz" if settings.rate else "of the sampling rate"
        for row, (low, high) in enumerate(
            (found.risky_band * (settings.rate or 1)).tolist(), rows.start
        ):
            if high and settings.strength:
                self.doubts[row].append(
                    f"there may be signal in what was removed from {low:.2g} to {high:.2g} {unit}, "
                    f"which looks like filtered noise; {keeps} keeps it"
                )
        if isinstance(settings.noise, Profile):
            floor = white_level(part)[:, None] * ~(profile.counts | profile.drifts)
            for row, size in _flagged(
                rows, floor * (floor > 1.5 * settings.strength * profile.sigma)
            ):
                self.doubts[row].append(
                    f"the recording has noise of at least σ {size:.3g}, but the noise that was "
                    f"given has {self.sigmas[row]:.3g}; was it recorded at another gain?"
                )
        if settings.noise != "white" and settings.sigma is None:
            self._look_for_disturbances(rows, steadier)
        return Tally(profile)

    def kept_shared(self, rows: slice, alone: Tensor, own: Tensor) -> None:
        shared = (alone.square() - own.square()).sqrt()
        for row, size in _flagged(rows, shared * (alone > NOTABLE * own)):
            self.doubts[row].append(
                f"the channels share fast changes of σ {size:.3g}, which were kept as signal; if "
                f"they are noise, as from a common reference, give {self.settings.spell('sigma')}"
            )

    def _look_for_disturbances(self, rows: slice, steadier: Steadier) -> None:
        settings, (unit, size) = self.settings, standardised(steadier.excerpt)
        sigma = steadier.profile.sigma / size
        if not settings.spikes:
            for row, _ in _flagged(rows, plain_spikes(unit, sigma) * (sigma > 0)):
                advice = f"if they are not signal, {settings.spell('spikes', True)} removes them"
                self.doubts[row].append(f"there are spikes, which were kept; {advice}")
        rates = [settings.rate] if settings.rate else COMMON_RATES
        mains = [(hum, rate) for rate in rates for hum in MAINS if 2 * hum <= rate]
        if not mains:
            return
        line = strongest_line(unit, [hum / rate for hum, rate in mains])
        # With no rate to go by, most of the recording, or a harmonic, is taken for its subject.
        notable = (line.power > sigma.square() / 2) & (line.power > 1e-3)
        if not settings.rate:
            notable &= (line.power < 0.5) & ~line.harmonic
        for row, frequency in _flagged(rows, line.frequency * notable):
            hum, rate = min(mains, key=lambda pair: abs(pair[0] / pair[1] - frequency))
            where, option = f"{hum:g} Hz", settings.spell("hum", round(hum))
            condition = "it is mains hum,"
            if not settings.rate:
                where = f"{frequency:.4g} of the sampling rate"
                condition = f"the rate is {rate} Hz it may be mains hum, and"
                option += f" with {settings.spell('rate')}"
            self.doubts[row].append(
                f"there is a steady tone at {where}, which was kept; if {condition} {option} "
                "removes it"
            )

    def end(self, rows: slice, tally: Tally) -> None:
        products, counts = tally.products.cpu().numpy(), tally.count.cpu().numpy()
        self.missing[rows] = self.length - counts
        self.removed[rows] = self.sigmas[rows] * np.sqrt(products[:, 0] / counts)
        varies = tally.profile.drifts[:, 0].tolist()
        for row, _ in _flagged(rows, tally.long_gap[:, None]):
            self.doubts[row].append(
                f"a gap is over {LONGEST_GAP} samples long, and what fills it is little but a line"
            )
        for doubts, sums, count, free in zip(
            self.doubts[rows], products, counts, varies, strict=True
        ):
            if not (free or self.usage.scale) and count >= 64 and sums[0] > 1e-6 * count:
                doubts += self._misfit(sums / self.settings.strength**2, count)

    def _misfit(self, products: np.ndarray, count: int) -> list[str]:
        if products[0] > 4 * count:
            return [
                f"the residual is {(products[0] / count) ** 0.5:.3g} times σ, so it is not just "
                "noise: the model does not suit this signal"
            ]
        correlation = max(products[1:] / products[0], key=abs)
        if self.settings.sigma is not None and abs(correlation) > 0.35 + 2 / count**0.5:
            return [
                f"the residual is far from white (autocorrelation {correlation:.2f}): the noise "
                f"may be filtered or absent, or σ wrong; without {self.settings.spell('sigma')} "
                "the noise is measured"
            ]
        return []

    def _always_said(self) -> list[str]:
        return [f"filled {self.filled.sum()} missing (NaN) samples"] * bool(self.filled.any())

    def summary(self, names: list[str]) -> list[str]:
        """A line for each signal, or one for all if they are many."""
        notes = [self.note] if self.note else []
        if len(names) > MOST_LISTED:
            found = f"σ {self.sigmas.min():.4g} to {self.sigmas.max():.4g}"
            return [self._line(f"{len(names)} signals", found, slice(None)), *notes]
        words = describe(self.noise._profile)
        lines = [
            self._line(name, found, slice(row, row + 1))
            for row, (name, found) in enumerate(zip(names, words, strict=True))
        ]
        return lines + notes

    def _line(self, name: str, found: str, rows: slice) -> str:
        found = self._as_found(found)
        if self.usage.scale:
            found = "the kinds of noise that the model learned"
        removed, whole = self.removed[rows], np.where(self.deviations > 0, self.deviations, 1)[rows]
        share = min(float(np.mean((removed / whole) ** 2)), 1)
        amount = f"{100 * share:.3g}%" if share >= 1e-4 else "under 0.01%"
        parts = ["moved the baseline to 0"] * bool(self.usage.drift)
        if self.settings.hum:
            frequency, size = max(self.hum[rows], key=lambda pair: pair[1])
            parts.append(f"{frequency:g} Hz hum of RMS {size:.3g}" if size else "found no hum")
        if self.settings.spikes:
            count, height = int(self.spikes[rows].sum()), self.highest_spikes[rows].max()
            replaced = (
                f"replaced {count} sample{'s' * (count != 1)} in spikes up to {height:.3g} high"
            )
            parts.append(replaced if count else "found no spikes")
        if gaps := self.filled[rows].sum():
            parts.append(f"filled {gaps} missing")
        what, amount = f"{name}: {self.length} samples,", f" ({amount} of the variance)"
        return self._sentence(what, found, removed.mean(), amount, parts)


def _flagged(rows: slice, values: Tensor) -> list[tuple[int, float]]:
    return [(row, value) for row, value in enumerate(values[:, 0].tolist(), rows.start) if value]
