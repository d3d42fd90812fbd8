"""Noise other than a colour camera's: white noise, grain, photon counts, speckle and hot pixels.

Images are ``(C, H, W)``, from about 0 to 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .mixture import Array, between
from .scenes import blurred, white


class Shot(NamedTuple):
    """``noise`` is the random part of ``noisy − clean``, without what compression did."""

    noisy: Array
    clean: Array
    noise: Array


def _shot(noisy: Array, clean: Array) -> Shot:
    noisy, clean = noisy.astype(np.float32), clean.astype(np.float32)
    return Shot(noisy, clean, noisy - clean)


def white_noise(image: Array, rng: Generator) -> Shot:
    sigma = between(0.03, 0.22, rng) if rng.random() < 0.75 else between(0.004, 0.6, rng)
    noise = sigma * white(image.shape, rng)
    if rng.random() < 0.1:  # unequal in the colours
        noise *= np.exp(0.3 * white((len(image), 1, 1), rng))
    if rng.random() < 0.2 and image.max() < 1.5:  # saved in 8 bits
        return _shot(np.round(255 * (image + noise).clip(0, 1)) / 255, image.clip(0, 1))
    return _shot(image + noise, image)


def smeared(noise: Array, rng: Generator) -> Array:
    """As by a scintillator, a slow amplifier along the lines, interpolation or reconstruction."""
    width, kind = between(0.35, 1.2, rng), rng.random()
    smooth = blurred(noise, (0, width) if kind < 0.25 else (width, 0) if kind < 0.35 else width)
    if kind > 0.85:  # a ramp filter, as in tomography
        smooth = smooth - rng.uniform(0.4, 1) * blurred(smooth, between(1.5, 4, rng))
    return smooth + (rng.random() < 0.4) * between(0.02, 0.5, rng) * (noise - smooth)


def grain(image: Array, rng: Generator) -> Shot:
    """Noise that is coarser than a pixel, and which the colours may share, as on film."""
    noise = white(image.shape, rng) + between(0.1, 8, rng) * white(image.shape[1:], rng)
    noise = smeared(noise, rng) if len(image) == 1 or rng.random() < 0.8 else noise
    return _shot(image + between(0.008, 0.12, rng) / float(noise.std()) * noise, image)


def counts(image: Array, rng: Generator) -> Shot:
    """Photons, with a detector's own noise."""
    photons = between(4, 1500, rng) if rng.random() < 0.85 else between(0.7, 2e4, rng)
    light = photons * (image.clip(min=0) + (rng.random() < 0.75) * between(0.003, 1, rng))
    seen = rng.poisson(light).astype(np.float32)
    if rng.random() < 0.35:  # a multiplier gives each photon a gain of its own
        steadiness = between(1, 10, rng)
        seen = rng.gamma(steadiness * seen, 1 / steadiness)
    noise = (seen - light).astype(np.float32)
    if rng.random() < 0.25:
        noise = smeared(noise, rng)
    if rng.random() < 0.7:
        read = between(0.05, 1, rng) * max(1, (0.1 * photons) ** 0.5) * between(0.5, 3, rng)
        uneven = (
            np.exp(rng.uniform(-0.2, 0.35) * white(image.shape, rng)) if rng.random() < 0.4 else 1
        )
        noise += read * uneven * white(image.shape, rng)
        if rng.random() < 0.15:  # stripes
            stripes = [(image.shape[1], 1), (image.shape[2],)][rng.integers(2)]
            noise += read * between(0.03, 0.3, rng) * white(stripes, rng)
    noisy = light + noise
    if rng.random() < 0.25:  # the converter's black is too high
        black = float(np.percentile(light, rng.uniform(0, 30))) * rng.uniform(0.5, 1)
        noisy, light = noisy.clip(min=black), light.clip(min=black)
    if rng.random() < 0.15:  # it saturates
        full = float(np.percentile(light, rng.uniform(90, 100))) + 2
        noisy, light = noisy.clip(max=full), light.clip(max=full)
    if rng.random() < 0.3:
        step = between(0.1, 1.5, rng) * float(np.median(abs(noise)) + 0.1)
        noisy = step * np.round(noisy / step)
    return _shot(noisy / photons, light / photons)


def photons(image: Array, rng: Generator) -> Shot:
    """Few of them, counted exactly."""
    scale = between(0.3, 40, rng)
    light = scale * (image.clip(min=0) + (rng.random() < 0.75) * between(0.01, 1, rng))
    return _shot(rng.poisson(light) / scale, light / scale)


def speckle(image: Array, rng: Generator) -> Shot:
    """Of radar, ultrasound or a laser; or the magnitude of complex noise, as in MRI."""
    if rng.random() < 0.25:
        sigma = between(0.015, 0.2, rng)
        parts = sigma * white((2, *image.shape), rng)
        mean = np.sqrt(image**2 + sigma**2 * (1 + 0.57 * np.exp(-((image / sigma) ** 2) / 3)))
        return _shot(np.hypot(image + parts[0], parts[1]), mean)
    waves = white((2 * int(between(1, 9, rng)), *image.shape), rng)
    if rng.random() < 0.5:
        waves = blurred(waves, (between(0.3, 1.2, rng), between(0.3, 1.2, rng)))
    factor = np.square(waves).mean(0) ** float(rng.choice([0.25, 0.5, 0.5, 1]))
    clean = image.clip(min=0) + between(0.01, 0.5, rng)
    full = float(clean.max()) * between(1, 5, rng)
    return _shot((clean * factor / factor.mean()).clip(max=full), clean)


def with_hot_pixels(shot: Shot, rng: Generator) -> Shot:
    """They count as part of the picture, which a denoiser must leave alone."""
    shape = shot.noisy.shape[-3 if rng.random() < 0.5 else -2 :]
    hot = rng.random(shape) < between(1e-4, 2e-3, rng)
    heights = 15 * float(shot.noise.std()) * between(1, 1000, rng) ** rng.random(shape)
    extra = (hot * heights * (-1 if rng.random() < 0.15 else 1)).astype(np.float32)
    return Shot(shot.noisy + extra, shot.clean + extra, shot.noise)
