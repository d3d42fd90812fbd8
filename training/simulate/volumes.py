"""Made-up stacks, ``(D, H, W)`` from about 0 to 1: stills in motion, solids, and their noise."""

from collections.abc import Callable

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from . import detectors, scenes
from .detectors import Shot
from .mixture import Array, between
from .scenes import blurred, field, white

Shape = tuple[int, int, int]
Stills = Callable[[int, Generator], Array]  # (side, rng) -> a grey image


def _moved(layers: Array, shape: Shape, speed: float, rng: Generator) -> Array:
    """``(C, side, side)`` as it drifts, shakes, turns and grows: ``(C, D, H, W)``."""
    depth, side = shape[0], layers.shape[-1]
    steps = (
        speed * (rng.normal(size=2) + between(0.03, 0.8, rng) * rng.normal(size=(depth, 2))) / 1.4
    )
    shifts, time = steps.cumsum(0) - steps.sum(0) / 2, np.arange(depth) - depth / 2
    warp = speed * between(0.001, 0.03, rng) * rng.normal(size=(2, 2)).clip(-2, 2)
    linear = np.eye(2) + (time[:, None, None] * warp).clip(-0.3, 0.3)
    places = np.indices(shape[1:]).reshape(2, -1) - shape[1] // 2 + 0.5
    grid = (linear @ places + shifts[..., None]).transpose(0, 2, 1)[..., ::-1] * 2 / side
    sampled = F.grid_sample(
        torch.from_numpy(np.ascontiguousarray(layers, np.float32))[None],
        torch.from_numpy(grid.astype(np.float32))[None],
        "bicubic",
        "reflection",
        align_corners=False,
    )
    return sampled[0].numpy().reshape(-1, *shape)


def film(stills: Stills, shape: Shape, rng: Generator) -> Array:
    """A background and things that pass before it, with flicker and cuts."""
    side, speed = 2 * max(shape[1:]), between(0.2, 20, rng) * (rng.random() < 0.85)
    frames = _moved(stills(side, rng)[None], shape, speed, rng)[0]
    for _ in range(rng.choice(3, p=[0.55, 0.35, 0.1])):
        outline = field((side, side), between(3, 16, rng), rng) > rng.uniform(0, 1.2)
        own = np.stack([stills(side, rng), blurred(outline.astype(np.float32), 0.6)])
        thing, cover = _moved(own, shape, between(0.3, 8, rng), rng)
        frames = frames + cover * (thing - frames)
    if rng.random() < 0.15:
        frames = frames * np.exp(between(0.005, 0.15, rng) * white((shape[0], 1, 1), rng))
    if shape[0] > 1 and rng.random() < 0.1:
        cut = int(rng.integers(1, shape[0]))
        frames[cut:] = film(stills, (shape[0] - cut, *shape[1:]), rng)
    return frames


def solid(shape: Shape, rng: Generator) -> Array:
    """Tissues that lie in folded layers, with shells, grains and mottle; as slices see them."""
    spacing, width = int(rng.choice([1, 1, 1, 2, 3])), between(2, 10, rng)
    full = max(spacing * shape[0], 16), *shape[1:]
    depth = field(full, width, rng) + between(0.02, 0.4, rng) * field(full, max(width / 3, 1), rng)
    if rng.random() < 0.5:  # beneath a surface
        depth = depth + np.tensordot(rng.normal(0, 0.1, 3), np.indices(full), 1).astype(np.float32)
    edges = np.quantile(depth[::2, ::2, ::2], np.sort(rng.random(rng.integers(1, 6))))
    shades = rng.random(len(edges) + 1).astype(np.float32)
    sharpness, volume = width * between(0.7, 4, rng), np.full(full, shades[0])
    for edge, step in zip(edges.tolist(), np.diff(shades), strict=True):
        volume = volume + step * (1 + np.tanh(sharpness * (depth - edge))) / 2
    if rng.random() < 0.3:
        grains = gaussian_filter(
            (rng.random(full) < between(3e-4, 0.01, rng)) * white(full, rng), between(0.7, 2, rng)
        )
        volume = volume + rng.uniform(0.2, 1) * abs(grains) / (abs(grains).max() + 1e-9)
    mottle = between(0.01, 0.25, rng) * field(full, between(1, 8, rng), rng, rough=True)
    return gaussian_filter(volume * np.exp(mottle), between(0.3, 1.2, rng))[::spacing][: shape[0]]


def _streaked(image: Array, rng: Generator) -> Array:
    """With fine streaks in places, as of wood or hair. One frame shows them if it is seen wide."""
    waves, turn = np.fft.fftfreq(len(image)), rng.uniform(0, np.pi)
    along, across = (np.cos(to) * waves[:, None] + np.sin(to) * waves for to in (turn, turn + 1.57))
    spread = (along / between(0.008, 0.06, rng)) ** 2
    spread = spread + ((abs(across) - rng.uniform(0, 0.3)) / between(0.02, 0.2, rng)) ** 2
    streaks = np.fft.ifft2(np.fft.fft2(white(image.shape, rng)) * np.exp(-spread / 2)).real
    where = (field(image.shape, between(6, 30, rng), rng) + rng.uniform(0, 1.5)).clip(0, 1)
    return image + between(0.02, 0.15, rng) * where * streaks / (streaks.std() + 1e-9)


def draw_stack(stills: Stills, shape: Shape, rng: Generator, made_up: bool) -> Array:
    def still(side: int, rng: Generator) -> Array:
        if (kind := rng.random()) < 0.72 or not made_up:
            return stills(side, rng)
        if kind < 0.84:
            return _streaked(stills(side, rng), rng)
        return scenes.specimen(side, rng) if kind < 0.95 else scenes.graphic(side, rng).mean(0)

    if (kind := rng.random()) < 0.33 and made_up:
        return solid(shape, rng)
    if kind > 0.93:  # frames that have nothing to do with one another
        return np.stack(
            [stills(max(shape[1:]), rng)[: shape[1], : shape[2]] for _ in range(shape[0])]
        )
    frames = film(still, shape, rng)
    if kind > 0.87:  # parts that light up and fade, as nerve cells do
        activity = field((max(shape[0], 8), *shape[1:]), between(1.5, 5, rng), rng)[: shape[0]]
        frames = frames * (1 + between(0.1, 1, rng) * (activity - 0.5).clip(min=0))
    return frames


def with_noise(clean: Array, rng: Generator) -> tuple[Shot, str]:
    """Mostly anew in each frame. Some stacks get spots that flash for a single frame."""
    if rng.random() < 0.15:
        shot, kind = detectors.counts(clean, rng), "counts"
    else:
        noise, kind = white(clean.shape, rng), "white"
        if rng.random() < 0.15:
            noise, kind = detectors.smeared(noise, rng), "grain"
        if (sharing := rng.random()) < 0.05:  # a fixed pattern, or frames that were repeated
            noise = noise + between(0.3, 30, rng) * noise[rng.integers(len(noise))][::-1]
        elif sharing < 0.1:  # interpolated slices
            noise = gaussian_filter1d(noise, between(0.4, 1.5, rng), 0)
        sigma = between(0.04, 0.2, rng) if rng.random() < 0.75 else between(0.008, 0.5, rng)
        noise = noise * float(sigma / noise.std() / (2 if kind == "grain" else 1))
        shot = Shot(clean + noise, clean, noise)
    if rng.random() < 0.4:
        spots = np.zeros(clean.shape, np.float32)
        spots.flat[rng.integers(spots.size, size=int(between(1, 16, rng)))] = rng.choice([1, 1, -1])
        spots = blurred(spots, between(0.25, 2, rng))
        height = between(4, 14, rng) if rng.random() < 0.85 else between(14, 5000, rng)
        spots *= height * shot.noise.std() / abs(spots).max()
        shot = Shot(shot.noisy + spots, shot.clean + spots, shot.noise)
    return shot, kind
