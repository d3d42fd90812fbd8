"""Blending the network with spectral gates, whose long windows find tones too faint for a patch.

Each candidate has a weight at each of a few frequencies. The weights sum to 1, and minimise Stein's
unbiased estimate of the error, which a second run on a nudged copy of the signal gives. A steady
tone that is too faint even for the gates stands out in the spectrum of all that was removed, and is
given back.
"""

import itertools

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.geometry import Boundary, extend
from ..core.tiles import pieces
from ..layers.gate import SpectralGate
from ..models import shipped_on
from ..noise.colour import Spectrum, in_bins
from ..noise.spectra import constant, frequencies, moving_median, powers, shares, squared
from ..support.execution import full_precision

WINDOWS, SHORT_WINDOW = (128, 512, 2048), 32
ALIGNMENT = WINDOWS[-1] // 4  # pieces start at multiples of this, so that their frames coincide
KNOTS = (0, 0.004, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5)  # cycles a sample
TAPS = 1024
GATED_AT_ONCE = 140_000  # samples, whose spectrograms stay in a CPU's cache
REACH = SpectralGate.reach(WINDOWS[-1])
# The finite difference, in units of σ: far above float32's rounding, and well below the noise.
NUDGE = 0.02
# A gate must beat the network by this many standard errors of the estimate.
CAUTION = 2.0
# A candidate takes time, so in a signal this long it must lower the squared error by that many σ².
LONG, PRICE = 1_000_000, 0.002
# A spectrum that is a little too low costs far more than one that is as much too high.
MARGIN = 1.1
# A line stands this many standard errors above the median of this many bins to either side.
SIGNIFICANT, AROUND = 4.5, 16
LOWEST_LINE = 0.04  # cycles a sample; slower tones are the business of the coarse layers


def windows_for(length: int, paired: bool) -> list[int]:
    """Only a mask tells apart the two sides of a complex spectrum, so short signals get one."""
    sizes = (SHORT_WINDOW, *WINDOWS) if paired and length < 2 * WINDOWS[1] else WINDOWS
    return [size for size in sizes if 2 * size <= length]


def gated(
    y: Tensor, sigma: Tensor, noise: Spectrum, size: int, boundary: Boundary, paired: bool
) -> Tensor:
    """What the gate would take from ``y``, ``(B, N)``, where the noise has deviation ``sigma``.

    ``paired`` rows are the real and the imaginary parts of complex signals.
    """
    margin = 0 if boundary == "open" else -(-SpectralGate.reach(size) // size) * size
    power = in_bins(noise.shape, size)[..., None]
    if paired:
        sigma = (sigma[0::2].hypot(sigma[1::2]) / 2**0.5).repeat_interleave(2, 0)
        power = power[0::2] + power[1::2]
        power = torch.cat([power, power[:, 1:-1].flip(1)], 1)
    unit = extend(y / torch.where(sigma > 0, sigma, torch.inf), margin, margin, "periodic")
    unit = unit if bool(unit.abs().max() > 1e4) else unit.float()
    unit = torch.complex(unit[0::2], unit[1::2]) if paired else unit
    with torch.no_grad(), full_precision(y.device):
        gate = shipped_on("gate", y.device)
        length, reach, parts = unit.shape[1], SpectralGate.reach(size), []
        for start, stop in pieces(length, GATED_AT_ONCE if y.is_cpu else length):
            first = max(start - reach, 0) // size * size
            part = gate(unit[:, first : stop + reach], size, power)
            parts.append(part[:, start - first : stop - first])
    removed = torch.cat(parts, 1)[:, margin : margin + y.shape[1]]
    return sigma * (
        torch.stack([removed.real, removed.imag], 1).flatten(0, 1) if paired else removed
    )


def signs_for(y: Tensor, each: bool) -> Tensor:
    """Random signs, the same at every call: for ``each`` signal, or one row for all."""
    shape = tuple(y.shape) if each else y.shape[1]
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), shape)
    return torch.from_numpy(signs).to(y.device).float()


def best_weights(
    residuals: Tensor, nudged: Tensor, probe: Tensor, noise: Spectrum, related: bool, length: int
) -> Tensor:
    """``(B, knots, candidates)``, from their residuals ``(B, candidates, N)`` in units of σ.

    ``nudged`` are the residuals of the signal plus ``NUDGE · probe``. The network comes first.
    ``related`` signals lend each other half of their evidence. ``length`` is that of the whole.
    """
    slopes = torch.fft.rfft(((nudged - residuals) / NUDGE).float(), norm="ortho")
    spectra = torch.fft.rfft(residuals.float(), norm="ortho")
    probes = torch.fft.rfft(probe.float(), norm="ortho")[:, None]
    places = torch.fft.rfftfreq(probe.shape[-1], dtype=torch.float32, device=probe.device)
    bands = shares(places, constant(KNOTS, places)).T

    # With d the candidates less the network, the error is |r + w·d − noise|².
    first, changes = spectra[:, :1], spectra - spectra[:, :1]
    gram = ((changes[:, :, None] * changes[:, None].conj_physical()).real @ bands).permute(
        0, 3, 1, 2
    )
    with_noise = ((slopes - slopes[:, :1]) * probes.conj_physical()).real
    with_noise = torch.where(noise.coloured[..., None], MARGIN * with_noise, with_noise)
    linear = (((changes * first.conj_physical()).real - with_noise) @ bands).mT
    power = (squared(probes) @ bands / bands.sum(0).clamp(min=1e-9)).mT
    variance = power * gram.diagonal(0, -2, -1)
    if related:
        gram, linear = gram + gram.mean(0), linear + linear.mean(0)
        variance = variance + 3 * variance.mean(0) / len(gram)
    price = PRICE * min(length / LONG, 1) * spectra.shape[-1]
    return _worth_their_price(gram, linear + CAUTION * variance.sqrt(), price)


def _worth_their_price(gram: Tensor, linear: Tensor, price: float) -> Tensor:
    """The weights of that subset of the candidates whose error and price together are least."""
    others = itertools.product((False, True), repeat=linear.shape[-1] - 1)
    used = torch.tensor([[True, *one] for one in others], device=linear.device)[:, None, None]
    weights = _on_simplex(gram, linear.where(used, 1e30))
    errors = (weights * ((gram @ weights[..., None])[..., 0] + 2 * linear)).sum((2, 3), True)
    best = (errors + price * used.sum(3, keepdim=True)).nan_to_num().argmin(0, keepdim=True)
    return weights.gather(0, best.expand(1, *weights.shape[1:]))[0]


def _on_simplex(gram: Tensor, linear: Tensor) -> Tensor:
    """Minimise ``w·Gw + 2 w·l`` over weights that sum to 1, by moving weight between pairs."""
    count = linear.shape[-1]
    weights, units = (
        torch.zeros_like(linear),
        torch.eye(count, dtype=linear.dtype, device=linear.device),
    )
    weights[..., 0] = 1
    moves = [(i, j, units[i] - units[j]) for i in range(count) for j in range(i)]
    curvatures = [(gram @ move @ move).clamp(min=1e-12) for _, _, move in moves]
    for _ in range(8):
        for (i, j, move), curvature in zip(moves, curvatures, strict=True):
            slope = ((gram @ weights[..., None])[..., 0] + linear) @ move
            step = (-slope / curvature).clamp(-weights[..., i], weights[..., j])
            weights = weights + step[..., None] * move
    return weights.nan_to_num()


def weighted(changes: Tensor, weights: Tensor, boundary: Boundary) -> Tensor:
    """The sum of ``changes``, ``(K, B, N)``, each through the gains ``weights`` at the knots."""
    places = torch.fft.rfftfreq(TAPS, dtype=torch.float32, device=changes.device)
    return filtered(changes, weights @ shares(places, constant(KNOTS, places)), boundary)


def line_gains(residual: Tensor, noise: Spectrum) -> Tensor:
    """The share of each frequency that is a line, in a residual in units of σ."""
    size = TAPS if residual.shape[1] >= 16 * TAPS else TAPS // 4
    frames = powers(residual, size)
    power, count = frames.mean(-1), frames.shape[-1]
    floor = moving_median(power, AROUND).maximum(in_bins(noise.shape, size)[:, 1:-1])
    # The cube root of a mean of squares is close to normal (Wilson and Hilferty).
    lines = (power / floor) ** (1 / 3) > 1 + SIGNIFICANT / (3 * count**0.5)
    lines &= frequencies(size, power) > LOWEST_LINE
    return F.pad(torch.where(lines, 1 - floor / power, 0), (1, 1))


def filtered(values: Tensor, gains: Tensor, boundary: Boundary) -> Tensor:
    """The sum of ``(K, B, N)`` values, each through its ``gains`` up to half the rate, undelayed.

    Overlap-save, as torch has no FFT convolution and SciPy's would take the samples off a GPU.
    """
    half, length = gains.shape[-1] - 1, values.shape[-1]
    size = min(8 * TAPS, 1 << (length + 2 * half - 1).bit_length())
    taps, step = torch.fft.irfft(gains.to(values.dtype)).roll(half, -1), size - 2 * half
    blocks = F.pad(extend(values, half, half, boundary), (0, -length % step)).unfold(-1, size, step)
    product = (torch.fft.rfft(blocks) * torch.fft.rfft(taps, size)[..., None, :]).sum(0)
    return torch.fft.irfft(product)[..., 2 * half :].flatten(1)[:, :length]
