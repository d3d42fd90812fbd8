"""Mosaics and false colour."""

import numpy as np
import pytest
import torch
from matplotlib import colormaps
from PIL import Image

import lgtorch as lg
from lgtorch.denoising.images import stacks
from lgtorch.denoising.images.layouts import find_layout

from ...helpers import close, mse, normal, scene


def mosaic(pattern, height=70, width=70):
    return (60 + 100 * scene(height, width)) * np.tile(pattern, (height, width))[:height, :width]


def noisy(clean, sigma=5):
    return clean + sigma * normal(*clean.shape).numpy()


@pytest.mark.parametrize("pattern", [[[0.8, 1], [1, 0.8]], [[1, 1.15], [0.85, 1]]])
def test_a_plain_mosaic_keeps_its_colours(pattern):
    clean = mosaic(pattern, 71, 75)
    errors = lg.denoise_image(noisy(clean)) - clean
    assert mse(errors, 0) < 0.4 * 5**2
    assert abs(errors[:70, :74].reshape(35, 2, 37, 2).mean((0, 2))).max() < 0.5


def test_a_faint_mosaic_is_denoised_as_its_four_planes_when_that_is_said():
    image = noisy(mosaic([[0.99, 1], [1, 0.98]], 32, 32))
    result = lg.denoise_image(image, 5, mosaic=True)
    assert mse(result[1::2, ::2], lg.denoise_image(image[1::2, ::2], 5)) < 0.01


def test_tiles_of_a_mosaic_give_the_whole(monkeypatch):
    image = noisy(mosaic([[0.5, 1], [1, 0.3]], 20, 401))
    whole = lg.denoise_image(image, 5, mosaic=True)
    monkeypatch.setattr(stacks, "TILE", 134)
    close(lg.denoise_image(image, 5, mosaic=True), whole, 1e-4)


def test_slopes_and_alternating_columns_are_no_mosaic():
    rows, columns = np.indices((80, 80))
    for image in 20.0 * (rows + columns), 30.0 * (columns % 2), 30 * normal(80).numpy() + 0 * rows:
        assert find_layout(torch.tensor(noisy(image, 1))[None, None], False, True).step == 1


def test_colours_cannot_be_a_mosaic():
    with pytest.raises(ValueError, match="one channel"):
        lg.denoise_image(np.zeros((9, 9, 3)), channel_axis=-1, mosaic=True)


@pytest.mark.parametrize("name", ["hot", "viridis"])
def test_false_colour_is_denoised_as_its_one_channel(name):
    def shown(grey):
        return colormaps[name](grey / 255, bytes=True)[..., :3].astype(float)

    clean = 30 + 180 * scene(64, 64)
    grey = noisy(clean, 10)
    reachable = mse(shown(lg.denoise_image(grey)), shown(clean))
    assert mse(lg.denoise_image(shown(grey), channel_axis=-1), shown(clean)) < 1.3 * reachable


@pytest.mark.parametrize("count", [4, 16, 256])
def test_a_pictures_palette_is_no_colour_map(count):
    tints = np.stack([scene(64, 64), scene(64, 64).T, scene(64, 64)[::-1]], -1)
    picture = Image.fromarray(noisy(30 + 190 * tints).clip(0, 255).astype("u1"))
    pixels = np.asarray(picture.quantize(count).convert("RGB"), float)
    assert not find_layout(torch.tensor(pixels).movedim(-1, 0)[None], False, True).name
