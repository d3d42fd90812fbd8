"""The report on signals."""

from collections.abc import Iterable

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...layers import UnrolledADMM
from ...noise import NoiseEstimate
from ...noise.model import MOST_LISTED, Noise, as_noise, describe
from ...noise.spectra import standardised
from ..plan import Plan
from ..prediction import LONGEST_GAP
from ..rates import about_rate
from ..settings import Settings
from . import concerns
from .base import Report, kind_of
from .concerns import Concern

LAGS = 6
LONG_GAP = f"a gap is over {LONGEST_GAP} samples long, and what fills it is little but a line"
DISAGREE = 1.5  # a factor between the scatter and the error bars that is worth a word
COMPARED = 512  # samples of each residual, to see whether signals share their noise


class Tally:
    """Sums over the residuals of a group of signals, in units of their σ."""

    def __init__(self, noise: NoiseEstimate) -> None:
        self.noise, self.unit = noise, torch.where(noise.sigma > 0, noise.sigma, torch.inf)
        self.products = self.unit.new_zeros(len(self.unit), 1 + LAGS)
        self.count = torch.zeros(len(self.unit), dtype=torch.long, device=self.unit.device)
        self.long_gap = self.count > 0
        self.signs: Tensor | None = None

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
        if self.signs is None:
            start = max(length - COMPARED, 0) // 2
            self.signs = residual[:, start : start + COMPARED].sign().float()


class SignalReport(Report):
    """For each of ``(count, length)`` signals. Only the first few keep their whole estimate."""

    def __init__(self, shape: tuple[int, ...], settings: Settings, net: UnrolledADMM) -> None:
        settings.check_model(net.usage)
        (count, self.length), self.usage = shape, net.usage
        self.net, self.scatters, self.used_times = net, np.zeros(count), False
        super().__init__(count, settings)
        self.note, doubt = about_rate(net, settings.rate, settings.spell("rate"))
        self.sigmas, self.removed, self.deviations, self.highest_spikes = np.zeros((4, count))
        self.missing, self.spikes = np.zeros((2, count), int)
        self.hum: list[tuple[float, float]] = [(0, 0)] * count  # Hz, and deviation
        for doubts in self.doubts:
            doubts += [doubt] if doubt else []
        self._ranges = np.zeros(count)
        self._estimates: list[NoiseEstimate] = []
        self._concerns: list[Concern] = []
        self._signs: list[Tensor] = []

    @property
    def filled(self) -> np.ndarray:
        return self.missing - self.spikes

    @property
    def noise(self) -> Noise:
        """What was taken for noise in the first signals."""
        count = min(len(self.sigmas), MOST_LISTED)
        return as_noise(self._estimates, (count,))

    def begin(self, rows: slice, part: Tensor, plan: Plan) -> None:
        """``part`` is the excerpt of those rows."""
        noise, settings = plan.noise, self.settings
        if rows.start < (listed := 2 * MOST_LISTED if settings.paired else MOST_LISTED):
            self._estimates.append(noise.with_spectrum(noise.spectrum)[: listed - rows.start])
        self.sigmas[rows] = noise.sigma[:, 0].tolist()
        self.scatters[rows] = noise.bars.scatter[:, 0].tolist()
        self.deviations[rows] = standardised(part)[1][:, 0].tolist()
        self._ranges[rows] = (plan.highest - plan.lowest)[:, 0].tolist()
        self.note_concerns(concerns.about_estimate(noise, part, settings), rows.start)
        if settings.noise != "white" and settings.sigma is None:
            flat = plan.transform.flattened(part, 0)
            self.note_concerns(concerns.about_disturbances(flat, noise.sigma, settings), rows.start)

    def note_concerns(self, found: Iterable[Concern], first: int = 0) -> None:
        """``first`` is the number of their row 0."""
        self._concerns += [one._replace(row=first + one.row) for one in found]

    def end(self, rows: slice, tally: Tally) -> None:
        products, counts = tally.products.cpu().numpy(), tally.count.cpu().numpy()
        self.missing[rows] = self.length - counts
        self.removed[rows] = self.sigmas[rows] * np.sqrt(products[:, 0] / counts)
        varying = tally.noise.varies | (tally.noise.step > 0)
        flags = torch.stack([tally.long_gap, varying[:, 0]], 1).tolist()
        for row, sums, count, (long_gap, varies) in zip(
            range(rows.start, rows.stop), products, counts, flags, strict=True
        ):
            if long_gap:
                self.doubts[row].append(LONG_GAP)
            if not (varies or self.usage.scale) and count >= 64 and sums[0] > 1e-6 * count:
                sums = sums / self.settings.strength**2
                self.note_concerns(
                    concerns.about_residual(row, self.sigmas[row], sums, count, self.settings)
                )
        blind = self.settings.sigma is None and not (self.settings.joint or self.settings.paired)
        blind = blind and not self.usage.scale
        if blind and 1 < len(self.sigmas) <= MOST_LISTED and tally.signs is not None:
            self._signs.append(tally.signs)
            if rows.stop == len(self.sigmas):
                self.note_concerns(concerns.about_shared_noise(torch.cat(self._signs)))

    def adopt(self, inner: "SignalReport") -> None:
        """What was found in the same signals on a grid, or in their real and imaginary parts."""
        step = len(inner.sigmas) // len(self.sigmas)
        for name in "sigmas", "removed", "deviations", "missing", "scatters", "_ranges":
            setattr(self, name, getattr(inner, name)[::step])
        self.doubts, self.used_times = inner.doubts[::step], inner.used_times
        self._estimates = [NoiseEstimate.stack(inner._estimates)[::step]]
        self._concerns += [one._replace(row=one.row // step) for one in inner._concerns]

    def on_grid(self, missing: np.ndarray, scatters: np.ndarray | None) -> None:
        """A grid's empty cells are no gaps of the user's."""
        self.missing, self.used_times = missing, True
        self.scatters = self.scatters if scatters is None else scatters
        self.doubts = [[one for one in own if one != LONG_GAP] for own in self.doubts]

    def gravest_concerns(self) -> dict[str, tuple[tuple[bool, float], str, list[int]]]:
        """For each topic: how grave it is, its words, and the signals with one of its kind."""

        def gravity(concern: Concern) -> tuple[bool, float]:
            return concern.harm, concern.stake / (self._ranges[concern.row] or 1)

        visible = [
            one
            for one in sorted(self._concerns)
            if gravity(one)[1] > (concerns.VISIBLE_HARM if one.harm else concerns.VISIBLE)
        ]
        found = {}
        for topic in dict.fromkeys(one.topic for one in visible):
            worst = max((one for one in visible if one.topic == topic), key=gravity)
            alike = [one for one in visible if kind_of(one.text) == kind_of(worst.text)]
            found[topic] = (
                gravity(worst),
                alike[0].text,
                list(dict.fromkeys(one.row for one in alike)),
            )
        return found

    def _warnings(self) -> list[tuple[str, list[int]]]:
        return self.distinct_doubts() + [one[1:] for one in self.gravest_concerns().values()]

    def _always_said(self) -> list[str]:
        return [f"filled {self.filled.sum()} missing (NaN) samples"] * bool(self.filled.any())

    def summary(self, names: list[str]) -> list[str]:
        """A line for each signal, or one for all if they are many."""
        notes = [self.note] if self.note else []
        if self.settings.times is not None and self.used_times:
            notes.append("the times are uneven, and were taken into account")
        for name, ratio in zip(names[:MOST_LISTED], self.scatters, strict=False):
            if ratio > DISAGREE or 0 < ratio < 1 / DISAGREE:
                limit = "they allow" if ratio > 1 else "it shows"
                notes.append(
                    f"{name}: the scatter is {ratio:.2g} times the error bars; no more was removed "
                    f"than {limit}"
                )
        if len(names) > MOST_LISTED:
            found = f"σ {self.sigmas.min():.4g} to {self.sigmas.max():.4g}"
            return [self._line(f"{len(names)} signals", found, slice(None)), *notes]
        words = describe(self.noise._estimate)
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
