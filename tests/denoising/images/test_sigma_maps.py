"""A σ for each pixel."""

import dask.array as da
import numpy as np
import pytest

import lgtorch as lg

from ...helpers import close, mse, normal, scene

CLEAN, NOISE = scene(48, 64), normal(48, 64).numpy()
MAPS = {
    "halves": np.where(np.arange(64) < 32, 0.03, 0.2) * np.ones((48, 1)),
    "restless pixels": np.where(normal(48, 64, seed=1).numpy() > 1.7, 0.5, 0.05),
}


def test_an_even_map_is_one_number():
    noisy = CLEAN + 0.1 * NOISE
    close(lg.denoise_image(noisy, np.full(noisy.shape, 0.1)), lg.denoise_image(noisy, 0.1), 1e-6)


@pytest.mark.parametrize("name", MAPS)
def test_a_map_beats_every_single_sigma(name):
    noisy = CLEAN + MAPS[name] * NOISE
    best = min(mse(lg.denoise_image(noisy, sigma), CLEAN) for sigma in (0.05, 0.1, 0.15, 0.2))
    assert mse(lg.denoise_image(noisy, MAPS[name]), CLEAN) < 0.85 * best


def test_a_pixel_without_noise_stays():
    sigma, noisy = np.where(NOISE > 1, 0, 0.1), CLEAN + 0.1 * NOISE
    close(lg.denoise_image(noisy, sigma)[sigma == 0], noisy[sigma == 0], 0)


def test_one_map_serves_all_frames_joined_or_lazy():
    sigma, clean = MAPS["restless pixels"][:24, :32], CLEAN[:24, :32]
    film = clean + sigma * normal(4, 24, 32).numpy()
    joined = lg.denoise_image(film, sigma, joint=True)
    assert mse(joined, clean) < mse(lg.denoise_image(film, sigma), clean)
    close(lg.lazy.denoise_image(da.from_array(film, 9), sigma, joint=True).compute(), joined, 1e-5)


@pytest.mark.parametrize(
    ("sigma", "message"),
    [(-1 + 0 * CLEAN, "negative"), (np.nan * CLEAN, "finite"), (CLEAN.T, "shape")],
)
def test_a_bad_map_is_refused(sigma, message):
    with pytest.raises(ValueError, match=message):
        lg.denoise_image(CLEAN, sigma)
