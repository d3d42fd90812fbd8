"""Samples at uneven times."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.interpolate import make_smoothing_spline

import lgtorch as lg
from lgtorch.denoising import times as axes

from ..helpers import close, decibels, filtered, mse, normal, wave

pytestmark = pytest.mark.filterwarnings("error", "ignore:filled")

RANDOM = np.sort(np.random.default_rng(0).uniform(0, 1000, 1000))
CLEAN, NOISE = np.sin(RANDOM / 8), normal(1000).numpy()


@pytest.mark.parametrize("sigma", [0.3, 0.03])
def test_at_random_times_it_is_near_a_tuned_spline(sigma):
    y = CLEAN + sigma * NOISE
    splines = (make_smoothing_spline(RANDOM, y, lam=lam)(RANDOM) for lam in np.logspace(-1, 3, 9))
    peer = min(mse(one, CLEAN) for one in splines)
    for told in None, sigma:
        assert decibels(mse(lg.denoise(y, told, times=RANDOM), CLEAN), peer) < 1


def test_faint_noise_is_made_no_worse_by_the_grid():
    assert mse(lg.denoise(CLEAN + 1e-4 * NOISE, times=RANDOM), CLEAN) < 1e-4**2


@pytest.mark.parametrize(
    "times",
    [np.arange(600) / 7, (np.arange(600) / 3).round(2), np.geomspace(1, 900, 600), -np.arange(600)],
    ids=["even", "rounded", "slowly changing", "falling"],
)
def test_times_that_are_even_or_nearly_change_nothing(times):
    y = wave(600) + 0.2 * filtered(600)
    close(lg.denoise(y, times=times, noise="coloured"), lg.denoise(y, noise="coloured"), 0)


def test_prices_on_working_days_lose_nothing():
    prices = np.cumsum(normal(8, 1000, seed=1).numpy(), 1)
    y, days = prices + 2 * normal(8, 1000).numpy(), pd.bdate_range("2020-01-01", periods=1000)
    assert decibels(mse(lg.denoise(y, times=days), prices), mse(lg.denoise(y), prices)) < 0.3


def test_their_order_unit_and_kind_do_not_matter():
    y, order = CLEAN + 0.1 * NOISE, np.random.default_rng(1).permutation(1000)
    wanted, dates = (
        lg.denoise(y, times=RANDOM),
        pd.to_datetime(RANDOM, unit="h", origin="2024-01-01"),
    )
    close(lg.denoise(y[order], times=RANDOM[order]), wanted[order], 1e-5)
    close(lg.denoise(torch.tensor(y), times=torch.tensor(1e-9 * RANDOM)), wanted, 1e-5)
    for times in dates, dates.tz_localize("UTC"), list(dates.to_pydatetime()), dates - dates[0]:
        close(lg.denoise(y, times=times), wanted, 1e-3)
    close(lg.denoise(pd.Series(y, dates)), wanted, 1e-3)
    close(lg.denoise(pd.DataFrame({"a": y}, dates))[:, 0], wanted, 1e-3)


def test_samples_at_one_time_get_one_result():
    times = RANDOM.round()[::4].repeat(4)
    result = lg.denoise(np.sin(times / 30) + 0.2 * NOISE, times=times)
    assert np.ptp(result.reshape(-1, 4), axis=1).max() == 0
    assert mse(result, np.sin(times / 30)) < 0.2**2 / 10


def test_stacked_series_that_repeat_their_dates_are_not_mixed():
    clean, dates = np.r_[wave(500), 9 - wave(500)], pd.date_range("2024-01-01", periods=500)
    assert mse(lg.denoise(pd.Series(clean + 0.1 * NOISE, dates.append(dates))), clean) < 0.1**2 / 5


def test_clusters_and_vast_holes_keep_the_grid_small():
    times = (1e9 * np.arange(10)[:, None] + RANDOM[:100]).ravel()
    clean = np.tile(CLEAN[:100], 10) + np.arange(10).repeat(100)
    y = clean + 0.05 * NOISE
    assert len(axes.choose_axis(y[None], np.ones((1, 1000)), times, True).times) < 5 * 1000
    assert mse(lg.denoise(y, times=times), clean) < 0.05**2 / 2


def test_nan_at_any_time_is_filled():
    wanted = np.linspace(-1, 1001, 777)
    y = np.r_[CLEAN + 0.05 * NOISE, np.full(777, np.nan)]
    with pytest.warns(UserWarning, match="filled 777 "):
        result = lg.denoise(y, times=np.r_[RANDOM, wanted])
    assert mse(result[1000:], np.sin(wanted / 8)) < 0.05**2 / 3


def test_dropped_samples_keep_the_colour_of_their_noise():
    kept = np.arange(3000) % 100 < 93
    y = (np.sin(np.arange(3000) / 5) + 0.1 * filtered(3000))[kept]
    result = lg.denoise(y, times=np.flatnonzero(kept) * 0.01, noise="coloured")
    assert mse(result, np.sin(np.arange(3000) / 5)[kept]) < 0.1**2 / 4


@pytest.mark.parametrize("length", [1, 2, 3, 4, 7])
def test_very_few_samples(length):
    assert np.isfinite(lg.denoise(NOISE[:length], times=RANDOM[:length])).all()


def test_a_local_fit_is_weighted_least_squares_without_the_sample():
    places, errors = 300 * RANDOM[:40], np.exp(NOISE[40:80] / 3)
    value, slope = axes.local_fit(NOISE[:40], errors, places, 6, 2)[:, 20]
    around = np.r_[14:20, 21:27]
    wanted = np.polyfit(places[around] - places[20], NOISE[around], 2, w=1 / errors[around])
    assert (slope, value) == pytest.approx(wanted[1:], rel=1e-3)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (RANDOM[:99], "99 times for 1000"),
        (RANDOM[None], "one value for each"),
        (np.where(NOISE > 2, np.nan, RANDOM), "known and finite"),
        (["a"] * 1000, "numbers or datetimes"),
    ],
)
def test_clear_errors(times, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lg.denoise(NOISE, times=times)
