"""A random scene under random noise: all that the camera models and their judges learn from."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from . import detectors, scenes
from .cameras import TO_YCC, as_jpeg, mixed, photograph, soft_colour
from .detectors import Shot
from .mixture import Array, between

# (side, zoom, rng) -> an RGB crop of a clean image, enlarged by that zoom
Photos = Callable[[int, float, Generator], Array]

# The odds of each kind of noise in colour and in one channel.
NOISES = {
    "camera": (62, 28),
    "white": (26, 23),
    "counts": (7, 29),
    "grain": (5, 8),
    "speckle": (0, 8),
    "photons": (0, 8),
}
# For each kind of noise, the odds of a photograph, a graphic, a specimen and stars.
SCENES = {
    "camera": (84, 14, 1, 1),
    "white": (84, 7, 6, 3),
    "counts": (22, 6, 62, 10),
    "grain": (60, 10, 28, 2),
    "speckle": (45, 25, 30, 0),
    "photons": (30, 30, 35, 5),
    "none": (80, 16, 4, 0),
}
# The share of scenes in one channel that are all texture, where the noise is fine enough to tell.
TEXTURED = {"white": 0.06, "counts": 0.08}


def _odds(weights: list[float] | tuple[float, ...]) -> Array:
    return np.array(weights) / sum(weights)


def _photo(photos: Photos, size: int, soft: bool, rng: Generator) -> Array:
    """A camera's pixels are softer than those of a reduced photograph."""
    image = photos(size, between(1, 3.5, rng) if soft else between(0.6, 1.3, rng), rng)
    if rng.random() < 0.3:
        image = image[rng.permutation(3)]
    if rng.random() < 0.4:
        grey = image.mean(0)
        image = (grey + between(0.3, 2, rng) * (image - grey)) * np.exp(
            0.15 * scenes.white((3, 1, 1), rng)
        )
    if not soft and rng.random() < 0.6:
        image = soft_colour(image, 0.8)
    return (image * between(0.8, 1.25, rng)).clip(0, 1)


def draw_scene(
    photos: Photos, size: int, noise: str, colour: bool, made_up: bool, rng: Generator
) -> Array:
    """``(3, H, W)``, or ``(1, H, W)`` for what has no colour and needs none."""
    if made_up and not colour and rng.random() < TEXTURED.get(noise, 0):
        return scenes.texture(size, rng)[None]
    kind = rng.choice(4, p=_odds(SCENES[noise])) if made_up else 0
    if kind == 0:
        soft = rng.random() < {"white": 0.15, "none": 0.2}.get(noise, 0.75)
        image = _photo(photos, size, soft, rng)
        return image ** between(1, 3, rng) if noise == "counts" else image
    if kind == 1:
        return scenes.graphic(size, rng)
    image = (scenes.specimen if kind == 2 else scenes.stars)(size, rng)[None]
    if kind == 2 and noise != "counts" and rng.random() < 0.5:  # in transmitted light
        image = np.exp(-between(0.5, 3, rng) * image)
    if colour or noise == "camera":
        tints = 0.3 * scenes.white((3, 1, 1), rng) + 0.1 * scenes.field((3, size, size), 10, rng)
        image = image * np.exp(tints)
    return image


def _grey(image: Array) -> Array:
    return image if len(image) == 1 else mixed(TO_YCC[:1], image)


def draw_shot(
    photos: Photos,
    size: int,
    colour: bool,
    rng: Generator,
    *,
    made_up: bool = True,
    clean_share: float = 0,
) -> tuple[Shot, str]:
    """A square shot and the kind of its noise, which is ``none`` in ``clean_share`` of them."""
    noise = str(rng.choice(list(NOISES), p=_odds([odds[not colour] for odds in NOISES.values()])))
    noise = "none" if rng.random() < clean_share else noise
    image: Array = draw_scene(photos, size, noise, colour, made_up, rng).astype(np.float32)
    if noise == "camera":
        shot = photograph(image.clip(0, 1), rng)
        if not colour:
            weights = TO_YCC[:1] if rng.random() < 0.8 else np.eye(3)[rng.integers(3), None]
            shot = Shot(*(mixed(weights, one) for one in shot))
    else:
        image = image if colour else _grey(image)
        if noise == "none":
            if rng.random() < 0.85:
                image = as_jpeg(image, rng) if rng.random() < 0.5 else np.round(255 * image) / 255
            return Shot(image, image, 0 * image), noise
        add = detectors.white_noise if noise == "white" else getattr(detectors, noise)
        shot = add(image, rng)
        noise = "counts" if noise == "photons" else noise
        if rng.random() < (0.4 if noise == "grain" else 0.05) and shot.clean.max() <= 1:
            clean = shot.clean.clip(0, 1)
            shot = Shot(as_jpeg(shot.noisy, rng), clean, shot.noisy.clip(0, 1) - clean)
    if rng.random() < (0.12 if noise == "counts" else 0.03):
        shot = detectors.with_hot_pixels(shot, rng)
    return shot, noise


def draw_dyes(size: int, rng: Generator) -> Shot:
    """Three channels that are not the colours of one picture: they share little but an outline."""

    def dye() -> Array:
        if rng.random() < 0.25:
            return 0.5 + 0.15 * scenes.field((size, size), between(1.5, 8, rng), rng)
        return scenes.specimen(size, rng)

    dyes = np.stack([dye() for _ in range(3)])
    dyes = dyes + (rng.random() < 0.5) * rng.uniform(0, 0.5) * dyes.mean(0)
    if rng.random() < 0.35:
        return detectors.white_noise(dyes, rng)
    gains = np.exp(rng.uniform(0, 0.8) * scenes.white((3, 1, 1), rng))
    gains[rng.integers(3)] *= rng.random() < 0.85  # two dyes leave a colour unused
    shots = [detectors.counts(one[None], rng) for one in dyes]
    return Shot(*(gains * np.concatenate(parts) for parts in zip(*shots, strict=True)))
