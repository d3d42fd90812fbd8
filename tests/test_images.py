"""``denoise_image``."""

import io

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter

import lgtorch as lg
from lgtorch import cli
from lgtorch.denoising import Settings
from lgtorch.denoising.images import arrays, stacks
from lgtorch.denoising.report import ImageReport
from lgtorch.noise.images.flat_blocks import white_deviation
from lgtorch.noise.images.judge import Judgement, judge_image
from lgtorch.noise.images.pixels import PixelNoise
from lgtorch.noise.images.stacks import ChannelNoise
from lgtorch_training.simulate.cameras import photograph

from .helpers import close, decibels, mse, normal, scene

CLEAN = scene(96, 128)
GREY_LIMIT, COLOUR_LIMIT = 5.7e-4, 3e-4  # 10% above the errors


def noisy(clean=CLEAN, sigma=0.1):
    return clean + sigma * normal(*clean.shape).numpy()


def judged(image):
    return judge_image(torch.tensor(image)[None, None]).noise


def test_the_shipped_models_and_the_measured_level():
    given = mse(lg.denoise_image(noisy(), 0.1), CLEAN)
    assert given < GREY_LIMIT
    assert abs(decibels(mse(lg.denoise_image(noisy(), noise="white"), CLEAN), given)) < 0.15
    assert mse(lg.denoise_image(noisy()), CLEAN) < 10**0.025 * given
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
    monkeypatch.setattr(stacks, "TILE", 111)
    close(lg.denoise_image(counts), whole, 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_grows_with_brightness(seed):
    rng, clean = np.random.default_rng(seed), 3 + 200 * scene(192, 256) ** 2
    gain = rng.uniform(0.5, 4)
    y = gain * rng.poisson(clean / gain) + rng.normal(100, 1, clean.shape)
    assert judged(y).gain == pytest.approx(gain, rel=0.3)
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
    clipped = noisy(1.8 * scene(192, 256) - 0.3).clip(0, 1)
    assert white_deviation(torch.tensor(clipped)[None]) == pytest.approx(0.1, rel=0.07)


def grain(shape, width=0.7):
    return gaussian_filter(normal(*shape).numpy(), width)


@pytest.mark.filterwarnings("ignore:.*grain")
@pytest.mark.parametrize("unevenness", [0, 0.3])
def test_grain_is_measured_and_removed(unevenness):
    clean = scene(256, 256)
    noise = 0.15 * grain(clean.shape) * np.exp(unevenness * np.sin(np.arange(256) / 25))
    found = judged(clean + noise)
    assert found.level(clean.mean()) / found.coarseness == pytest.approx(noise.std(), rel=0.2)
    assert found.described(0).startswith("coarse grain")
    errors = [mse(lg.denoise_image(clean + noise, noise=kind), clean) for kind in (None, "white")]
    assert errors[0] < 0.3 * errors[1]


@pytest.mark.filterwarnings("ignore:.*grain")
def test_the_photographs_of_random_cameras_all_gain():
    image, gains = (0.1 + 0.7 * scene(96, 96) * [[[1]], [[0.8]], [[0.6]]]).astype("f4"), []
    for seed in range(10):
        y, x, _ = photograph(image, np.random.default_rng(seed))
        gains.append(10 * np.log10(mse(y, x) / mse(lg.denoise_image(y, None, 0), x)))
    assert min(gains) > 0
    assert np.mean(gains) > 6


@pytest.mark.filterwarnings("ignore:.*grain")
def test_what_is_removed_grows_smoothly_with_the_noise_and_the_strength():
    clean, noise = scene(64, 64), grain((64, 64))
    sizes = 0.03 * 1.1 ** np.arange(12)
    gains = [
        mse(size * noise, 0) / mse(lg.denoise_image(clean + size * noise), clean) for size in sizes
    ]
    assert abs(np.diff(10 * np.log10(gains))).max() < 1.5
    removed = [mse(lg.denoise_image(noisy(), strength=one), noisy()) for one in (0, 0.3, 0.6, 1, 2)]
    assert removed[0] == 0
    assert removed == sorted(removed)


@pytest.mark.parametrize("options", [{}, {"sigma": 10}, {"noise": "white"}])
def test_a_star_and_a_hot_pixel_at_6000_sigma(options):
    clean = 100 + 60_000 * np.exp(-((np.indices((96, 96)) - 30) ** 2).sum(0) / 2.88)
    clean[70, 70] = 60_000
    result = lg.denoise_image(noisy(clean, 10), **options)
    assert (abs(result - clean) < 50 + 0.01 * clean).all()
    assert (result - 100)[20:41, 20:41].sum() == pytest.approx(
        (clean - 100)[20:41, 20:41].sum(), rel=0.002
    )
    assert mse(result[clean < 200], clean[clean < 200]) < 15


def test_spikes_are_hot_and_dead_pixels_but_not_stars_or_lines():
    clean = 1 + scene(64, 64) + 5 * np.exp(-((np.indices((64, 64)) - 12) ** 2).sum(0) / 1.2)
    clean[55] += 2
    y = noisy(clean, 0.05)
    y[40, 8:10], y[30, 50], y[0, 63] = 300, 0, 9
    assert abs(lg.denoise_image(y, spikes=True) - clean).max() < 0.3
    assert lg.denoise_image(y)[40, 8] == pytest.approx(300, rel=0.01)


@pytest.mark.parametrize(("mean", "other"), [(0.003, 100), (0.2, 100), (0.2, 0), (0.2, 5000)])
def test_a_file_of_few_counts_keeps_them(tmp_path, capsys, mean, other):
    counts = np.random.default_rng(0).poisson(mean * (0.5 + scene(160, 160))).astype("u2")
    pixels = 100 + counts
    pixels[-9:, :9] = other
    tifffile.imwrite(tmp_path / "in.tif", pixels)
    assert cli.run(["denoise", str(tmp_path / "in.tif"), "-o", str(tmp_path / "out.tif")]) == 0
    result = tifffile.imread(tmp_path / "out.tif") - 100.0
    assert result[:120].sum() == pytest.approx(counts[:120].sum(), rel=0.03, abs=4)


@pytest.mark.parametrize("mark", [-9999, 65535, 1e20, -3e38])
def test_a_mark_for_no_data_harms_nothing_else(mark):
    y = noisy(100 * CLEAN, 10).astype("f4")
    usual = mse(lg.denoise_image(y)[30:], 100 * CLEAN[30:])
    y[:6, :6] = mark
    result = lg.denoise_image(y)
    assert mse(result[30:], 100 * CLEAN[30:]) < 1.3 * usual
    assert abs(result - y).max() < 100


def test_a_clean_gradient_and_the_faintest_level_change_nothing():
    y, x = np.mgrid[:32, :32] / 31
    swatch = (65535 * np.stack([1 - x, 1 - y, (x + y - 1).clip(0)])).round()
    close(lg.denoise_image(swatch, None, 0), swatch, 2e-3)
    close(lg.denoise_image(noisy(), 1e-38), noisy(), 0)


def test_speckled_ground_keeps_its_mean():
    y = (0.3 + CLEAN) * np.hypot(*normal(2, *CLEAN.shape).numpy())
    assert lg.denoise_image(y).mean() == pytest.approx(y.mean(), rel=0.001)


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
    assert arrays.deviations(dark[None], 1) == pytest.approx(0.1, rel=0.03)


def test_three_dyes_are_denoised_one_by_one():
    dyes = noisy(
        np.stack([gaussian_filter(normal(96, 96, seed=k).numpy(), 3) for k in (1, 2, 3)]) * 5
    )
    close(lg.denoise_image(dyes, 0.1, 0), lg.denoise_image(dyes, 0.1), 1e-5)


def test_the_look_at_half_size_helps_a_soft_image():
    clean = gaussian_filter(scene(192, 256), 3)
    y = noisy(clean)
    once = lg.denoise_image(y, white_deviation(torch.tensor(y)[None]))
    assert mse(lg.denoise_image(y, noise="white"), clean) < 0.97 * mse(once, clean)


@pytest.mark.parametrize(("width", "kind"), [(1.5, None), (0.8, None), (1.2, "counts")])
def test_an_image_of_even_texture_is_kept(width, kind):
    clean = 1e4 + 2000 * grain((256, 256), width) / grain((256, 256), width).std()
    y = np.random.default_rng(0).poisson(clean)
    assert mse(lg.denoise_image(y, noise=kind), clean) < 0.03 * clean.var()


@pytest.mark.parametrize(
    ("bounds", "advice"),
    [((0.9, 1.2), []), ((0.1, 1), ["white"]), ((0.1, 3), ["white", "coloured"])],
)
def test_the_judges_doubt_is_told_with_the_option_that_ends_it(bounds, advice):
    judgement = Judgement(PixelNoise(1.0, coarseness=2), 0, bounds, span=20)
    found = [ChannelNoise(slice(0, 1), [judgement.noise], judgement)]
    doubts = ImageReport((1, 9, 9), Settings(), found, joined=False).doubts[0]
    assert [doubt.split('"')[1] for doubt in doubts] == advice


def test_gradients_in_bfloat16_on_a_large_crop():
    net, y, gradients = lg.load("image"), torch.tensor(noisy(scene(112, 112))).float(), []
    for rough in (True, False):
        with torch.autocast("cpu", enabled=rough):
            loss = net(y.expand(3, 1, -1, -1), 0.1).diff().square().sum()
        gradients += torch.autograd.grad(loss, net.layers[2].step.mix_features)
    assert (gradients[0] - gradients[1]).norm() < 0.2 * gradients[1].norm()
