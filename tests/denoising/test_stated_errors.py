"""A σ for each sample, through every door; and a file's error bars."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import torch

import lgtorch as lg
from lgtorch.denoising import pieces
from lgtorch.noise.estimate import estimate_from_bars
from lgtorch.noise.scatter import contrasts, scatter

from ..helpers import close, decibels, filtered, mse, normal, status, wave

pytestmark = pytest.mark.filterwarnings("error", "ignore:filled")


def measured(length, seed=0):
    sigma = 0.2 * np.exp(0.7 * normal(length, seed=seed + 1).numpy())
    return wave(length) + sigma * normal(length, seed=seed).numpy(), sigma


def test_stated_errors_beat_any_single_sigma(device):
    y, sigma = measured(3000)
    result = lg.denoise(torch.tensor(y, device=device), sigma).cpu().numpy()
    single = min(mse(lg.denoise(y, one), wave(3000)) for one in (0.3, 0.4, 0.5))
    assert decibels(single, mse(result, wave(3000))) > 3


def test_the_blend_stays_on():
    tone = 0.2 * np.sin(np.arange(8000))
    y = tone + normal(8000).numpy()
    assert mse(lg.denoise(y, np.ones(8000)), tone) < 0.6 * mse(lg.denoise(y, 1.0), tone)


def test_zero_keeps_a_sample_and_infinity_makes_a_gap():
    y, sigma = measured(1000)
    sigma[::50], sigma[25::50], y[25::50] = 0, np.inf, 1e6
    result = lg.denoise(y, sigma)
    assert np.array_equal(result[::50], y[::50])
    close(result, lg.denoise(np.where(y == 1e6, np.nan, y), np.where(y == 1e6, np.nan, sigma)))
    close(lg.denoise(wave(300, 0.1), np.zeros(300)), wave(300, 0.1), 0)


@pytest.mark.parametrize("bad", [-0.1, np.nan, -np.inf])
def test_a_sigma_that_is_none_is_an_error(bad):
    y, sigma = measured(400)
    sigma[7] = bad
    for call in lg.denoise, lg.adapt, lg.Stream().push:
        with pytest.raises(ValueError, match=r"negative or NaN|infinite"):
            call(y, sigma)


def test_it_lies_as_the_signals_do():
    y, sigma = np.stack([measured(500, seed) for seed in (0, 2)], 1)
    wanted = np.stack([lg.denoise(*pair) for pair in zip(y, sigma, strict=True)])
    close(lg.denoise(y.T, sigma.T, axis=0), wanted.T, 1e-5)
    close(lg.denoise(pd.DataFrame(y.T), pd.DataFrame(sigma.T)), wanted.T, 1e-5)
    close(lg.denoise(y, sigma[:1])[0], wanted[0], 1e-5)


@pytest.mark.parametrize("length", [700, 66_000])
def test_pieces_and_dask_give_the_whole(monkeypatch, length):
    y, sigma = measured(length)
    sigma[600:610] = np.inf
    whole = lg.denoise(y, sigma, "pwc-small")
    monkeypatch.setattr(pieces, "PIECE", 4096)
    close(lg.denoise(y, sigma, "pwc-small"), whole, 1e-4)
    for own in sigma, da.from_array(sigma, 5000):
        close(lg.lazy.denoise(da.from_array(y, 9000), own, "pwc-small").compute(), whole, 1e-4)


def test_a_stream_takes_it_with_each_push():
    y, sigma = measured(1500)

    def streamed(cuts, told):
        stream, pairs = lg.Stream(delay=64), np.split(np.stack([y, sigma]), cuts, 1)
        results = [stream.push(part, own if told else None) for part, own in pairs]
        return np.concatenate([*results, stream.flush()])

    close(streamed([1, 99, 100, 900], True), streamed([], True), 1e-5)
    assert mse(streamed([], True), wave(1500)) < 0.5 * mse(streamed([], False), wave(1500))


@pytest.mark.filterwarnings("ignore:kept the starting")
def test_adapting_takes_it():
    clean, (_, sigma) = np.sin(np.arange(6000) / 2), measured(6000)
    y = clean + 3 * sigma * normal(6000).numpy()
    net = lg.adapt(y, 3 * sigma, "pwc-small", steps=100, progress=False)
    y, sigma = torch.tensor(y), torch.tensor(3 * sigma)
    with torch.no_grad():
        before, after = (mse(one(y, sigma).numpy(), clean) for one in (lg.load("pwc-small"), net))
    assert after < 0.85 * before


def test_contrasts_are_blind_to_polynomials_and_have_unit_variance():
    places, errors = normal(1, 9000).abs().cumsum(1), normal(1, 9000, seed=1).exp()
    assert contrasts((places - 50) ** 2, errors, places, 3)[:, :100].abs().max() < 1e-8
    y = 40 * (places / 30).sin() + 0.5 * errors * normal(1, 9000, seed=2)
    assert float(scatter(y, errors, places[0])) == pytest.approx(0.5, rel=0.06)


@pytest.mark.parametrize(("size", "believed"), [(1, 1), (4, 0.25), (0.25, 1)])
def test_no_more_goes_than_the_scatter_shows_or_the_bars_allow(size, believed):
    y, sigma = (torch.from_numpy(one)[None] for one in measured(3000))
    noise = estimate_from_bars(y, size * sigma, None)
    assert float(noise.bars.scatter) == pytest.approx(1 / size, rel=0.1)
    assert float(noise.sigma / noise.bars.typical) == pytest.approx(believed, rel=0.1)


def test_filtered_noise_within_its_bars_is_still_found():
    y = torch.from_numpy(wave(3000) + 0.2 * filtered(3000))[None]
    noise = estimate_from_bars(y, torch.full_like(y, 0.2), None)
    assert noise.spectrum.coloured
    assert float(noise.sigma) == pytest.approx(0.2, rel=0.1)


def test_peaks_whose_errors_grow_with_them_stay():
    time = np.arange(2000)
    mean = (
        0.05 + 300 * np.exp(-(((time - 700) / 8) ** 2)) + 30 * np.exp(-(((time - 1400) / 3) ** 2))
    )
    y = np.random.default_rng(0).poisson(mean).astype(float)
    for sigma in np.sqrt(y), np.sqrt(mean):
        assert lg.denoise(y, sigma)[[700, 1400]] == pytest.approx([300, 30], rel=0.3)
        assert mse(lg.denoise(y, sigma), mean) < mse(y, mean)


def test_bars_that_are_the_roots_of_counts_change_nothing(tmp_path):
    y = np.random.default_rng(0).poisson(3 * (1.1 + wave(900)))
    pd.DataFrame({"n": y, "n_err": np.sqrt(y).round(2)}).to_csv(tmp_path / "a.csv", index=False)
    assert status(f"denoise {tmp_path}/a.csv -o {tmp_path}/b.csv") == 0
    close(pd.read_csv(tmp_path / "b.csv")["n"], lg.denoise(y), 1e-3)


@pytest.mark.parametrize("options", [{}, {"model": "ecg", "rate": 500}], ids=str)
def test_a_run_of_exact_samples_stays_and_does_its_neighbours_no_harm(options):
    sigma, stream = np.where(np.arange(600) < 300, 0, 0.1), lg.Stream(**options)
    y = np.sin(np.arange(600) / 25) + sigma * normal(600).numpy()
    for result in lg.denoise(y, sigma, **options), np.r_[stream.push(y, sigma), stream.flush()]:
        assert np.array_equal(result[:300], y[:300])
        assert mse(result[300:], np.sin(np.arange(300, 600) / 25)) < 0.1**2 / 2
