"""The white floor is the least that goes, and a colour needs evidence."""

import numpy as np
import pytest

import lgtorch as lg

from ..helpers import filtered, wave
from ..mixtures import gain

SHAPES = {
    "flat": lambda t, rng: np.ones(len(t)),
    "ramp": lambda t, rng: 3 * t / len(t),
    "decay": lambda t, rng: 3 * np.exp(-5 * t / len(t)),
    "sine": lambda t, rng: np.sin(t / 25 + rng.uniform(0, 6)),
    "fast sine": lambda t, rng: np.sin(t / 2.5 + rng.uniform(0, 6)),
    "steps": lambda t, rng: rng.normal(size=len(t))[t // 20],
}


@pytest.mark.parametrize("length", [24, 64, 300])
@pytest.mark.parametrize("name", SHAPES)
def test_plain_signals_in_white_noise_gain_about_as_much_as_with_the_true_sigma(name, length):
    rng = np.random.default_rng(length)
    clean = np.array([SHAPES[name](np.arange(length), rng) for _ in range(24)])
    y = clean + 0.3 * rng.normal(size=clean.shape)
    told = min(gain(clean, y, sigma=0.3, axis=-1), 12)
    assert gain(clean, y, axis=-1) > told - (
        1.5 if length > 24 else 2.5
    )  # 24 samples give σ to a fifth


def test_white_noise_on_a_steady_level_goes_every_time():
    y = 1 + np.random.default_rng(1).normal(0, 0.3, (40, 300))
    assert (np.mean((lg.denoise(y) - 1) ** 2, 1) < 0.3**2 / 5).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_ripple_of_a_short_scan_stays(seed):
    rng, time = np.random.default_rng(seed), np.arange(350)[:, None]
    ripple = np.sin(time * rng.uniform(0.1, 0.5, 6) + rng.uniform(0, 7, 6)).sum(1)
    clean = 200 * np.tanh((time[:, 0] - 60) / 4) + 3 * ripple
    assert gain(clean, clean + rng.normal(size=350)) > 0


def test_filtered_noise_goes_by_degrees_as_the_evidence_grows():
    y = wave(1200) + 0.2 * filtered(1200)
    gains = [gain(wave(1200)[:length], y[:length]) for length in range(200, 1201, 50)]
    assert gains[0] < 1 < 6 < gains[-1]
    assert abs(np.diff(gains)).max() < 3
