"""What holds for any signal: no cliff, no harm, no bias and no silent loss."""

import numpy as np
import pytest
from scipy import signal

import lgtorch as lg
from lgtorch.support import samples

from .helpers import decibels, mse
from .mixtures import (
    DESIGNS,
    brain,
    denoised,
    gain,
    log_uniform,
    mixture,
    noise_for,
    recording,
    with_spectrum,
)


@pytest.mark.parametrize("seed", range(30))
def test_a_little_more_noise_or_a_few_more_samples_change_little(seed):
    clean, noisy, _ = recording(seed)
    usual, fewer = gain(clean, noisy()), len(clean) - min(3, len(clean) // 8)
    assert abs(gain(clean, noisy(1.07)) - usual) < 3
    assert abs(gain(clean[:fewer], noisy()[:fewer]) - usual) < 3


def test_at_most_one_result_in_a_hundred_is_worse_than_its_input():
    """Of 24 samples or more. In fewer, any fast signal may pass for the white floor."""
    recordings = (recording(seed, shortest=24) for seed in range(100, 200))
    gains = [gain(clean, noisy()) for clean, noisy, _ in recordings]
    assert np.sort(gains)[1] >= -0.2
    assert np.mean(gains) > 4


@pytest.mark.parametrize("seed", range(200, 220))
def test_the_mean_of_a_long_stretch_moves_no_more_than_its_noise_explains(seed):
    clean, noisy, _ = recording(seed, 3000, 8000)
    noise, removed = noisy() - clean, noisy() - denoised(noisy())[0]
    noise, removed = (np.convolve(one, np.ones(400) / 400, "valid") for one in (noise, removed))
    assert abs(removed).max() < 2 * abs(noise).max()


def band_powers(values):
    frequencies, density = signal.welch(values, nperseg=256)
    return np.histogram(frequencies, [0.01, 0.03, 0.06, 0.12, 0.25], weights=density)[0]


@pytest.mark.parametrize("seed", range(20))
def test_a_background_with_a_rhythm_stays_or_is_warned_of(seed):
    rng = np.random.default_rng(seed)
    length = round(log_uniform(1000, 20_000, rng))
    own = signal.lfilter(*DESIGNS["butterworth"](rng), brain(length, rng)) if seed % 2 else None
    own = brain(length, rng) if own is None else own
    noise = 0.03 * rng.normal(size=length)
    y = own + rng.choice([0, 1, 5]) * mixture(length, rng) + noise
    result, said = denoised(y)
    kept = (band_powers(result) / band_powers(y))[band_powers(own) > 10 * band_powers(noise)]
    assert kept.min() > 0.8 or 'noise="white" keeps it' in said


def test_an_instruments_noise_seldom_brings_a_warning():
    rng, warned = np.random.default_rng(0), []
    for kind in 4 * list(DESIGNS):
        clean = mixture(4000, rng)
        noise = lg.estimate_noise(clean + 0.2 * noise_for(clean, kind, rng))._estimate
        warned.append(bool(noise.doubtful or noise.risky_band.any()))
    assert np.mean(warned) <= 0.4


def test_white_noise_on_a_hundred_samples_seldom_brings_a_warning():
    rng = np.random.default_rng(0)
    y = np.array([mixture(100, rng) + 0.2 * rng.normal(size=100) for _ in range(60)])
    assert lg.estimate_noise(y, axis=-1)._estimate.doubtful.sum() <= 4


def test_a_short_stretch_of_a_fast_signal_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    clean = np.sin(np.arange(24) * rng.uniform(0.3, 0.7, (50, 1)) + rng.uniform(0, 7, (50, 1)))
    noise = 0.03 * rng.normal(size=clean.shape)
    result, said = denoised(clean + noise, axis=-1)
    assert (np.mean((result - clean) ** 2, 1) < 1.05 * np.mean(noise**2, 1)).mean() > 0.95
    assert not said


def test_a_faint_background_does_not_make_white_noise_coloured():
    rng, losses = np.random.default_rng(0), []
    for _ in range(8):
        since = np.arange(8000)[:, None] - np.cumsum(rng.uniform(250, 330, 27))
        clean = (6 * np.exp(-((since / 4) ** 2)) + np.exp(-(((since - 90) / 25) ** 2))).sum(1)
        clean += 0.05 * with_spectrum(8000, lambda f: 1 / (1 + (f / 0.04) ** 2), rng)
        y = clean + 0.1 * rng.normal(size=8000)
        losses.append(gain(clean, y, noise="white") - gain(clean, y))
    assert max(losses) < 0.3


@pytest.mark.parametrize("length", [40, 64, 100, 158])
def test_a_short_signal_is_cleaned_by_degrees_as_it_grows(length):
    """Against the true σ, with which the error at the new end can also move the gain by 5 dB."""
    rng = np.random.default_rng(length)
    clean = np.sin(np.arange(length + 4) / 12 + rng.uniform(0, 7, (20, 1)))
    y, losses = clean + 0.15 * rng.normal(size=clean.shape), []
    for count in length, length + 4:
        results = (denoised(y[:, :count], sigma=sigma, axis=-1)[0] for sigma in (None, 0.15))
        ours, told = (np.mean((one - clean[:, :count]) ** 2, 1) for one in results)
        losses.append(10 * np.log10(ours / told))
    assert np.median(losses) < 1
    assert abs(losses[1] - losses[0]).max() < 3


def test_a_short_random_walk_loses_at_most_3_db():
    rng = np.random.default_rng(0)
    walks = rng.normal(size=(30, 64)).cumsum(1)
    assert gain(walks, walks + 0.5 * rng.normal(size=walks.shape), axis=-1) > -3


def test_a_drifting_level_is_followed_by_degrees_as_samples_are_added():
    time = np.arange(1100)
    clean = np.sin(time / 40)
    y = clean + 0.02 * 10 ** (time / 1000) * np.random.default_rng(0).normal(size=1100)
    assert abs(gain(clean[:1020], y[:1020]) - gain(clean[:1028], y[:1028])) < 2


def channels_beside_blinks():
    """One rhythm in all, beside a signal of up to ten times its size."""
    rng = np.random.default_rng(0)
    rhythm = signal.lfilter(*signal.butter(2, [0.14, 0.22], "band"), rng.normal(size=(8, 6000)))
    y = signal.lfilter([1], [1, -0.93], rng.normal(size=(8, 6000))) + 7 * rhythm
    y = signal.lfilter(*signal.butter(4, 0.7), y) + 0.1 * rng.normal(size=y.shape)
    return y + np.linspace(0, 30, 8)[:, None] * mixture(6000, rng)


def test_like_channels_get_like_treatment():
    y = channels_beside_blinks()
    for noise in None, lg.estimate_noise(y):
        results = zip(denoised(y, noise=noise)[0], y, strict=True)
        assert min(band_powers(a)[2] / band_powers(b)[2] for a, b in results) > 0.8


def test_channels_are_compared_though_they_go_through_one_by_one(monkeypatch):
    y = channels_beside_blinks()
    together = lg.estimate_noise(y)._estimate.sigma
    monkeypatch.setattr(samples, "AT_ONCE", y.shape[1])
    assert lg.estimate_noise(y)._estimate.sigma == pytest.approx(together, rel=0.01)


@pytest.mark.parametrize("kind", ["white", "rc"])
def test_a_clock_a_trigger_and_far_louder_noise_leave_other_channels_as_they_are(kind):
    rng, time = np.random.default_rng(0), np.arange(4000)
    clean = np.sin(time / 200)
    own, loud = (clean + level * noise_for(clean, kind, rng) for level in (0.1, 5))
    beside = denoised(np.vstack([own, time, time % 500 == 0, loud]))[0][0]
    assert beside == pytest.approx(denoised(own)[0], abs=1e-3)


@pytest.mark.parametrize("length", [12, 24, 60])
def test_short_exact_patterns_stay(length):
    time = np.arange(length)
    y = np.array([time % 4, time % 2, time == 6, time % 6 < 3, np.sin(2.1 * time)], float)
    assert denoised(y, axis=-1)[0] == pytest.approx(y, abs=0.03)


def test_an_unlike_channel_keeps_its_own_result():
    rng = np.random.default_rng(0)
    clean = mixture(6000, rng)
    own = clean + 0.3 * noise_for(clean, "butterworth", rng)
    beside = denoised(np.vstack([own, channels_beside_blinks()]))[0][0]
    assert beside == pytest.approx(denoised(own)[0], abs=1e-3)


def test_a_channel_that_loses_its_rhythm_is_warned_of():
    for y in channels_beside_blinks():
        result, said = denoised(y)
        assert band_powers(result)[2] > 0.8 * band_powers(y)[2] or 'noise="white" keeps it' in said


def test_strong_noise_of_an_instruments_shape_goes_without_an_option():
    rng, gains = np.random.default_rng(0), []
    for kind in 3 * list(DESIGNS):
        clean = mixture(4000, rng)
        gains.append(gain(clean, clean + 0.7 * noise_for(clean, kind, rng)))
    assert np.mean(gains) > 5


@pytest.mark.parametrize(("hold", "step"), [(1, 0.1), (1, 0.3), (4, 0.1), (4, 0.3), (8, 0.001)])
def test_held_and_coarse_readings_are_noise(hold, step):
    clean = np.sin(np.arange(6000) / 90)
    readings = clean[::hold] + 0.1 * np.random.default_rng(0).normal(size=6000 // hold)
    assert gain(clean, np.repeat(step * np.round(readings / step), hold)) > 6


def lost_to_a_fitted_sine(seed):
    rng = np.random.default_rng(seed)
    rate, hum = rng.choice([250, 500, 1000]), rng.choice([50, 60])
    length = round(rate * log_uniform(1, 10, rng))
    clean, turns = mixture(length, rng), 2 * np.pi * hum * np.arange(length) / rate
    y = clean + 0.1 * rng.normal(size=length)
    y += log_uniform(0.05, 30, rng) * np.sin(turns + rng.uniform(0, 7))
    sines = np.c_[np.sin(turns), np.cos(turns)]
    peer = lg.denoise(y - sines @ np.linalg.lstsq(sines, y, rcond=None)[0])
    return decibels(mse(lg.denoise(y, hum=hum, rate=rate), clean), mse(peer, clean))


@pytest.mark.filterwarnings("ignore:there")
def test_hum_goes_about_as_well_as_with_a_fitted_sine():
    """In two of these a sweep or a tone lies on the hum."""
    *others, _, worst = sorted(map(lost_to_a_fitted_sine, range(12)))
    assert worst < 3.5
    assert others[-1] < 1


@pytest.mark.parametrize("seed", range(8))
def test_a_peak_with_shoulders_is_no_spike(seed):
    rng, time = np.random.default_rng(seed), np.arange(1200)
    tips, widths = np.array([200, 600, 900]), rng.uniform(0.8, 2, 3)
    centres = tips + rng.uniform(-0.5, 0.5, 3)
    clean = 1 / (1 + ((time[:, None] - centres) / widths) ** 2) @ rng.uniform(25, 100, 3)
    y = clean + rng.normal(size=1200)
    assert "spikes" not in denoised(y)[1]
    y[400] += 40
    result = denoised(y, spikes=True)[0]
    assert result[tips] == pytest.approx(clean[tips], rel=0.15)
    assert abs(result[400]) < 3


def test_noise_beside_a_spike_seldom_passes_for_shoulders():
    rng = np.random.default_rng(0)
    y = rng.normal(size=60_000)
    y[30::60] += rng.uniform(10, 20, 1000) * rng.choice([-1, 1], 1000)
    assert (abs(denoised(y, spikes=True)[0][30::60]) > 5).sum() <= 3


def test_a_sample_of_unsteady_noise_follows_the_recordings_level_and_a_steady_one_does_not():
    rng = np.random.default_rng(0)
    clean, steady = mixture(8000, rng), 0.1 * rng.normal(size=(2, 8000))
    for (sample, noise), level in (
        (steady, 0.1),
        (steady * rng.gamma(6, 1 / 6, (2, 8000)) ** 0.5, 0.13),
    ):
        found = lg.estimate_noise(clean + 1.3 * noise, noise=sample)
        assert found.sigma == pytest.approx(level, rel=0.06)
