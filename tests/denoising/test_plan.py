"""Estimate, fit and apply; the range of a result; and what is said of the noise."""

import pickle

import numpy as np
import pytest
import torch

import lgtorch as lg
from lgtorch.denoising import Settings, SignalReport, pieces, plan
from lgtorch.denoising.prior import Prior
from lgtorch.noise import estimate

from ..helpers import close, filtered, normal, status, wave
from ..mixtures import denoised

TIME = np.arange(3000)
DRIFTING = wave(3000) + 0.1 * np.exp(np.sin(TIME / 300)) * filtered(3000)


def test_a_plan_can_be_pickled_and_applying_it_changes_nothing_in_it():
    y, net = torch.from_numpy(DRIFTING)[None], lg.load("general")
    settings, prior = Settings().for_signals(y.shape), Prior(net, None, 1)
    ((_, fitted, _),) = pieces.plans(y, prior, settings, SignalReport(y.shape, settings, net))
    sent = pickle.loads(pickle.dumps(fitted))
    plan.apply(sent, prior, y[:, :1000], 0, "open")
    close(plan.apply(sent, prior, y, 0, "open")[0], denoised(DRIFTING)[0], 1e-6)


def test_the_noise_is_estimated_once(monkeypatch):
    calls, find = [], estimate.find_spectrum
    monkeypatch.setattr(estimate, "find_spectrum", lambda *given: calls.append(1) or find(*given))
    assert "varies" in str(lg.estimate_noise(DRIFTING))
    assert len(calls) == 1


@pytest.mark.parametrize("options", [{}, {"sigma": 3.0}, {"model": "pwc"}], ids=str)
def test_a_result_stays_within_the_range_of_its_input(options):
    humidity = (95 + 20 * np.sign(np.sin(TIME / 9)) + 3 * normal(3000).numpy()).clip(72, 100)
    result = denoised(humidity, **options)[0]
    stream = lg.Stream(**options)
    for one in result, np.r_[stream.push(humidity), stream.flush()]:
        assert 72 <= one.min() < one.max() <= 100


def test_a_peak_that_the_excerpt_missed_is_not_cut_off(monkeypatch):
    monkeypatch.setattr("lgtorch.support.samples.EXCERPT_BLOCKS", 2)
    time = np.arange(30_000)
    clean = 50 * np.exp(-(((time - 15_000) / 200) ** 2))
    result = lg.denoise(clean + normal(30_000).numpy(), 1.0)
    assert np.std((result - clean)[14_700:15_300]) < 0.3


def test_one_warning_at_most_is_about_the_noise():
    left, other_gain = filtered(3000), wave(3000, 0.1) + 0.3 * normal(3000, seed=5).numpy()
    noise = lg.estimate_noise(np.stack([left, wave(3000, 0.01)]))
    alone = denoised(left)[1], denoised(other_gain, noise=0.01 * normal(999).numpy())[1]
    assert all(said.count("\n") == 0 < len(said) for said in alone)
    said = denoised(np.stack([left, other_gain]), noise=noise)[1]
    assert "another gain" in said
    assert len(said.splitlines()) == 1


def test_noise_that_no_picture_would_show_gets_no_warning():
    faint = filtered(3000, ([1], [1, -0.97]))
    assert "more noise" in denoised(faint + 3 * np.tanh((TIME - 2000) / 150))[1]
    assert not denoised(faint + 3000 * np.tanh((TIME - 2000) / 150))[1]


@pytest.mark.parametrize("shared", [True, False])
def test_columns_that_share_their_noise_get_a_warning(tmp_path, capsys, shared):
    flicker = 1 + 0.003 * normal(2, 600).numpy()[[0, 0 if shared else 1]]
    columns = 1e4 * flicker * [3 + wave(600), 1 + TIME[:600] / 600] + normal(2, 600, seed=1).numpy()
    np.savetxt(tmp_path / "a.csv", columns.T, delimiter=",", header="beam,monitor", comments="")
    assert status(f"denoise {tmp_path}/a.csv -o {tmp_path}/b.csv") == 0
    assert ("beam, monitor: the signals share" in capsys.readouterr().err) == shared
