"""Hum and spikes. They can be the signal, so they go only when asked, and before all else."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core.gaps import bridged
from ..noise import hum, spikes
from ..support.samples import Samples, excerpt, groups, room_for, write
from .complex_parts import Parts, is_complex
from .pieces import PIECE, cut
from .report import SignalReport
from .settings import Settings

# In frames of the hum: a piece is a minute or so, and overlaps the next by ten seconds.
HUM_PIECE, HUM_REACH = 1500, 250
LONGEST_PIECE = 1 << 21


def undisturbed(
    samples: Samples, settings: Settings, report: SignalReport | None, scratch: Callable[[], Any]
) -> Samples:
    """``samples`` without their hum, and with gaps for their spikes, as far as ``settings`` ask.

    ``scratch`` makes room for a copy of them. A sample whose σ is infinite becomes a gap too.
    """
    if isinstance(settings.errors, Tensor | np.ndarray):
        samples = _without_unmeasured(samples, settings.errors)
    if (settings.hums() or settings.spikes) and is_complex(samples):
        return _complex_undisturbed(samples, settings, report)
    if settings.hums():
        samples = _without_hum(samples, settings, report, scratch())
    if settings.spikes:
        samples = _without_spikes(samples, settings, report, scratch())
    return samples


def _without_unmeasured(samples: Samples, errors: Any) -> Samples:
    if not (unmeasured := errors == np.inf).any():
        return samples
    if isinstance(samples, Tensor):
        return samples.masked_fill(torch.as_tensor(unmeasured, device=samples.device), torch.nan)
    unmeasured = unmeasured.cpu().numpy() if isinstance(unmeasured, Tensor) else unmeasured
    return np.where(unmeasured, np.nan, samples[0 : len(errors), 0 : samples.shape[1]])


def _complex_undisturbed(samples: Samples, settings: Settings, report: SignalReport | None) -> Any:
    parts, count = Parts(samples), samples.shape[0]
    settings = replace(settings.for_complex_parts(count), errors=None)
    inner = None if report is None else SignalReport(parts.shape, settings, report.net)
    cleaned = undisturbed(parts, settings, inner, lambda: room_for(parts))
    if report and inner:
        report.hum, report.spikes = inner.hum[::2], inner.spikes[::2]
        report.highest_spikes = inner.highest_spikes[::2]
    result = parts.turns.new_empty(samples.shape)
    Parts(result, parts.turns)[0 : 2 * count, :] = cleaned
    return result if isinstance(samples, Tensor) else result.numpy()


def undisturbed_noise(settings: Settings, noise: Samples) -> Samples:
    """Samples of the noise alone, less what ``settings`` take out of the signals beforehand."""
    if settings.hums() and 2 * _frame_size(settings) > noise.shape[1]:
        settings = replace(settings, hum=None)  # too few to find hum in
    return undisturbed(noise, replace(settings, noise=None), None, lambda: room_for(noise))


def prepared_settings(settings: Settings, shape: tuple[int, ...]) -> Settings:
    """``settings.for_signals``, where hum or spikes may be asked to go."""
    return settings.for_signals(shape, partial(undisturbed_noise, settings))


def _frame_size(settings: Settings) -> int:
    assert settings.rate is not None
    return hum.frame_size(settings.hums()[0] / settings.rate)


def hum_pieces(settings: Settings, length: int) -> tuple[int, int]:
    """By how much they overlap, and how long they are at most."""
    size = _frame_size(settings)
    if 2 * size > min(length, LONGEST_PIECE // 4):
        raise ValueError(
            f"removing hum takes {2 * hum.CYCLES} of its cycles, here {2 * size:,} samples; "
            + (
                f"the signal has {length:,}"
                if length < 2 * size
                else "lower the sampling rate first"
            )
        )
    most = min(max(HUM_PIECE * size // 2, PIECE // 4), LONGEST_PIECE)
    return min(HUM_REACH * size // 2, most // 6), most


def hum_in(block: Tensor, frequencies: list[float], rate: Any) -> Tensor:
    """Each signal has its own frequency, in Hz."""
    found = torch.zeros_like(block)
    for frequency in set(frequencies):
        rows = [row for row, one in enumerate(frequencies) if one == frequency]
        own = torch.tensor(rows, device=found.device)
        found[own] = hum.find_hum(_not_empty(block[own]), frequency / rate)
    return found


def spikes_in(block: Tensor, counts: bool) -> Tensor:
    return spikes.find_spikes(_not_empty(block), counts)


def _without_hum(
    samples: Samples, settings: Settings, report: SignalReport | None, out: Any
) -> Samples:
    reach, most = hum_pieces(settings, length := samples.shape[1])
    for rows in groups(samples):
        frequencies = likeliest_hums(excerpt(samples, rows), settings)
        squares: Any = 0
        for piece in cut(samples, rows, reach, "open", most):
            found = hum_in(piece.block, frequencies, settings.rate)
            write(out, rows, piece.start, (piece.block - found)[:, piece.core])
            squares = squares + found[:, piece.core].square().sum(1)
        if report:
            report.hum[rows] = zip(frequencies, (squares / length).sqrt().tolist(), strict=True)
    return out


def likeliest_hums(part: Tensor, settings: Settings) -> list[float]:
    """For each signal, the frequency at which there is the most hum."""
    candidates, rate = settings.hums(), settings.rate or 1
    if len(candidates) == 1:
        return candidates * len(part)
    powers = torch.cat([hum.strongest_line(part, [one / rate]).power for one in candidates], 1)
    seen = powers.any(1, keepdim=True)
    if not seen.all():  # too faint or too brief to stand out
        head = bridged(part)[:, : 1 << 16]
        fitted = [hum.find_hum(head, one / rate).square().mean(1) for one in candidates]
        powers = torch.where(seen, powers, torch.stack(fitted, 1))
    return [candidates[index] for index in powers.argmax(1).tolist()]


def _without_spikes(
    samples: Samples, settings: Settings, report: SignalReport | None, out: Any
) -> Samples:
    for rows in groups(samples):
        excerpt(samples, rows)  # refuses a signal that is all gaps
        for piece in cut(samples, rows, spikes.REACH, "open"):
            found = spikes_in(piece.block, settings.noise == "counts")
            without = piece.block.masked_fill(found, torch.nan)
            write(out, rows, piece.start, without[:, piece.core])
            if not report:
                continue
            heights = (piece.block - bridged(_not_empty(without)))[:, piece.core].abs().nan_to_num()
            report.highest_spikes[rows] = report.highest_spikes[rows].clip(heights.amax(1).tolist())
            report.spikes[rows] += found[:, piece.core].sum(1).tolist()
    return out


def _not_empty(block: Tensor) -> Tensor:
    """A piece that lies wholly in a gap is silent."""
    return torch.where(block.isnan().all(1, keepdim=True), 0, block)
