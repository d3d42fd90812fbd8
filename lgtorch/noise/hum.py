"""Mains hum: seeing it, and taking it out.

Each harmonic has a complex amplitude in each frame of four cycles. The hum is the part of it that
changes slowly: a smooth curve through the frames, in which those count least that the signal
disturbs most. Cross-validation chooses how smooth, and whether a harmonic is there at all.
"""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.gaps import bridged
from ..core.smoothing import taper
from ..support.samples import BLOCK, EXCERPT_STRIDE
from .spectra import constant, frames, median, moving_mean, quantiles, squared, standardised

MAINS = (50.0, 60.0)
COMMON_RATES = (125, 128, 200, 250, 256, 360, 400, 500, 512, 1000, 1024, 2000, 2048, 4000, 5000)
TOLERANCE = 0.005  # how far the true frequency may lie from the nominal one, as a share of it
CYCLES = 4
MOST_HARMONICS = 40
SMOOTHNESS = (200, 90, 40, 18, 8)  # deviations of the Gaussian windows, in frames
ROUNDS, REFITS = 3, 4
LEAK = 1e-2  # the share of a tone's power that may show in another harmonic's frames
SWELL = 2  # the most that a harmonic may grow, over its usual share of the fundamental
CHANCE = 30  # a peak of this many times the median power is more than noise gives


class Line(NamedTuple):
    """Each signal's steady tone, ``(B, 1)``: cycles a sample, and variance; 0 for none."""

    frequency: Tensor
    power: Tensor
    harmonic: Tensor  # whether another line lies at a half, a third or a fifth of its frequency


def strongest_line(y: Tensor, near: list[float] | None = None) -> Line:
    """In ``(B, N)`` signals with NaN gaps; with ``near``, only close to those frequencies."""
    size = min(y.shape[1], BLOCK)
    parts = frames(bridged(y), size, EXCERPT_STRIDE)
    window = taper(size, y)
    spectra = squared(torch.fft.rfft((parts - parts.mean(-1, keepdim=True)) * window, 2 * size))
    # A line is there throughout, as notes are not.
    power = quantiles(spectra.mT, [0.25])[..., 0]
    places = torch.arange(size + 1, device=y.device) / (2 * size)
    around = F.pad(power, (32, 32), "replicate").unfold(1, 65, 1)
    lower = torch.where(
        places > 20 / size, around[..., :22:3].mean(-1), around[..., 24:28].mean(-1) / 8
    )
    sides = torch.maximum(lower, around[..., 43::3].mean(-1))
    wanted = lines = (power > 30 * sides) & (places > 6 / size)
    if near is not None:
        targets = constant(near, places)
        wanted = lines & ((places[:, None] - targets).abs() < TOLERANCE * targets + 0.5 / size).any(
            1
        )
    peak, where = (power * wanted).max(1, keepdim=True)
    lower = (power * lines).gather(1, (where / constant([2, 3, 5], where)).round().long())
    harmonic = (lower > peak / 10).any(1, keepdim=True)
    return Line(places[where] * (peak > 0), 2 * peak / window.sum().square(), harmonic)


def frame_size(frequency: float) -> int:
    return 2 * round(CYCLES / 2 / frequency)


def find_hum(y: Tensor, frequency: float) -> Tensor:
    """The hum in ``(B, N)`` signals with NaN gaps, near ``frequency`` cycles a sample."""
    y, scale = standardised(y)
    steady = _steady_sine(y, frequency)
    y = y - steady
    size, length = frame_size(frequency), y.shape[1]
    hop, orders = size // 2, _orders(frequency, size)
    count = -(-length // hop) + 1
    analysis, synthesis, turns = _transform(frequency, orders, size, count, y)

    def amplitudes(values: Tensor) -> Tensor:
        padded = F.pad(bridged(values), (hop, count * hop - length), value=torch.nan)
        pairs = frames(padded, size, hop) @ analysis
        return torch.complex(*pairs.mT.chunk(2, 1)) * turns.conj_physical()

    present = frames(F.pad(y.isfinite().to(y.dtype), (hop, count * hop - length)), size, hop)
    present = present.mean(-1)[:, None]
    hum, curve = torch.zeros_like(y), y.new_zeros(())
    for number in range(ROUNDS):
        rest = amplitudes(y - hum)
        whole, rest = present * rest.real.isfinite(), rest.nan_to_num()
        if number == 0:
            heard = torch.cat([amplitudes(y + steady)[:, :1].nan_to_num(), rest[:, 1:]], 1)
            loudness = _smooth(heard[:, :1].abs() + 0j, whole[:, :1], SMOOTHNESS[-1]).abs()
            carrier = _carrier(heard, _weights(rest.diff(append=rest[..., -1:]), whole), orders)
            turns, rest = turns * carrier, rest * carrier.conj_physical()
        misfit = rest if number else rest - _smooth(rest, whole, SMOOTHNESS[-1])
        curve = _in_step(_best_curve(curve + rest, _weights(misfit, whole)), loudness)
        pairs = curve * turns
        first, second = (torch.cat([pairs.real, pairs.imag], 1).mT @ synthesis).chunk(2, -1)
        hum = (first[:, 1:] + second[:, :-1]).flatten(1)[:, :length]
    return (steady + hum) * scale


def _steady_sine(y: Tensor, frequency: float) -> Tensor:
    """The sine at ``frequency``; or one near it that stands out, and is clearly another.

    Frames leave a hundredth of a tone behind, which is too much of a strong one.
    """
    length, present = y.shape[1], y.isfinite()
    y, window, padded = bridged(y), taper(length, y), 1 << (2 * length).bit_length()
    power = squared(torch.fft.rfft(y * window, padded))
    centre, reach = round(frequency * padded), math.ceil(2 * TOLERANCE * frequency * padded) + 1
    peak, offset = power[:, (low := max(centre - reach, 0)) : centre + reach + 1].max(1, True)
    around = median(power[:, max(centre - reach - 40, 0) : centre + reach + 41])
    time = torch.arange(length, device=y.device).to(y.dtype) - length // 2
    nominal = ((torch.arange(length).double() - length // 2) * low / padded % 1).to(y)
    drift, line = offset.to(y.dtype) / padded, (time / length).expand_as(y)
    # Each round fits the amplitude, and by how much the phase still turns.
    for _ in range(ROUNDS):
        angles = 2 * torch.pi * (nominal + drift * time)
        sine = torch.stack([angles.cos(), angles.sin()], 1)
        basis = torch.cat([sine, sine * line[:, None], torch.stack([line**0, line], 1)], 1)
        weighted = basis * (window * present)[:, None]
        gram = weighted @ basis.mT + 1e-7 * length * torch.eye(6).to(y)
        fit = torch.linalg.solve_ex(gram, weighted @ y[..., None])[0]
        a, b, c, d = fit.unbind(1)[:4]
        turn = ((b * c - a * d) / (a * a + b * b + 1e-30)).clamp(-1, 1)
        drift = drift + turn / (2 * torch.pi * length)
    density = around / math.log(2) / window.square().sum() + 1e-30
    found, plain = (fit * basis)[:, :4].sum(1), _nominal_sine(y, present, frequency, density)
    better = ((found - plain).square() * present).sum(1, keepdim=True) / density
    evidence = torch.minimum(peak / (around + 1e-30), better)
    return torch.lerp(plain, found, (evidence / CHANCE - 1).clamp(0, 1))


def _nominal_sine(y: Tensor, present: Tensor, frequency: float, density: Tensor) -> Tensor:
    """The fit at ``frequency`` itself, less what a signal of that ``density`` gives by chance."""
    angles = 2 * torch.pi * (torch.arange(y.shape[1]).double() * frequency % 1).to(y)
    line, ends = torch.linspace(-1, 1, y.shape[1]).to(y), (12 * taper(y.shape[1], y)).clamp(max=1)
    basis = torch.stack([angles.cos(), angles.sin(), line**0, line])
    seen, ridge = basis * (ends * present)[:, None], 1e-7 * y.shape[1] * torch.eye(4).to(y)
    sine = (
        torch.linalg.solve_ex(seen @ basis.T + ridge, seen @ y[..., None])[0][:, :2, 0] @ basis[:2]
    )
    energy = (sine.square() * present).sum(1, keepdim=True)
    return sine * (1 - 4 * density / (energy + 1e-30)).clamp(min=0)


def _in_step(curve: Tensor, loudness: Tensor) -> Tensor:
    """Harmonics swell with the fundamental's ``loudness``. One that does so alone is signal."""
    loudness = loudness + median(loudness) + 1e-30
    ratios = curve[:, 1:].abs() / loudness
    allowed = (SWELL * quantiles(ratios, [0.25]) / (ratios + 1e-30)).clamp(max=1)
    return torch.cat([curve[:, :1], curve[:, 1:] * allowed], 1)


def _orders(frequency: float, size: int) -> list[int]:
    """The harmonics that can be told apart and from drift, also once folded over half the rate."""
    most = min(MOST_HARMONICS, max(7, int(1 / frequency)), max(1, (1 << 22) // size))
    seen: dict[int, float] = {}
    for order in range(1, most + 1):
        folded = abs(order * frequency - round(order * frequency))
        apart = all(abs(folded - other) > frequency / 25 for other in seen.values())
        if apart and folded > frequency / 7:
            seen[order] = folded
    return list(seen)


def _transform(
    frequency: float, orders: list[int], size: int, count: int, like: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """From a frame to real and imaginary parts, and back; and each harmonic's phases."""
    rates = frequency * torch.tensor(orders, dtype=torch.float64)[:, None]
    angles = 2 * torch.pi * rates * torch.arange(size)
    waves, window = torch.cat([angles.cos(), -angles.sin()]), taper(size, angles)
    # Blind to offsets and slopes. At half the rate a tone meets its mirror image.
    trends = torch.stack([torch.ones_like(window), torch.linspace(-1, 1, size).double()])
    plain = waves - (waves * window) @ trends.T / (window * trends.square()).sum(1) @ trends
    mirrored = ((2 * rates - (2 * rates).round()).abs() < frequency / 25).repeat(2, 1)
    analysis = (plain * window * (2 - mirrored.double()) / window.sum()).T
    starts = 2 * torch.pi * (rates * (size // 2) * torch.arange(count) % 1)
    analysis, synthesis, starts = (part.to(like) for part in (analysis, waves * window, starts))
    return analysis, synthesis, torch.polar(torch.ones_like(starts), starts)


def _weights(misfit: Tensor, whole: Tensor) -> Tensor:
    power = moving_mean(torch.where(whole > 0, squared(misfit), torch.nan), 1)
    power = power + 2 * quantiles(power, [0.2]) + 1e-3 * power.nanmean(-1, keepdim=True) + 1e-30
    return (whole * median(power) / power).nan_to_num()


def _carrier(values: Tensor, weights: Tensor, orders: list[int]) -> Tensor:
    """The turn from frame to frame that the true frequency adds to the nominal one."""
    count, order = values.shape[-1], torch.tensor(orders, device=values.device)[:, None]
    padded = 1 << (8 * count).bit_length()
    power = squared(torch.fft.fft(values * weights, padded))
    reach = math.ceil(2 * TOLERANCE * CYCLES / 2 * padded)
    offsets = torch.arange(-reach, reach + 1, device=values.device)
    index = (order * offsets % padded).expand(len(values), -1, -1)
    near = power.gather(-1, index)
    leaks = LEAK * near.amax((1, 2), keepdim=True)
    score = (near / (median(power) + leaks + 1e-30)).sum(1, keepdim=True)
    steps = (
        offsets[score.argmax(-1, keepdim=True)] * order * torch.arange(count, device=order.device)
    )
    angles = (steps % padded).to(weights.dtype) * (2 * torch.pi / padded)
    return torch.polar(torch.ones_like(angles), angles)


def _smooth(values: Tensor, weights: Tensor, deviation: float) -> Tensor:
    """A weighted mean in a Gaussian window. Fitting what it leaves again lets it follow bends."""
    count = values.shape[-1]
    padded = 1 << (count + int(4 * deviation)).bit_length()
    rates = torch.fft.fftfreq(padded, dtype=weights.dtype, device=weights.device)
    response = (-2 * (torch.pi * deviation * rates).square()).exp()

    def blur(series: Tensor) -> Tensor:
        return torch.fft.ifft(torch.fft.fft(series, padded) * response)[..., :count]

    total, curve = blur(weights).real.clamp(min=0) + 1e-4, torch.zeros_like(values)
    for _ in range(REFITS):
        curve = curve + blur(weights * (values - curve)) / total
    return curve


def _best_curve(values: Tensor, weights: Tensor) -> Tensor:
    """The smoothest curve, or none, that foretells held-out frames about as well as any."""
    count = values.shape[-1]
    odd = torch.arange(count, device=values.device) // max(1, min(6, count // 6)) % 2 == 1
    folds = weights * torch.stack([odd, ~odd, odd | ~odd])[:, None, None]
    best, lowest = torch.zeros_like(values), (weights * squared(values)).sum(-1, keepdim=True)
    for deviation in SMOOTHNESS:
        of_odd, of_even, curve = _smooth(values, folds, deviation)
        error = (weights * squared(values - torch.where(odd, of_even, of_odd))).sum(-1, True)
        better = error * (1 + 6 / count) < lowest
        best, lowest = torch.where(better, curve, best), torch.where(better, error, lowest)
    return best
