"""A colour camera: its sensor, its demosaicing, its own processing, and its JPEG files.

Images are sRGB, ``(3, H, W)`` from 0 to 1. The ranges of shot and read noise follow Brooks et al.,
"Unprocessing images for learned raw denoising" (2019), and are wider.
"""

import io
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy.ndimage import correlate1d

from .detectors import Shot
from .mixture import Array, between
from .scenes import blurred, white

TO_YCC = np.array(
    [[0.299, 0.587, 0.114], [-0.1687, -0.3313, 0.5], [0.5, -0.4187, -0.0813]], np.float32
)
FROM_YCC = np.linalg.inv(TO_YCC)


def mixed(matrix: Array, image: Array) -> Array:
    return np.tensordot(matrix.astype(np.float32), image, 1)


def _tone_curves(rng: Generator) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """From light to sRGB values, with an S-shaped contrast of random strength; and back."""
    values = np.linspace(0, 1, 129)
    plain = np.where(values < 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)
    shown = values + rng.uniform(-0.1, 0.8) * (values**2 * (3 - 2 * values) - values)
    table = np.interp(np.linspace(0, 1, 4096) ** 2, plain, shown).astype(np.float32)
    back = np.interp(np.linspace(0, 1, 4096), shown, plain).astype(np.float32)
    return (
        lambda light: table[(np.sqrt(light.clip(0, 1)) * 4095 + 0.5).astype(int)],
        lambda image: back[(image.clip(0, 1) * 4095 + 0.5).astype(int)],
    )


def _colours(rng: Generator) -> tuple[Array, Array]:
    """From the sensor's colours to sRGB: a white balance, and a matrix that saturates them."""
    leaks = np.array([[0, 0.6, 0.07], [0.2, 0, 0.3], [0.03, 0.6, 0]])
    leaks = leaks * rng.uniform(0.2, 1.4) + 0.07 * rng.normal(size=(3, 3)) * (1 - np.eye(3))
    warmth = rng.normal(0, 0.22)
    balance = np.array([1.9 * np.exp(-warmth), 1, 1.8 * np.exp(warmth)]) ** rng.uniform(0.6, 1.2)
    return balance.astype(np.float32), np.diag(1 + leaks.sum(1)) - leaks


def _along(image: Array, taps: list[float], axis: int) -> Array:
    return correlate1d(image, taps, axis, mode="mirror")


def demosaic(mosaic: Array, sites: Array, method: str) -> Array:
    """``sites``, ``(3, H, W)``, mark where each colour was measured.

    ``gradient`` corrects green by the curvature of the other colours, and ``directed`` also follows
    the smoother direction, as Hamilton and Adams do. Both then interpolate colour differences.
    """

    def spread(values: Array) -> Array:
        return _along(_along(values * sites[::2], [0.5, 1, 0.5], -1), [0.5, 1, 0.5], -2)

    taps = [0.5, 0, 0.5] if method == "bilinear" else [-0.25, 0.5, 0.5, 0.5, -0.25]
    down, across = (_along(mosaic, taps, axis) for axis in (0, 1))
    share: Array | float = 0.5
    if method == "directed":
        steep, wide = (
            abs(_along(mosaic, [-1, 0, 1], axis)) + abs(_along(mosaic, [-1, 0, 2, 0, -1], axis))
            for axis in (0, 1)
        )
        share = (_along(_along(wide - steep, [1, 1, 1], 0), [1, 1, 1], 1) > 0).astype(np.float32)
    green = np.where(sites[1], mosaic, across + share * (down - across))
    red, blue = spread(mosaic) if method == "bilinear" else green + spread(mosaic - green)
    return np.stack([red, green, blue])


def _sensor(image: Array, rng: Generator, least: float) -> tuple[Array, Array]:
    """The image developed from a noisy sensor, and from one without noise."""
    (show, unshow), (balance, matrix) = _tone_curves(rng), _colours(rng)
    matrix = matrix * balance
    raw, shape = mixed(np.linalg.inv(matrix), unshow(image)), image.shape[1:]
    rows, columns = (np.indices(shape) + rng.integers(2, size=(2, 1, 1))) % 2
    sites = np.stack([rows + columns == k for k in range(3)])
    mosaic, shot = (raw * sites).sum(0), between(least, 2e-2, rng)
    read = float(np.exp(1.09 * np.log(shot) + 0.6 + 0.6 * rng.normal()))
    noise = np.sqrt(shot * mosaic.clip(min=0) + read**2) * white(shape, rng)
    if rng.random() < 0.3:  # long tails
        noise *= np.exp(rng.uniform(0, 0.3) * white(shape, rng))
    if rng.random() < 0.15:  # banding
        noise += read * between(0.03, 0.25, rng) * white((shape[0], 1), rng)
    if rng.random() < 0.15:  # noise that the sensor has already smoothed, colour by colour
        smoothed = _along(_along(noise, [0.25, 0, 0.5, 0, 0.25], 0), [0.25, 0, 0.5, 0, 0.25], 1)
        noise += rng.uniform(0.2, 0.9) * (smoothed - noise)
    noisy = mosaic + noise
    if rng.random() < 0.6:  # nothing is darker than black
        noisy = np.maximum(noisy, mosaic.clip(max=0))
    method = rng.choice(["bilinear", "gradient", "directed"], p=[0.3, 0.25, 0.45])
    balance = balance[:, None, None] ** int(rng.random() < 0.7)  # most balance the mosaic first
    gains = (balance * sites).sum(0)
    noisy, clean = (demosaic(gains * one, sites, method) / balance for one in (noisy, mosaic))
    if rng.random() < 0.6:  # the scene has been through a camera once already
        noisy, clean = raw + noisy - clean, raw
    return show(mixed(matrix, noisy)), show(mixed(matrix, clean))


def _processed(noise: Array, clean: Array, rng: Generator) -> Array:
    """The noise after a camera's own smoothing and sharpening."""
    parts = mixed(TO_YCC, noise)
    light, tint = parts[0], parts[1:]
    if rng.random() < 0.7:
        smooth = blurred(light, between(0.5, 1.6, rng))
        fine, kept = light - smooth, rng.uniform(0.05, 0.8)
        if rng.random() < 0.4:  # only small differences are smoothed, which leaves specks
            kept = kept + (1 - kept) * fine**2 / (
                fine**2 + between(2, 20, rng) * fine.var() + 1e-12
            )
        if rng.random() < 0.4:  # and edges are spared
            edges = blurred(abs(clean[1] - blurred(clean[1], 1.5)), 1)
            kept = kept + (1 - kept) * edges / (edges + between(0.01, 0.1, rng))
        light = smooth + kept * fine
    if rng.random() < 0.5:
        light = blurred(light, rng.uniform(0.3, 0.8))
    if rng.random() < 0.7:
        light = light + between(0.2, 2, rng) * (light - blurred(light, between(0.7, 2, rng)))
    blotches = blurred(tint, between(0.5, 5, rng))
    tint = rng.uniform(0.3, 1.2) * (
        blotches + between(0.01, 0.5, rng) * (blurred(tint, 0.8) - blotches)
    )
    return mixed(FROM_YCC, np.concatenate([light[None], tint]))


def as_jpeg(image: Array, rng: Generator) -> Array:
    """One channel or three after JPEG, whose blocks start anywhere."""
    top, left = rng.integers(8, size=2)
    pixels = (255 * image.clip(0, 1) + 0.5).astype(np.uint8)
    pixels = np.pad(pixels, ((0, 0), (top, 0), (left, 0)), "reflect").transpose(1, 2, 0)
    file, quality = io.BytesIO(), round(100 - between(1, 32, rng))
    Image.fromarray(pixels.squeeze()).save(
        file, "JPEG", quality=quality, subsampling=int(rng.integers(3))
    )
    return (
        np.atleast_3d(np.asarray(Image.open(file), np.float32))[top:, left:].transpose(2, 0, 1)
        / 255
    )


def soft_colour(image: Array, width: float) -> Array:
    """Most cameras and JPEG files keep colour less sharp, which reduced photographs hide."""
    parts = mixed(TO_YCC, image)
    return mixed(FROM_YCC, np.concatenate([parts[:1], blurred(parts[1:], width)])).clip(0, 1)


def _resized(noise: Array, rng: Generator) -> Array:
    """The noise of a photograph that was enlarged or reduced."""
    zoom, size = between(0.5, 2.2, rng), noise.shape[-1]
    if zoom < 1:
        noise = np.pad(noise, ((0, 0), (0, size), (0, size)), "reflect")
    box, method = (0, 0, size / zoom, size / zoom), Image.Resampling(rng.choice([1, 2, 3]))
    return np.stack(
        [np.asarray(Image.fromarray(one).resize((size, size), method, box)) for one in noise]
    )


def photograph(image: Array, rng: Generator) -> Shot:
    """A square ``image`` as a random camera takes it."""
    processes = rng.random() < 0.55
    if rng.random() < (0.25 if processes else 0.6):  # in dim light
        image = image * between(0.2, 1, rng)
    if processes:
        image = soft_colour(image, rng.uniform(0.5, 1.3))
    noisy, clean = _sensor(image, rng, 1.5e-4 if processes else 1e-4)
    noise = noisy - clean
    if processes:
        noise = _processed(noise, clean, rng)
        if rng.random() < 0.5:
            clean = (clean + between(0.2, 1.2, rng) * (clean - blurred(clean, 1.2)).mean(0)).clip(
                0, 1
            )
    if rng.random() < 0.12:
        noise = _resized(noise, rng)
    noisy = (clean + noise).clip(0, 1)
    noise = noisy - clean
    noisy = (
        as_jpeg(noisy, rng)
        if rng.random() < (0.85 if processes else 0.15)
        else np.round(255 * noisy) / 255
    )
    return Shot(noisy, clean, noise)


def retinted(shot: Shot, rng: Generator) -> Shot:
    """With more or less noise in each of two random tints, as cameras differ in their colours."""
    angle = rng.uniform(0, np.pi) if rng.random() < 0.5 else 0.0
    tints = np.array([[1, 0, -1], [1, -2, 1]]) / np.sqrt([[2], [6]])
    tints = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ tints
    change = mixed(tints.T * np.expm1(rng.normal(0, 0.45, 2)) @ tints, shot.noise)
    noisy = np.round(255 * (shot.noisy + change).clip(0, 1)) / 255
    return Shot(noisy, shot.clean, shot.noise + noisy - shot.noisy)


def overexposed(shot: Shot, rng: Generator) -> Shot:
    """Its brightest parts, or only some of their colours, are at the limit and have no noise."""
    gain = 1 / max(float(np.quantile(shot.clean, rng.uniform(0.35, 0.95))), 0.15)
    gains = gain * np.exp(0.05 * white((3, 1, 1), rng))
    # A full sensor has no noise at all, so it fades towards white.
    fade = ((1.15 - gains * shot.clean) / between(0.15, 0.5, rng)).clip(0, 1)
    noisy = (gains * (shot.clean + fade * (shot.noisy - shot.clean))).clip(0, 1)
    clean = (gains * shot.clean).clip(0, 1)
    return Shot(np.round(255 * noisy) / 255, clean, noisy - clean)
