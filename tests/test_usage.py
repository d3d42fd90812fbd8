"""A model knows how it is to be used: its rate, its own scale, and its search for repeats."""

import numpy as np
import pytest
import torch
from scipy.signal import resample_poly

import lgtorch as lg
from lgtorch.core import repeats
from lgtorch.core.smoothing import smoothed
from lgtorch.denoising import pieces
from lgtorch.layers import Usage

from .helpers import close, decibels, ecg, filtered, mse, normal, status

WORN = "ecg-ambulatory"


def artefact(length, seed=0):
    return 0.1 * filtered(length, ([1, -1], [1, -1.94, 0.9425]), seed)


def test_the_usage_is_kept_and_listed(tmp_path, capsys):
    net = lg.UnrolledADMM(lg.dictionaries.dct(4), 1)
    net.usage = Usage("pulse waves", 100, 0.2, 50)
    lg.save(net, tmp_path / "a.safetensors")
    assert lg.load(tmp_path / "a.safetensors").usage == net.usage
    assert status(f"models {tmp_path}/a.safetensors") == status("models") == 0
    said = capsys.readouterr().out
    assert all(words in said for words in ("pulse waves", "scales itself, trained at 100 Hz", WORN))


@pytest.mark.parametrize("rate", [250, 1000])
def test_another_rate_is_resampled_and_sigma_is_the_inputs(rate):
    clean = resample_poly(ecg(), rate, 360)
    y = clean + 0.1 * normal(len(clean)).numpy()
    error = mse(lg.denoise(y, 0.1, "ecg", rate=rate), clean)
    assert error < 0.95 * mse(lg.denoise(y, 0.1, "ecg"), clean)
    # At the model's own rate, noise of the same density.
    sigma = 0.1 * (360 / rate) ** 0.5
    at_home = mse(lg.denoise(ecg() + sigma * normal(7200).numpy(), sigma, "ecg"), ecg())
    assert abs(decibels(error, at_home)) < 0.6
    close(lg.denoise(y, 0, "ecg", rate=rate), y, 1e-5)


def test_a_pulse_too_fast_for_the_model_stays():
    y = resample_poly(ecg(), 1000, 360) + 0.02 * normal(20_000).numpy()
    y[9000:9002] += [3, -3]
    close(lg.denoise(y, 0.02, "ecg", rate=1000)[9000:9002], y[9000:9002], 0.05)
    with pytest.warns(UserWarning, match="too far from 1 Hz"):
        lg.denoise(y[:500], 0.02, "ecg", rate=1)


def test_pieces_at_another_rate_give_the_whole(monkeypatch):
    y = np.tile(ecg(), 4) + 0.1 * normal(28_800).numpy()
    whole = lg.denoise(y, 0.1, "ecg", rate=300)
    monkeypatch.setattr(pieces, "PIECE", 1)
    close(lg.denoise(y, 0.1, "ecg", rate=300), whole, 2e-3)


@pytest.mark.parametrize("length", [1, 2, 30, 401])
@pytest.mark.parametrize(("model", "rate"), [(WORN, None), (WORN, 1000), ("ecg", 130)])
def test_any_length_and_a_constant(model, rate, length):
    assert np.isfinite(lg.denoise(ecg()[:length], None, model, rate=rate)).all()
    result = lg.denoise(np.full(length, 3.0), None, model, rate=rate)
    close(result, np.full(length, 0.0 if model == WORN else 3), 1e-6)


def test_artefacts_and_drift_go_in_any_units():
    clean, noise = ecg() - ecg().mean(), artefact(7200)
    result = lg.denoise(clean + noise, model=WORN)
    assert decibels(noise.var(), np.var(result - clean)) > 6
    close(lg.denoise(1e9 - 1e3 * (clean + noise), model=WORN), -1e3 * result, 1e-3)
    drifting = lg.denoise(clean + noise + 3 * np.sin(np.arange(7200) / 2000), model=WORN)
    assert np.var((drifting - clean)[500:-500]) < noise.var() / 3
    assert decibels(clean.var(), np.var(lg.denoise(clean, model=WORN) - clean)) > 25


def test_a_lone_ectopic_beat_is_not_redrawn():
    normal_beats, time = ecg(), np.arange(7200)
    since = (time - 3400 - normal_beats[3400:3700].argmax()) / 360
    wide = -1.3 * np.exp(-((since / 0.04) ** 2)) + 0.5 * np.exp(-(((since - 0.22) / 0.08) ** 2))
    here = (since > -0.25) & (since < 0.42)
    clean = np.where(here, wide, normal_beats)
    result = lg.denoise(clean + artefact(7200), model=WORN)
    assert np.std((result - clean)[here]) < 0.25 * np.std((normal_beats - clean)[here])


@pytest.mark.parametrize("options", [{"sigma": 0.1}, {"noise": "white"}, {"strength": 2}])
def test_a_model_that_scales_itself_cannot_be_told_the_noise(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        lg.denoise(ecg(), model=WORN, **options)


@pytest.mark.parametrize("width", [2, 8, 64])
def test_smoothing_is_three_boxes(width):
    y, box = normal(500).numpy(), np.ones(width)
    bell = np.convolve(np.convolve(box, box), box)
    sums, weights = (np.convolve(part, bell)[len(bell) // 2 :][:500] for part in (y, y * 0 + 1))
    close(smoothed(torch.tensor(y)[None], width)[0], sums / weights)


def test_repeats_predict_a_periodic_signal_and_leave_out_a_stretchs_own_noise(monkeypatch):
    clean, noise = normal(53).repeat(60)[None], 0.2 * normal(1, 3180)
    predicted = repeats.repeated(clean + noise, 48)
    assert mse(predicted, clean) < 0.04 / 8
    assert abs(((predicted - clean) * noise).mean()) < 0.04 / 20
    monkeypatch.setattr(repeats, "AT_ONCE", 1000)
    close(repeats.repeated(clean + noise, 48), predicted)
