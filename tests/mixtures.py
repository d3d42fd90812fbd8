"""Random signals and noises that owe nothing to the training simulators."""

import warnings

import numpy as np
from scipy import signal

import lgtorch as lg

DESIGNS = {
    "bessel": lambda rng: signal.bessel(4, rng.uniform(0.25, 0.7)),
    "butterworth": lambda rng: signal.butter(rng.choice([2, 4, 8]), rng.uniform(0.3, 0.85)),
    "chebyshev": lambda rng: signal.cheby1(6, 0.5, rng.uniform(0.4, 0.85)),
    "rc": lambda rng: ([1], [1, -rng.uniform(0.3, 0.75)]),
    "boxcar": lambda rng: (np.ones(rng.integers(2, 6)), [1]),
}
KINDS = ["white", "white", *DESIGNS, "held", "pink", "drifting", "counts", "heavy", "rounded"]


def log_uniform(low, high, rng):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _part(length, rng):
    time, kind = np.arange(length), rng.integers(6)
    scale = log_uniform(4, max(8, min(length / 4, 150)), rng)
    places = rng.uniform(0, length, 1 + rng.poisson(min(length / scale / 12, 60)))
    since, heights = (time[:, None] - places) / scale, rng.normal(size=len(places))
    if kind == 0:
        return np.sin(time / scale + rng.uniform(0, 7))
    if kind == 1:
        return (since > 0) @ heights - np.where(
            since > 0, 1 - np.exp(-abs(since) / 30), 0
        ) @ heights
    if kind == 2:
        return np.exp(-(since**2)) @ abs(heights)
    if kind == 3:
        return 1 / (1 + since**2) @ abs(heights)
    if kind == 4:
        return np.sin(time / scale * (1 + time / length))
    return (np.exp(-abs(since) / 4) * np.sin(2 * since) * (since > 0)) @ heights


def mixture(length, rng):
    """Tones, steps, peaks, chirps and ringing, of deviation 1."""
    parts = [_part(length, rng) for _ in range(rng.integers(1, 4))]
    clean = sum(part / (part.std() + 1e-3) * rng.uniform(0.3, 1) for part in parts)
    clean = clean + 1e-3 * np.arange(length) / length
    return (clean - clean.mean()) / clean.std()


def with_spectrum(length, power, rng):
    """A Gaussian process of deviation 1. ``power`` is a function of cycles a sample."""
    size = 2 * length + 64
    gains = np.sqrt(power(np.fft.rfftfreq(size).clip(1 / size)))
    values = np.fft.irfft(np.fft.rfft(rng.normal(size=size)) * gains, size)
    return (values / values.std())[:length]


def brain(length, rng):
    """A background that rises towards low frequencies, with a rhythm on it."""
    slope, rhythm, height = rng.uniform(1, 2), rng.uniform(0.03, 0.1), rng.uniform(1, 10)

    def power(f):
        return (1 + height * np.exp(-(((f - rhythm) / (0.15 * rhythm)) ** 2))) / (
            f + 0.004
        ) ** slope

    return with_spectrum(length, power, rng)


def noise_for(clean, kind, rng):
    """Of deviation about 1."""
    length = len(clean)
    white = rng.normal(size=length + 400)
    if kind in DESIGNS:
        values = signal.lfilter(*DESIGNS[kind](rng), white)
        return values[400:] / values.std()
    if kind == "held":
        return np.repeat(white, rng.integers(2, 7))[:length]
    if kind == "pink":
        return with_spectrum(length, lambda f: 1 / f, rng)
    if kind == "heavy":
        return rng.laplace(0, 0.5**0.5, length)
    level = np.ones(length)
    if kind == "drifting":
        level = np.exp(0.7 * np.sin(np.arange(length) / rng.uniform(300, 1500) + rng.uniform(0, 7)))
    if kind == "counts":
        level = np.sqrt(clean - clean.min() + 0.3)
    return white[:length] * level / np.sqrt(np.mean(level**2))


def recording(seed, shortest=8, longest=20_000):
    """A clean mixture, a function from a factor on its noise to the noisy one, and that's kind."""
    rng = np.random.default_rng(seed)
    clean, kind = mixture(round(log_uniform(shortest, longest, rng)), rng), rng.choice(KINDS)
    sigma = log_uniform(0.02, 1, rng)
    noise = sigma * noise_for(clean, kind, rng)

    def noisy(factor=1.0):
        values = clean + factor * noise
        return 2 * sigma * np.round(values / (2 * sigma)) if kind == "rounded" else values

    return clean, noisy, str(kind)


def denoised(y, **options):
    """The result, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = lg.denoise(y, **options)
    return result, "\n".join(str(one.message) for one in caught)


def gain(clean, noisy, **options):
    """In dB."""
    errors = noisy - clean, denoised(noisy, **options)[0] - clean
    before, after = (np.mean(one**2) + 1e-20 for one in errors)
    return 10 * np.log10(before / after)
