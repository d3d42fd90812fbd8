"""``denoise_image``."""

import io

import numpy as np
import pytest
import torch
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter

import lgtorch as lg
from lgtorch.denoising import images
from lgtorch.noise.pixels import measure_pixels

from .helpers import close, decibels, mse, normal, scene

CLEAN = scene(96, 128)
GREY_LIMIT, COLOUR_LIMIT = 5.7e-4, 3e-4  # 10% above the errors


def noisy(clean=CLEAN, sigma=0.1):
    return clean + sigma * normal(*clean.shape).numpy()


def test_the_shipped_models_and_the_measured_level():
    given = mse(lg.denoise_image(noisy(), 0.1), CLEAN)
    assert given < GREY_LIMIT
    assert abs(decibels(mse(lg.denoise_image(noisy()), CLEAN), given)) < 0.15
    colours = CLEAN[..., None] * [1, 0.8, 0.5]
    together = mse(lg.denoise_image(noisy(colours), 0.1, -1), colours)
    assert together < COLOUR_LIMIT
    assert together < 0.8 * mse(lg.denoise_image(noisy(colours).T, 0.1).T, colours)


@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 40), (2, 3), (7, 9), (1, 1, 3), (5, 8, 3), (9, 9, 2)]
)
@pytest.mark.parametrize("sigma", [None, 0.1])
def test_any_size(shape, sigma):
    result = lg.denoise_image(normal(*shape).numpy(), sigma, -1 if shape[2:] else None)
    assert result.shape == shape
    assert np.isfinite(result).all()


@pytest.mark.parametrize(("gain", "offset"), [(1e-12, 0), (655, 3000), (1, 1e9)])
def test_units(gain, offset):
    close(
        (lg.denoise_image(gain * noisy() + offset) - offset) / gain, lg.denoise_image(noisy()), 2e-3
    )


def test_types_axes_and_what_needs_no_change():
    pixels = (noisy(CLEAN[:40, :50, None] * [1, 0.8, 0.5]) * 200).clip(0, 255).astype(np.uint8)
    result = lg.denoise_image(pixels, channel_axis=-1)
    assert result.dtype == np.float32
    close(
        lg.denoise_image(torch.tensor(pixels).permute(2, 0, 1), channel_axis=0).permute(1, 2, 0),
        result,
        1e-5,
    )
    close(lg.denoise_image(pixels, 0, -1), pixels, 0)
    stack = np.stack([pixels[..., 0], 0 * pixels[..., 0] + 7, pixels[..., 0]], -1)
    close(lg.denoise_image(stack, channel_axis=2)[..., 1], stack[..., 1], 0)
    grey = lg.denoise_image(pixels[..., [0, 0, 0]], channel_axis=2)
    close(grey[..., 2], lg.denoise_image(pixels[..., 0]), 1e-6)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.full((9, 9), np.nan), {}, "NaN"),
        (np.zeros((9, 9, 3)), {}, "channel_axis=-1"),
        (np.zeros(9), {}, "rows, columns"),
        (np.zeros((9, 9)), {"sigma": -1}, "sigma must be"),
        (np.zeros((9, 9)), {"sigma": 1, "noise": "counts"}, "cannot go with"),
        (np.zeros((9, 9)), {"model": "general"}, "for signals"),
        (np.zeros((9, 9)), {"model": "image-colour"}, "3 channels, not 1"),
    ],
)
def test_errors(image, options, message):
    with pytest.raises(ValueError, match=message):
        lg.denoise_image(image, **options)


def test_tiles_give_the_whole(monkeypatch):
    counts = np.random.default_rng(0).poisson(2 + 40 * scene(61, 331)).astype(float)
    whole = lg.denoise_image(counts)
    monkeypatch.setattr(images, "TILE", 111)
    close(lg.denoise_image(counts), whole, 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_grows_with_brightness(seed):
    rng, clean = np.random.default_rng(seed), 3 + 200 * scene(192, 256) ** 2
    gain = rng.uniform(0.5, 4)
    y = gain * rng.poisson(clean / gain) + rng.normal(100, 1, clean.shape)
    assert measure_pixels(torch.tensor(y)[None], None).gain == pytest.approx(gain, rel=0.15)
    found, flat = (mse(lg.denoise_image(y, noise=kind), clean + 100) for kind in (None, "white"))
    assert found < 0.8 * flat


def test_counts_that_are_mostly_zero_keep_their_total():
    clean = 0.02 + scene(192, 256) ** 3
    counts = np.random.default_rng(0).poisson(clean)
    result = lg.denoise_image(counts)
    assert result.min() >= 0
    assert result.sum() == pytest.approx(counts.sum(), rel=0.02)
    assert mse(result, clean) < 0.1 * mse(counts, clean)


def test_clipping_does_not_lower_the_estimate():
    found = measure_pixels(torch.tensor(noisy(1.8 * scene(192, 256) - 0.3).clip(0, 1))[None], None)
    assert (found.sigma, found.gain) == (pytest.approx(0.1, rel=0.07), 0)


def grain(shape, width=0.7):
    return gaussian_filter(normal(*shape).numpy(), width)


def test_even_grain_is_removed_and_named():
    clean = scene(256, 256)
    y = clean + 0.2 * grain(clean.shape)
    assert measure_pixels(torch.tensor(y)[None], None).sigma == pytest.approx(0.2, rel=0.15)
    with pytest.warns(UserWarning, match='noise="white" keeps it'):
        found = lg.denoise_image(y)
    assert mse(found, clean) < 0.3 * mse(lg.denoise_image(y, noise="white"), clean)


def test_uneven_grain_may_be_texture_and_goes_only_on_request():
    clean = scene(256, 256)
    y = clean + 0.1 * grain(clean.shape) * np.exp(np.sin(np.arange(256) / 25) / 2)
    with pytest.warns(UserWarning, match='noise="coloured" removes it'):
        careful = lg.denoise_image(y)
    assert mse(careful, y) < 0.2 * mse(clean, y)
    assert mse(lg.denoise_image(y, noise="coloured"), clean) < 0.8 * mse(careful, clean)


@pytest.mark.filterwarnings("ignore:.*grain")
@pytest.mark.parametrize("quality", [80, 95])
def test_the_colours_of_a_jpeg_file_share_their_noise(quality):
    clean, file = 40 + 170 * scene(128, 160)[..., None] * [1, 0.9, 0.8], io.BytesIO()
    pixels = noisy(clean, 15).clip(0, 255).round().astype(np.uint8)
    Image.fromarray(pixels).save(file, "JPEG", quality=quality)
    y = np.asarray(Image.open(file))
    assert mse(lg.denoise_image(y, None, -1), clean) < mse(lg.denoise_image(y, 15, -1), clean)


@pytest.mark.parametrize("size", [10, 16])
def test_print_is_neither_noise_nor_grain(size):
    page = Image.new("L", (192, 192), 220)
    text = "\n".join(
        "The quick brown fox jumps over a lazy dog, twice over."[k:] for k in range(16)
    )
    ImageDraw.Draw(page).text((0, 0), text, 40, ImageFont.load_default(size))
    clean = np.asarray(page, float)
    assert mse(lg.denoise_image(clean), clean) < 1
    assert mse(lg.denoise_image(noisy(clean, 10)), clean) < 60


def test_hot_pixels_do_not_count_in_an_image_of_the_noise():
    dark = noisy(0 * CLEAN)
    dark[5, 5:7] = 40
    assert images.deviations(dark[None]) == pytest.approx(0.1, rel=0.03)


def test_three_dyes_are_denoised_one_by_one():
    dyes = noisy(
        np.stack([gaussian_filter(normal(96, 96, seed=k).numpy(), 3) for k in (1, 2, 3)]) * 5
    )
    close(lg.denoise_image(dyes, 0.1, 0), lg.denoise_image(dyes, 0.1), 1e-5)


def test_the_look_at_half_size_helps_a_soft_image():
    clean = gaussian_filter(scene(192, 256), 3)
    sigma = measure_pixels(torch.tensor(noisy(clean))[None], None).sigma
    assert mse(lg.denoise_image(noisy(clean)), clean) < 0.97 * mse(
        lg.denoise_image(noisy(clean), sigma), clean
    )


@pytest.mark.parametrize(("width", "kind"), [(1.5, None), (0.8, None), (1.2, "counts")])
def test_an_image_of_even_texture_is_kept(width, kind):
    clean = 1e4 + 2000 * grain((256, 256), width) / grain((256, 256), width).std()
    y = np.random.default_rng(0).poisson(clean)
    with pytest.warns(UserWarning, match="it was left"):
        assert mse(lg.denoise_image(y, noise=kind), clean) < 0.03 * clean.var()


def test_each_kind_of_doubt_in_a_stack_is_told():
    frames = [grain((256, 256), 1.5), scene(256, 256) + 0.2 * grain((256, 256))]
    with pytest.warns(UserWarning, match="grain") as told:
        lg.denoise_image(np.stack(frames))
    assert [str(one.message).split()[0] for one in told] == ["removed", "there"]


def test_gradients_in_bfloat16_on_a_large_crop():
    net, y, gradients = lg.load("image"), torch.tensor(noisy(scene(112, 112))).float(), []
    for rough in (True, False):
        with torch.autocast("cpu", enabled=rough):
            loss = net(y.expand(3, 1, -1, -1), 0.1).diff().square().sum()
        gradients += torch.autograd.grad(loss, net.layers[2].step.mix_features)
    assert (gradients[0] - gradients[1]).norm() < 0.2 * gradients[1].norm()
