"""Finding the noise's spectrum and level, and removing it."""

import pickle
import re

import numpy as np
import pytest
import torch
from scipy import signal

import lgtorch as lg
from benchmarks import noises
from lgtorch.noise import spectra

from .helpers import TAKE_A_LEVEL, close, decibels, filtered, mse, normal, wave
from .mixtures import denoised

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*there may be signal in")

FILTERS = {
    "bessel": signal.bessel(4, 0.4),
    "butterworth": signal.butter(8, 0.5),
    "anti-alias": signal.butter(8, 0.8),
    "rc": ([1], [1, -0.7]),
    "boxcar": ([1] * 4, [1]),
}
TIME = np.arange(3000)
SLOW = np.sin(TIME / 80)


def true_spectrum(design, sigma):
    power = np.abs(signal.freqz(*design, worN=np.linspace(0, np.pi, 1025))[1]) ** 2
    return sigma**2 * power / power.mean()


def peaks(length=4000):
    time = np.arange(length)[:, None]
    places, widths = np.array([0.1, 0.3, 0.35, 0.6, 0.85]) * length, np.array([8, 30, 5, 60, 15])
    return np.exp(-(((time - places) / widths) ** 2)) @ [1, 0.5, 0.8, 1, 0.3]


def test_powers_and_quantiles_agree_with_numpy(device):
    y = normal(2, 5000).numpy()
    y[1, 100:130] = np.nan
    power = spectra.powers(torch.tensor(y, device=device), 64)
    window = np.sin(np.pi * (np.arange(64) + 0.5) / 64) ** 2
    wanted = signal.spectrogram(y, window=window, noverlap=32, detrend=False)[2][:, 1:-1] / 2
    assert np.array_equal(power.isnan().cpu(), np.isnan(wanted))
    close(power[0, 8:], wanted[0, 8:], 1e-3)
    close(power[0].mean(1), np.ones(31), 0.3)
    shares = [0, 0.1, 0.5, 1]
    close(spectra.quantiles(torch.tensor(y, device=device), shares), np.nanquantile(y, shares, 1).T)


@pytest.mark.parametrize("name", FILTERS)
def test_the_spectrum_is_found_blind_and_from_samples(device, name):
    wanted, noise = true_spectrum(FILTERS[name], 0.2), 0.2 * filtered(8000, FILTERS[name])
    y, strong = torch.tensor(wave(8000) + noise, device=device), wanted > wanted.max() / 10
    for found in lg.estimate_noise(y), lg.estimate_noise(y, noise=noise):
        assert np.abs(decibels(found.spectrum, wanted)[strong]).mean() < 1
        assert found.sigma == pytest.approx(0.2, rel=0.1)
        assert str(found).startswith("coloured noise")


def test_white_noise_is_called_white():
    y = np.stack([wave(1500, 0.2, seed) for seed in range(8)])
    noise = lg.estimate_noise(y)
    close(noise.sigma, lg.estimate_sigma(y))
    assert str(noise).count("white noise, σ 0.") == 8
    close(lg.denoise(y[0]), lg.denoise(y[0], noise="white"))


@pytest.mark.parametrize("name", FILTERS)
def test_filtered_noise_goes_with_no_options(name):
    y = wave(3000) + 0.2 * filtered(3000, FILTERS[name])
    assert mse(lg.denoise(y), wave(3000)) < 0.25 * 0.2**2
    assert mse(lg.denoise(y, noise="white"), wave(3000)) > 0.5 * 0.2**2


def test_held_readings():
    y = SLOW + np.repeat(0.2 * normal(750).numpy(), 4)
    assert mse(lg.denoise(y), SLOW) < 0.08**2


@pytest.mark.parametrize("model", TAKE_A_LEVEL)
def test_every_model_removes_coloured_noise(model):
    clean = {
        "ecg": np.tile(np.exp(-(((np.arange(300) - 100) / 5) ** 2)), 10),
        "signature": lg.signals.Signature(length=3000).sample(1).signal[0].numpy(),
    }.get(model, np.repeat(normal(50).numpy(), 60))
    y = clean + 0.2 * clean.std() * filtered(3000)
    assert mse(denoised(y, model=model, rate=360)[0], clean) < 0.4 * mse(y, clean)


def test_a_spectrum_helps_the_network_and_a_flat_one_changes_nothing(device):
    net, clean = lg.load("general").to(device), torch.tensor(SLOW + np.sin(TIME * 2.2) / 4)
    y = (clean + 0.2 * torch.tensor(filtered(3000))).float().to(device)
    spectrum = torch.tensor(true_spectrum(FILTERS["bessel"], 1))
    sigma = 0.2 * float(spectrum[0]) ** 0.5
    with torch.no_grad():
        plain, told = net(y, sigma), net(y, sigma, spectrum=spectrum / spectrum[0])
        close(net(y, sigma, spectrum=torch.ones(9)), plain, 1e-5)
    assert mse(told.cpu(), clean) < 0.7 * mse(plain.cpu(), clean)
    with pytest.raises(ValueError, match="spectrum has shape"):
        net(y, sigma, spectrum=torch.ones(3, 9))


def test_each_atom_gets_the_noise_that_a_dense_covariance_gives():
    step, analysis = lg.layers.ThresholdStep(8, 5, residual=True), normal(5, 8)
    spectrum = torch.tensor(true_spectrum(FILTERS["rc"], 1))[None]
    covariance = torch.tensor(0.7 ** np.abs(np.arange(8)[:, None] - np.arange(8)))
    wanted = (analysis @ covariance * analysis).sum(1) / analysis.square().sum(1)
    close(1 / step._precisions(analysis, spectrum, 1)[:, 0], wanted, 0.005)


@pytest.mark.parametrize("design", [signal.butter(4, 0.1), signal.butter(4, [0.1, 0.3], "band")])
@pytest.mark.parametrize("beside", [0, 5 * np.sin(TIME * 0.9)])
def test_a_signal_that_looks_like_noise_is_spared_with_a_word(design, beside):
    y = filtered(3000, design) + beside
    with pytest.warns(UserWarning, match='noise="coloured" removes it'):
        assert mse(lg.denoise(y), y) < 0.01
    assert mse(lg.denoise(y, noise="white"), y) < 0.01
    assert mse(lg.denoise(y, noise="colored"), y) > 0.3
    assert "may be the signal" in str(lg.estimate_noise(y))


def test_adapting_gives_the_warnings_of_denoising():
    y = filtered(2000, signal.butter(4, [0.1, 0.3], "band"))
    with pytest.warns(UserWarning, match="there may be more noise|did not") as caught:
        lg.adapt(y, model="pwc-small", steps=1)
    said = [str(one.message) for one in caught]
    assert set(denoised(y, model="pwc-small")[1].splitlines()) <= set(said)


def test_a_model_for_one_rate_warns_when_it_has_none():
    with pytest.warns(UserWarning, match="for 360 Hz.* rate="):
        lg.denoise(wave(600, 0.1), model="ecg")
    lg.denoise(wave(600, 0.1), model="ecg", rate=360)


def test_a_noise_serves_again():
    y = wave(3000) + 0.2 * filtered(3000)
    noise = pickle.loads(pickle.dumps(lg.estimate_noise(y)))
    close(lg.denoise(y, noise=noise), lg.denoise(y))
    others = np.stack([wave(700) + 0.2 * filtered(700, seed=seed) for seed in (1, 2)])
    alone = 0.2 * filtered(4000, seed=3)
    for known in noise, lg.estimate_noise(alone), alone, torch.tensor(np.stack([alone, -alone])):
        assert mse(lg.denoise(others, noise=known), wave(700)) < 0.25 * 0.2**2


def test_samples_of_the_noise_reveal_a_whistle():
    y, alone = (np.sin(TIME * 1.1 + k) + 0.1 * normal(3000, seed=k).numpy() for k in (0, 1))
    assert mse(lg.denoise(SLOW + y, noise=alone), SLOW) < 0.02


def test_strength():
    y = wave(2000) + 0.2 * filtered(2000)
    removed = [mse(lg.denoise(y, strength=strength), y) for strength in (0, 0.3, 1, 3)]
    assert removed[0] == 0
    assert removed[1] < 0.7 * removed[2] < 0.7 * removed[3]
    y = wave(2000, 0.2)
    close(lg.denoise(y, 0.2, strength=2), lg.denoise(y, 0.4), 1e-6)


@pytest.mark.parametrize(
    "noise", [normal(12_000).numpy(), filtered(12_000)], ids=["white", "filtered"]
)
def test_a_level_that_varies_costs_little(noise):
    time, clean = np.arange(12_000), np.repeat(normal(100).numpy(), 120) + 1000
    level = np.exp(np.sin(time / 900))
    y = clean + 0.2 * noise * level / np.sqrt(np.mean(level**2))
    assert "varies in time" in str(lg.estimate_noise(y))
    assert decibels(mse(lg.denoise(y), clean), mse(lg.denoise(clean + 0.2 * noise), clean)) < 2


@pytest.mark.parametrize("noise", [None, "counts"])
@pytest.mark.parametrize("taps", [[1], [0.25, 0.5, 0.25]])
@pytest.mark.parametrize(("background", "gain"), [(3, 1), (200, 0.037)])
def test_counts_beat_a_tuned_savitzky_golay_filter(noise, taps, background, gain):
    mean = background * (1 + 40 * peaks())
    draws = np.random.default_rng(0).poisson(mean), mean
    y, clean = (gain * np.convolve(part, taps, "valid") for part in draws)
    peer = min(mse(signal.savgol_filter(y, w, k), clean) for w in range(7, 90, 4) for k in (2, 4))
    assert decibels(peer, mse(lg.denoise(y, noise=noise), clean)) > 1.5


@pytest.mark.parametrize("noise", [None, "counts"])
@pytest.mark.parametrize(("background", "height"), [(0.02, 1), (0.2, 0), (0, 30)])
def test_counts_that_are_mostly_zero(noise, background, height):
    mean = background + height * peaks()
    y = np.random.default_rng(1).poisson(mean)
    result = lg.denoise(y, noise=noise)
    assert result.min() >= 0
    assert result.sum() == pytest.approx(y.sum(), rel=0.02)
    assert mse(result, mean) < 0.25 * mse(y, mean)


def test_noise_that_was_found_to_be_counts_is_not_doubted():
    rng, said = np.random.default_rng(5), []
    for _ in range(12):
        mean = 0.3 * (1 + 20 * noises.peaks(4000, rng))
        y = np.convolve(rng.poisson(mean), [0.25, 0.5, 0.25], "valid")
        said.append(str(lg.estimate_noise(y)))
    counts = [text for text in said if "grows with the signal" in text]
    assert len(counts) >= 9
    assert not any("may be the signal" in text for text in counts)


def test_lone_marks_are_not_taken_for_counts():
    marks = np.zeros(4000)
    marks[::190], marks[95::570] = 1, 2
    assert "grows" not in str(lg.estimate_noise(marks))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("pulse", [[2, 2, 1], [1, 3, 3, 1], [1, 1, 2]])
def test_nor_are_clean_pulses(pulse):
    assert "grows" not in str(lg.estimate_noise(np.tile(np.r_[pulse, np.zeros(57)], 50)))


@pytest.mark.parametrize(("length", "period"), [(3000, 280), (300_000, 16_000)])
def test_drift_does_not_silence_the_word_on_a_signal_that_looks_like_noise(length, period):
    y = filtered(length, signal.butter(4, 0.1)) + 30 * np.sin(np.arange(length) / period)
    result, said = denoised(y)
    kept = np.var(np.diff(result)) / np.var(np.diff(y))
    assert kept > 0.9 or re.search(r'from 0 to 0\.\d+ of the sampling rate.*noise="white"', said)


def test_dense_gaps_neither_hide_colour_nor_invent_it():
    holes = np.where(TIME % 15, 0, np.nan)
    assert "coloured" in str(lg.estimate_noise(SLOW + holes + 0.15 * filtered(3000)))
    assert "white" in str(lg.estimate_noise(SLOW + holes + 0.15 * normal(3000).numpy()))


def test_samples_at_another_gain_get_a_warning():
    with pytest.warns(UserWarning, match="another gain"):
        lg.denoise(wave(1000, 0.1), noise=0.001 * normal(500).numpy())


def test_under_a_float64_default():
    counts = np.random.default_rng(0).poisson(100 + 95 * SLOW)
    y = np.stack([SLOW + 0.1 * np.exp(np.sin(TIME / 400)) * filtered(3000), counts])
    cases = [{"hum": True, "rate": 400, "spikes": True}, {"noise": 9 * filtered(500)}]
    wanted = [lg.denoise(y, **options) for options in cases]
    torch.set_default_dtype(torch.float64)
    try:
        close([lg.denoise(y, **options) for options in cases], wanted, 1e-3)
    finally:
        torch.set_default_dtype(torch.float32)


def test_a_saturated_stretch_does_not_lower_the_estimate():
    y = np.minimum(np.sin(np.arange(6000) / 150) * 3 + 0.2 * filtered(6000), 1)
    assert lg.estimate_noise(y).sigma == pytest.approx(0.2, rel=0.15)


def test_gaps_in_coloured_noise():
    y, gaps = SLOW + 0.2 * filtered(3000), TIME % 200 > 190
    with pytest.warns(UserWarning, match="filled"):
        result = lg.denoise(np.where(gaps, np.nan, y))
    assert mse(result[~gaps], SLOW[~gaps]) < 1.3 * mse(lg.denoise(y), SLOW)
    assert mse(result[gaps], SLOW[gaps]) < 0.5 * 0.2**2


def test_a_mixed_batch_equals_its_rows(device):
    level, counts = np.exp(np.sin(TIME / 400)), np.random.default_rng(0).poisson(100 + 95 * SLOW)
    rows = [wave(3000, 0.2), wave(3000) + 0.2 * filtered(3000), 0 * SLOW, counts]
    y = torch.tensor(np.stack([*rows, wave(3000) + 0.1 * level * normal(3000, seed=1).numpy()]))
    for together, row in zip(lg.denoise(y.to(device)), y, strict=True):
        close(together, lg.denoise(row), 1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": 1, "noise": "coloured"}, "cannot go with"),
        ({"sigma": 1, "noise": np.ones(99)}, "cannot go with"),
        ({"noise": "pink"}, 'must be "white"'),
        ({"noise": 0.2}, "use sigma=0.2"),
        ({"noise": np.ones(9)}, "32 samples or more"),
        ({"noise": np.full(99, np.nan)}, "samples of the noise.* all gaps"),
        ({"noise": np.ones((3, 99))}, "one a signal"),
        ({"strength": -1}, "not negative"),
        ({"strength": np.nan}, "finite"),
        ({"strength": "more"}, "must be a number"),
        ({"hum": 50}, "add rate="),
        ({"hum": 60, "rate": 100}, "above half"),
        ({"hum": 0, "rate": 100}, "above 0"),
        ({"hum": 50, "rate": 48_000}, "8 of its cycles"),
        ({"rate": 0}, "above 0"),
        ({"spikes": "yes"}, "True or False"),
        ({"model": "noise"}, "only helps a denoiser"),
    ],
)
def test_clear_errors(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lg.denoise(wave(500, 0.1), **options)


def test_a_wandering_baseline_is_kept():
    time, rng = np.arange(20_000), np.random.default_rng(0)
    wander = np.fft.irfft(np.fft.rfft(rng.normal(size=20_000)) / np.arange(1, 10_002) ** 0.8)
    clean = 5 * np.exp(-(((time % 290 - 99) / 5) ** 2)) + 0.3 * wander / wander.std()
    y = clean + 0.2 * filtered(20_000, FILTERS["rc"])
    slow = np.convolve(y - lg.denoise(y), np.ones(500) / 500, "valid")
    assert slow.std() < 0.02


def test_sharp_peaks_in_white_noise_are_not_counts():
    rng = np.random.default_rng(0)
    distances = np.abs(np.arange(2048)[:, None] - rng.uniform(0, 2048, 11)) / rng.uniform(
        10, 40, 11
    )
    y = (1 + distances) ** -4 @ rng.uniform(4, 8, 11) + 0.05 * normal(8, 2048).numpy()
    assert "grows" not in str(lg.estimate_noise(y))


def test_counts_come_back_as_they_are_where_nothing_is_removed():
    counts = np.random.default_rng(0).poisson(0.3 + wave(600) ** 2).astype(float)
    close(lg.denoise(counts, noise="counts", strength=0), counts, 0)
