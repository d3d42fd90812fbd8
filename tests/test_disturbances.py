"""Hum and spikes go when asked, and are mentioned otherwise."""

import warnings

import numpy as np
import pytest
import torch
from scipy.signal import butter

import lgtorch as lg
from lgtorch.denoising import disturbances
from lgtorch.noise.spikes import find_spikes

from .helpers import close, decibels, filtered, mse, normal, wave

pytestmark = pytest.mark.filterwarnings("error")


def mains(length, frequency, rate):
    """A little off its frequency, wandering, and with harmonics that may fold."""
    seconds = np.arange(length) / rate
    phase = 2 * np.pi * (frequency + 0.04) * seconds + 0.3 * np.sin(seconds / 5)
    return 0.4 * np.sin(phase) + 0.05 * np.sin(3 * phase + 1) + 0.03 * np.sin(5 * phase)


@pytest.mark.parametrize(
    ("frequency", "rate", "hum"), [(50, 400, 50), (60, 250, True), (60, 360, 60), (50, 2000, True)]
)
def test_hum_goes(device, frequency, rate, hum):
    y = wave(8000, 0.05)
    humming = torch.tensor(y + mains(8000, frequency, rate), device=device)
    result = lg.denoise(humming, hum=hum, rate=rate).cpu().numpy()
    assert decibels(mse(result, wave(8000)), mse(lg.denoise(y), wave(8000))) < 1


def test_hum_that_is_absent_takes_nothing_away():
    y = wave(4000, 0.05)
    assert mse(lg.denoise(y, hum=True, rate=500), lg.denoise(y)) < 1e-3 * 0.05**2


def test_a_steep_trend_is_not_taken_for_hum():
    time = np.arange(1000)
    for trend in 5 * time, time**2 / 500:
        y = trend + 0.1 * normal(1000).numpy()
        assert mse(lg.denoise(y, 0.1, hum=50, rate=500), lg.denoise(y, 0.1)) < 0.01 * 0.1**2


def test_hum_across_gaps_and_pieces(monkeypatch):
    monkeypatch.setattr(disturbances, "PIECE", 1)
    y = wave(50_000, 0.05) + mains(50_000, 50, 400)
    y[np.arange(50_000) % 97 < 3] = np.nan
    with pytest.warns(UserWarning, match="filled"):
        error = lg.denoise(y, 0.05, hum=50, rate=400) - wave(50_000)
    assert np.sqrt(np.square(error).reshape(-1, 500).mean(1)).max() < 0.025


def test_hum_is_mentioned():
    y = wave(4000, 0.05) + mains(4000, 60, 500)
    with pytest.warns(UserWarning, match="at 60 Hz.* hum=60 removes"):
        assert mse(lg.denoise(y, rate=500), y) < 0.05**2
    with pytest.warns(UserWarning, match="0.12.* of the sampling rate.* with rate="):
        lg.denoise(y)
    lg.denoise(y, rate=777)
    lg.denoise(np.sin(np.arange(4000) * 2 * np.pi / 8) + 0.1 * normal(4000).numpy())


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("noise", [normal(6000).numpy(), filtered(6000)], ids=["white", "filtered"])
def test_spikes_go_and_are_mentioned_otherwise(device, width, noise):
    warnings.filterwarnings("ignore", "there may be signal")  # in the filtered noise
    y, places = wave(6000) + 0.1 * noise, np.arange(6000) % 271 // width == 99 // width
    spiky = y + places * 3 * np.sign(np.sin(np.arange(6000) // 271 * 2.0 + 1))
    result = lg.denoise(torch.tensor(spiky, device=device), spikes=True).cpu().numpy()
    assert decibels(mse(result, wave(6000)), mse(lg.denoise(y), wave(6000))) < 1
    if width == 1:
        with pytest.warns(UserWarning, match="spikes=True removes"):
            close(lg.denoise(spiky)[places], spiky[places], 0.15)


@pytest.mark.parametrize("seed", range(3))
def test_steps_pulses_and_loud_tones_are_not_spikes(seed):
    time, noise = np.arange(6000), 0.05 * normal(3, 6000, seed=seed)
    steps = np.repeat(normal(100, seed=seed).numpy(), 60)
    clean = np.stack([steps, 5 * np.exp(-(((time % 300 - 99) / 3) ** 2)), np.sin(time * 1.3)])
    assert find_spikes(torch.tensor(clean) + noise).sum() <= 2
    spikes = torch.tensor(time % 500 == 270)
    assert find_spikes(torch.tensor(clean) + noise + spikes)[:, spikes].all()


@pytest.mark.parametrize("corner", [0.05, 0.2, 0.5])
def test_filtered_noise_has_no_spikes(corner):
    y = wave(8000) + 0.2 * filtered(8000, butter(4, corner))
    assert find_spikes(torch.tensor(y)[None]).sum() <= 2


def test_sparse_counts_are_not_spikes():
    y = np.random.default_rng(0).poisson(0.05, 4000)
    assert lg.denoise(y, spikes=True).sum() == pytest.approx(y.sum(), rel=0.02)


def test_hum_at_another_frequency_or_at_an_audio_rate_is_mentioned():
    with pytest.warns(UserWarning, match="hum=60 removes"):
        lg.denoise(wave(4000, 0.05) + mains(4000, 60, 500), hum=50, rate=500)
    with pytest.warns(UserWarning, match="hum=50 removes"):
        lg.denoise(wave(9000, 0.05) + mains(9000, 50, 48_000), rate=48_000)


def test_scattered_gaps_do_not_hide_a_colour():
    warnings.simplefilter("ignore")
    y = wave(8000) + 0.2 * filtered(8000, butter(2, 0.2))
    holed = np.where(np.random.default_rng(0).random(8000) < 0.03, np.nan, y)
    assert decibels(*(mse(lg.denoise(one), wave(8000)) for one in (holed, y))) < 1
