"""A level for each sample, found blind: drifts, noisy ends, counts and staircases."""

import numpy as np
import pytest
import torch

import lgtorch as lg
from lgtorch.noise import level

from ..helpers import close, decibels, mse, normal, wave
from ..mixtures import denoised, gain, mixture

TIME = np.arange(2000)
LEVELS = {
    "swelling fast": np.exp(np.sin(TIME / 160)),
    "worst at one end": 1 + 7 * np.exp(-TIME / 150),
    "growing with the signal": 1.2 + wave(2000),
}


def bump(centre, width):
    return np.exp(-(((TIME - centre) / width) ** 2))


@pytest.mark.parametrize("name", LEVELS)
def test_a_level_that_is_found_serves_nearly_as_well_as_the_true_one(name):
    sigma = 0.05 * LEVELS[name]
    y = wave(2000) + sigma * normal(2000).numpy()
    assert decibels(mse(lg.denoise(y), wave(2000)), mse(lg.denoise(y, sigma), wave(2000))) < 1.5
    assert gain(wave(2000), y) > gain(wave(2000), y, noise="white") + 2


def test_even_noise_is_seldom_thought_to_vary():
    rng = np.random.default_rng(0)
    y = np.array([mixture(1000, rng) + 0.1 * rng.normal(size=1000) for _ in range(60)])
    assert level.find_level(torch.from_numpy(y)).drift.found.sum() <= 1


def test_the_level_of_a_piece_is_that_of_the_whole():
    y = (torch.arange(9000) / 300).sin().exp() * normal(1, 9000)
    drift, first = level.find_level(y).drift, 512
    piece = drift.level_in(y[:, first:-700])[:, level.REACH : -level.REACH]
    close(piece, drift.level_in(y)[:, first + level.REACH : -700 - level.REACH], 1e-5)


@pytest.mark.parametrize("tail", [0.05, 3])
def test_counts_are_found_beneath_tall_peaks(tail):
    clean = 4e4 * bump(300, 9) + 9e3 * bump(380, 12) + 2e4 * bump(700, 15) + 200 * bump(500, 400)
    y = np.random.default_rng(0).poisson(clean + tail).astype(float)
    assert "grows with the signal" in str(lg.estimate_noise(y))
    assert gain(clean + tail, y) > 4


@pytest.mark.parametrize("dither", [0, 0.1])
def test_coarse_readings_lose_their_staircase(dither):
    clean = 20 + 0.3 * np.sin(TIME / 230)
    y = (clean + 0.1 * dither * normal(2000).numpy()).round(1)
    assert gain(clean, y) > 7


def test_a_switch_and_the_jumps_of_coarse_readings_stay():
    states = np.repeat(np.random.default_rng(0).integers(3, size=20), 100).astype(float)
    close(denoised(states)[0], states, 0.01)
    y = (3 * np.sin(TIME / 230)).round() + 10 * (TIME > 1000)
    assert abs(denoised(y)[0] - y).max() < 0.75


def test_counters_settings_and_programmes_are_no_rounded_readings():
    rng = np.random.default_rng(0)
    counter = np.cumsum(rng.random(2000) < 0.01)
    settings = np.repeat(rng.integers(9, size=20), rng.integers(100, 200, 20))[:2000]
    programme = np.repeat([0, 1, 2, 3, 4, 5, 4, 3, 2, 1], 200)
    for y in counter, settings, programme:
        close(denoised(y)[0], y)
