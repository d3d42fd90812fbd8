"""Made-up clean images: specimens under a microscope, stars, print, cloth and shapes.

Each is ``(H, W)`` or ``(C, H, W)`` in float32, from about 0 to 1. Stars may be far brighter.
"""

import string
from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import fft
from scipy.ndimage import gaussian_filter

from .mixture import Array, between, standardise


def blurred(image: Array, width: float | tuple[float, float]) -> Array:
    return gaussian_filter(image, width, axes=(-2, -1), truncate=3)


def white(shape: tuple[int, ...], rng: Generator) -> Array:
    return rng.standard_normal(shape, np.float32)


def field(shape: tuple[int, ...], width: float, rng: Generator, rough: bool = False) -> Array:
    """Random, of deviation 1, and alike over ``width`` pixels. A ``rough`` one has finer detail."""
    axes = [np.fft.fftfreq(side) for side in shape[:-1]] + [np.fft.rfftfreq(shape[-1])]
    stretches = np.exp(0.25 * rng.normal(size=len(shape)))
    grids = np.meshgrid(*axes, indexing="ij", sparse=True)
    squares = sum((2 * np.pi * width * s * f) ** 2 for s, f in zip(stretches, grids, strict=True))
    gain = (1 + squares) ** -rng.uniform(0.6, 1.4) if rough else np.exp(-squares / 2) + 1e-12
    gain.flat[0] = 0
    return standardise(fft.irfftn(fft.rfftn(white(shape, rng)) * gain.astype(np.float32), shape))


def _points(size: int, places: Array, weights: Array) -> Array:
    """Each weight, shared among the four pixels around its place: a row and a column."""
    (rows, columns), image = places, np.zeros((size + 1) ** 2)
    inside = (np.minimum(rows, columns) >= 0) & (np.maximum(rows, columns) < size)
    (down, top), (across, left) = np.modf(rows[inside]), np.modf(columns[inside])
    for row, tall in (top, 1 - down), (top + 1, down):
        for column, wide in (left, 1 - across), (left + 1, across):
            index = (row * (size + 1) + column).astype(int)
            image += np.bincount(index, weights[inside] * tall * wide, len(image))
    return image.reshape(size + 1, -1)[:size, :size].astype(np.float32)


def _filaments(size: int, rng: Generator) -> Array:
    """Long fibres that may run in bundles, or short bent rods."""
    length = int(between(6, 200, rng))
    count = 1 + int(size**2 * between(0.006, 0.5, rng) / length)
    turns = between(0.004, 0.25, rng) * rng.normal(size=(count, length))
    angles = (
        rng.uniform(0, 7) + between(0.05, 4, rng) * rng.normal(size=(count, 1)) + turns.cumsum(1)
    )
    rows, columns = (
        rng.uniform(0, size, (count, 1)) + steps.cumsum(1) - steps.sum(1, keepdims=True) / 2
        for steps in (np.sin(angles), np.cos(angles))
    )
    beads = np.exp(rng.uniform(0, 0.8) * rng.normal(size=angles.shape))
    weights = np.exp(rng.uniform(0.1, 0.9) * rng.normal(size=(count, 1))) * beads
    return blurred(_points(size, np.stack([rows, columns]), weights), between(0.3, 2, rng))


def _spots(size: int, rng: Generator) -> Array:
    count = 1 + int(size**2 * between(3e-4, 0.03, rng))
    weights = np.exp(rng.uniform(0.2, 1.2) * rng.normal(size=count))
    return blurred(_points(size, rng.uniform(0, size, (2, count)), weights), between(0.3, 3, rng))


def _bodies(size: int, rng: Generator) -> Array:
    """Cells or nuclei, with a mottled inside."""
    shape = size, size
    inside = field(shape, between(3, 20, rng), rng, rng.random() < 0.3) - rng.uniform(-0.6, 1.2)
    mottle = between(0.05, 0.7, rng) * field(shape, between(1, 6, rng), rng, rough=True)
    return (1 + np.tanh(between(1.5, 20, rng) * inside)) * np.exp(mottle)


def _membranes(size: int, rng: Generator) -> Array:
    width = between(3, 20, rng)
    across = field((size, size), width, rng) * width / between(0.5, 3, rng)
    return np.exp(-np.square(across).clip(max=50) + 0.5 * field((size, size), width / 2, rng, True))


def specimen(size: int, rng: Generator) -> Array:
    """Fluorescence: one to three kinds of part, softened by the lens, over haze."""
    kinds = [_filaments, _filaments, _spots, _bodies, _bodies, _membranes]
    parts = [kinds[k](size, rng) for k in rng.integers(len(kinds), size=rng.integers(1, 4))]
    image: Any = sum(
        between(0.15, 1, rng) * part / (part.mean() + 3 * part.std() + 1e-6) for part in parts
    )
    if rng.random() < 0.5:  # only within cells
        image = image * (1.03 + np.tanh(between(1, 6, rng) * field((size, size), size / 8, rng)))
    image = blurred(image, between(0.4, 2.2, rng))
    if rng.random() < 0.75:  # what is out of focus
        image = image + between(0.1, 3, rng) * blurred(image, between(2, 8, rng))
    return image / (np.percentile(image, 99.7) + 1e-3 * image.max() + 1e-9)


def stars(size: int, rng: Generator) -> Array:
    """Points of very unequal brightness, with wings, perhaps before a nebula."""
    count = 1 + int(size**2 * between(1e-4, 0.01, rng))
    fluxes = (2 * rng.random(count) ** -between(0.8, 2.5, rng)).clip(max=2e4)
    width = between(0.6, 2.5, rng)
    core = blurred(_points(size, rng.uniform(0, size, (2, count)), width**2 * fluxes), width)
    nebula = np.exp(field((size, size), between(3, 30, rng), rng, rough=True).clip(max=2.5))
    return (
        core
        + between(0.01, 0.5, rng) * blurred(core, 2.5 * width)
        + between(1e-3, 0.2, rng) * nebula
    )


@cache
def _page(number: int) -> Image.Image:
    rng, page = np.random.default_rng(number), Image.new("L", (768, 768))
    size, letters = (
        int(between(14, 60, rng)),
        list(string.ascii_lowercase * 3 + " " * 16 + "AEMRST019.,"),
    )
    font, draw = ImageFont.load_default(size), ImageDraw.Draw(page)
    for top in range(0, 768, int(size * rng.uniform(1, 1.8))):
        text = "".join(rng.choice(letters, int(1700 / size * rng.uniform(0.7, 1.2))))
        draw.text((0, top), text, 255, font, stroke_width=int(size > 30 and number % 3 == 0))
    return page


def printed(size: int, rng: Generator) -> Array:
    """Where a page of text has ink."""
    side = min(size * between(0.8, 3, rng), 768)
    left, top = rng.uniform(0, 768 - side, 2)
    box = left, top, left + side, top + side
    page = _page(int(rng.integers(24))).resize((size, size), Image.Resampling.BICUBIC, box)
    return np.asarray(page, np.float32) / 255


def pattern(size: int, rng: Generator) -> Array:
    """Of deviation about 1: a weave or a halftone, or a random texture."""
    if rng.random() < 0.5:
        return field((size, size), between(0.7, 5, rng), rng, rough=rng.random() < 0.6)
    rows, columns = np.indices((size, size), np.float32)
    angle, period = rng.uniform(0, np.pi), between(2.8, 16, rng)
    warp = between(0.1, 3, rng) * field((size, size), between(4, 40, rng), rng)
    first, second = (
        np.sin(2 * np.pi / period * (rows * float(np.sin(a)) + columns * float(np.cos(a))) + warp)
        for a in (angle, angle + np.pi / 2)
    )
    return standardise(first + rng.random() * second + rng.normal() * first * second)


def texture(size: int, rng: Generator) -> Array:
    """Random and even, and nothing else, as a ground surface or a tissue is."""
    relief = field((size, size), between(0.7, 4, rng), rng, rough=rng.random() < 0.25)
    return (0.5 + between(0.05, 0.2, rng) * relief).clip(min=0)


def shapes(size: int, rng: Generator) -> Array:
    """``(3, H, W)``: flat discs and boxes over one another, as in a chart or a drawing."""
    colourful, fine = rng.random(), int(rng.choice([1, 2, 2]))

    def colour() -> tuple[int, ...]:
        return tuple(
            int(255 * v) for v in colourful * rng.random(3) + (1 - colourful) * rng.random()
        )

    canvas = Image.new("RGB", (fine * size,) * 2, colour())
    draw, largest = ImageDraw.Draw(canvas), between(10, 150, rng)
    for _ in range(int(between(1, 2 + 6 * (size / largest) ** 2, rng))):
        centre = rng.uniform(0, fine * size, 2)
        radii = fine * between(2, largest, rng) * np.exp(0.4 * rng.normal(size=2))
        (draw.ellipse if rng.random() < 0.5 else draw.rectangle)(
            [*(centre - radii), *(centre + radii)], colour()
        )
    image = np.asarray(canvas.reduce(fine), np.float32).transpose(2, 0, 1) / 255
    slopes = between(0.003, 0.4, rng) * rng.normal(size=(2, 3, 1, 1)).astype(np.float32)
    return image + (slopes * (np.indices((size, size), np.float32)[:, None] / size - 0.5)).sum(0)


def graphic(size: int, rng: Generator) -> Array:
    """``(3, H, W)``: shapes, with print or a pattern on some of them."""
    image, kind = shapes(size, rng), rng.random()
    if kind < 0.4:
        if rng.random() < 0.6:  # plain paper
            image = image.mean((1, 2), keepdims=True)
        ink = float(image.mean() < 0.45) + 0.12 * white((3, 1, 1), rng)
        image = image + printed(size, rng) * (ink - image) * rng.uniform(0.5, 1)
    elif kind < 0.75:
        where = field((size, size), size / 6, rng) > rng.normal(-0.3, 0.8)
        image = image * np.exp(between(0.04, 0.4, rng) * pattern(size, rng) * where)
    return (blurred(image, between(0.4, 1.5, rng)) if rng.random() < 0.6 else image).clip(0, 1)
