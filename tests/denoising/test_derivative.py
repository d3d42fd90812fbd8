"""``lg.derivative``, against closed forms and Savitzky-Golay filters."""

import numpy as np
import pytest
import torch
from scipy.signal import savgol_filter

import lgtorch as lg

from ..helpers import close, decibels, mse, normal

TIME, NOISE = np.arange(2000), normal(2000).numpy()
CHIRP = TIME / 40 + (TIME / 250) ** 2


@pytest.mark.parametrize("order", [1, 2])
def test_it_beats_a_tuned_savitzky_golay_filter_on_peaks(order):
    places = (TIME[:, None] - [300, 700, 1000, 1600]) / (widths := np.array([8, 40, 15, 80]))
    peaks, shape = np.exp(-(places**2) / 2), -places if order == 1 else places**2 - 1
    y, truth = peaks.sum(1) + 0.05 * NOISE, (peaks * shape / widths**order).sum(1)
    filters = (savgol_filter(y, w, k, order) for w in range(11, 152, 10) for k in (2, 4, 6))
    assert (
        decibels(min(mse(one, truth) for one in filters), mse(lg.derivative(y, order), truth)) > 2
    )


@pytest.mark.parametrize("order", [1, 2])
def test_its_units_are_those_of_the_times_or_the_rate(order):
    y = np.sin(CHIRP) + 0.05 * NOISE
    per_sample = lg.derivative(y, order)
    close(lg.derivative(y, order, rate=50), 50**order * per_sample, 1e-6)
    close(lg.derivative(y, order, times=TIME / 4), 4**order * per_sample, 1e-6)
    close(lg.derivative(y, order, times=-TIME), (-1) ** order * per_sample, 0.1)
    minutes = np.datetime64("2024-01-01T00:00") + TIME
    close(lg.derivative(torch.tensor(y), order, minutes), per_sample / 60**order, 1e-6)


def test_at_uneven_times_and_through_gaps():
    times = np.random.default_rng(0).uniform(0, 100, 2000)
    y = np.where(TIME % 9, np.sin(times) + 0.05 * NOISE, np.nan)
    with pytest.warns(UserWarning, match="filled"):
        assert mse(lg.derivative(y, times=times), np.cos(times)) < 0.06**2


def test_the_slope_of_a_line_holds_to_the_ends():
    slopes = lg.derivative(0.5 * TIME[:300] + normal(8, 300).numpy())
    assert abs(slopes - 0.5).max() < 0.05


def test_a_step_stays_sharp():
    slope = lg.derivative(20.0 * (TIME > 1000) + NOISE)
    assert slope[1000:1002].min() > 10
    assert abs(np.delete(slope, np.s_[995:1007])).max() < 0.5


def test_clear_errors():
    with pytest.raises(ValueError, match="1 or 2"):
        lg.derivative(NOISE, 3)
    with pytest.raises(ValueError, match="needs 3 different times"):
        lg.derivative(NOISE[:2], 2)


@pytest.mark.parametrize("seed", range(6))
def test_a_slow_signal_at_random_times(seed):
    times = np.sort(np.random.default_rng(seed).uniform(0, 100, 400))
    slope = lg.derivative(np.sin(times / 10) + 0.2 * NOISE[:400], times=times)
    assert mse(slope, np.cos(times / 10) / 10) < 0.025**2


def test_clusters_of_repeated_readings():
    times = (3600.0 * np.arange(60)[:, None] + np.arange(5)).ravel()
    slope = lg.derivative(np.sin(times / 18_000) + 0.1 * NOISE[:300], times=times)
    assert mse(18_000 * slope, np.cos(times / 18_000)) < 0.25**2
