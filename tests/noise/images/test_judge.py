"""The judge's word, held to what the flattest blocks show."""

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter

from lgtorch.noise.images.judge import _held_to_the_floor, _Level, judge_image
from lgtorch.noise.images.pixels import PixelNoise

from ...helpers import normal, scene

ROWS, COLUMNS = np.indices((128, 128))
SCENES = {
    "slope": 0.9 * ROWS + 0.7 * COLUMNS,
    "beam": 200 * np.exp(-((ROWS - 50) ** 2 + (COLUMNS - 70) ** 2) / 1500),
    "fringes": 20 * np.sin(COLUMNS / 1.4 + ROWS / 3),
    "lattice": 10 * np.cos(1.2 * ROWS) * np.cos(1.2 * COLUMNS),
    "bar code": 50 * np.kron(normal(32, 32).numpy() > 0, np.ones((4, 4))),
}


def level_of(image, kind=None):
    found = judge_image(torch.tensor(image)[None, None], kind)
    return found.noise.level(found.height)


def noisy(clean, sigma):
    return clean + sigma * normal(*clean.shape).numpy()


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize("kind", [None, "coloured"])
def test_plain_white_noise_is_found_on_smooth_and_regular_scenes(name, kind):
    assert level_of(noisy(SCENES[name], 2), kind) == pytest.approx(2, rel=0.25)


def test_noise_is_found_in_a_tiny_image():
    assert level_of(noisy(100 * scene(96, 96)[10:24, 20:34], 10)) == pytest.approx(10, rel=0.3)


def test_grain_over_a_white_floor_is_still_grain():
    grain = gaussian_filter(normal(128, 128, seed=1).numpy(), 0.7)
    assert level_of(noisy(100 * scene(128, 128) + 5 * grain / grain.std(), 5)) > 9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("glow", [0, 300])
def test_crowded_stars_are_not_grain(seed, glow):
    rng, points = np.random.default_rng(seed), np.zeros((192, 192))
    np.add.at(points, tuple(rng.integers(192, size=(2, 3500))), 6 + 6 * rng.pareto(0.9, 3500))
    stars = gaussian_filter(points.clip(0, 2e4), 0.8) + np.linspace(0, glow, 192)
    assert level_of(noisy(stars, 0.4)) < 1.5


def test_the_floor_in_the_dark_does_not_lower_noise_that_grows():
    measured = _Level(factor=1, least=0.2, most=1.1, coarseness=1.1)
    clean = 100 * (COLUMNS > 64)
    image = torch.tensor(clean + np.sqrt(1 + clean) * normal(128, 128).numpy())[None, None]
    held = _held_to_the_floor(measured, PixelNoise(3, gain=1), image, may_be_texture=True)
    assert held.factor == 1
