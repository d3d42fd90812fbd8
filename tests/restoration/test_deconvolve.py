"""``lg.deconvolve``, on data that SciPy blurs."""

import numpy as np
import pytest
import torch
from scipy import ndimage

import lgtorch as lg
from lgtorch.restoration import deconvolver
from lgtorch.restoration.noise import find_variance
from lgtorch.restoration.psf import as_psf, decay, gaussian

from ..helpers import close, mse, normal, scene

pytestmark = pytest.mark.filterwarnings("error:.*psf")

STEPS = np.repeat(normal(15).numpy(), 40)
PEAKS = 2000 * np.exp(-(((np.arange(900) % 150 - 70) / 2.5) ** 2))


def measured(clean, psf, sigma, mode="nearest"):
    return ndimage.convolve(clean, psf, mode=mode) + sigma * normal(*clean.shape, seed=1).numpy()


@pytest.mark.parametrize("psf", [gaussian([3]), decay(8)])
def test_a_signal_in_any_units_with_no_sigma(psf):
    y = measured(STEPS, psf, 0.02)
    result = lg.deconvolve(y, psf)
    assert mse(result, STEPS) < mse(y, STEPS) / 2.5
    moved = lg.deconvolve(torch.tensor(1e-9 * (1e5 + y)), 7 * psf)
    close(moved / 1e-9 - 1e5, result, 1e-2)


def test_the_edges_of_a_photograph_are_open():
    psf, frame = np.eye(9)[::-1] / 9, np.s_[8:-8, 8:-8]
    clean, y = scene(52, 56)[frame], measured(scene(52, 56), psf, 0.01)[frame]
    assert mse(lg.deconvolve(y, psf, 0.01), clean) < mse(y, clean) / 5
    before, y[20, 20] = mse(y, clean), np.nan
    with pytest.warns(UserWarning, match="were missing"):
        assert mse(lg.deconvolve(y, psf), clean) < before / 3


def test_columns_are_signals_if_told_and_else_get_a_warning():
    y = np.stack([measured(STEPS[:100], decay(2), 0.01)] * 2, 1)
    close(lg.deconvolve(y, decay(2), 0.01, channel_axis=-1).T, lg.deconvolve(y.T, decay(2), 0.01))
    with pytest.warns(UserWarning, match="give channel_axis=-1"):
        lg.deconvolve(y, [1], 0.01)


def test_colours_keep_their_axis_and_their_totals():
    psf, clean = gaussian([1.2, 1.2]), scene(24, 28)[..., None] * [1, 0.8, 0.5]
    y = np.float32(measured(clean, psf[..., None], 0.01, "wrap"))
    result = lg.deconvolve(y, psf, boundary="periodic")
    assert result.dtype == np.float32
    assert mse(result, clean) < mse(y, clean) / 2
    close(result.sum((0, 1)), y.sum((0, 1)), 1e-5)


def test_counts_keep_their_total_and_stay_above_zero():
    y = np.random.default_rng(0).poisson(measured(PEAKS + 0.5, gaussian([4]), 0))
    result = lg.deconvolve(y, gaussian([4]), nonnegative=True)
    assert result.min() >= 0
    assert result.sum() == pytest.approx(y.sum(), rel=1e-3)
    assert mse(result, PEAKS) < mse(y, PEAKS) / 5


def test_the_variance_of_counts_is_their_mean():
    mean = 20 + 2000 * np.sin(np.arange(6000) / 100) ** 4
    y = torch.tensor(np.random.default_rng(0).poisson(mean)).double()
    ratios = find_variance(y[None], 1)[0].numpy() / mean
    assert 0.6 < np.quantile(ratios, 0.1) < np.quantile(ratios, 0.9) < 1.5


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_tiles_do_as_well_as_the_whole(monkeypatch, boundary):
    clean, psf = np.tile(STEPS, 2), decay(4)
    y = measured(clean, psf, 0.02, "wrap")
    whole = lg.deconvolve(y, psf, 0.02, boundary=boundary)
    monkeypatch.setitem(deconvolver.MOST_VALUES, 1, 1000)
    tiled = lg.deconvolve(y, psf, 0.02, boundary=boundary)
    assert 0 < mse(tiled, whole) < mse(whole, clean) / 10


def test_each_signal_has_its_own_sigma_and_gaps_are_filled():
    psf = gaussian([2])
    y = np.stack([measured(STEPS[:200], psf, sigma) for sigma in (0.01, 0.2)])
    y[0, 58:62] = np.nan
    with pytest.warns(UserWarning, match="4 samples were missing"):
        both = lg.deconvolve(y, psf, [0.01, 0.2])
    close(both[0, 58:62], STEPS[58:62], 0.05)
    close(both[1], lg.deconvolve(y[1], psf, 0.2), 1e-3)


@pytest.mark.filterwarnings("ignore:.*psf")
@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_a_width_that_is_off_by_a_tenth_still_helps(factor):
    y = measured(STEPS, gaussian([3]), 0.001)
    assert mse(lg.deconvolve(y, gaussian([3 * factor])), STEPS) < mse(y, STEPS)


def test_a_psf_that_cannot_explain_the_data_gets_a_warning():
    with pytest.warns(UserWarning, match="does not explain the data"):
        lg.deconvolve(measured(STEPS, gaussian([1]), 0.01), gaussian([6]))


def test_empty_borders_of_a_psf_are_cut_about_its_origin():
    psf = np.zeros((8, 9))
    psf[4, 4:7] = 2
    close(as_psf(psf), [[0] * 5, [0, 0, 1 / 3, 1 / 3, 1 / 3]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"psf": []}, "psf is empty"),
        ({"psf": [1, -1]}, "sums to 0"),
        ({"psf": [1, np.nan]}, "NaN"),
        ({"psf": np.ones((3, 3))}, "the psf has 2 axes"),
        ({"psf": np.ones((1, 1, 1, 1))}, "1, 2 or 3 axes"),
        ({"sigma": -1}, "not negative"),
        ({"sigma": [1, 2]}, "sigma has shape"),
        ({"boundary": "mirror"}, "boundary must be"),
        ({"model": "image"}, "the model is for 2 axes"),
        ({"y": np.r_[STEPS, np.inf]}, "infinity"),
        ({"y": [STEPS, STEPS * np.nan]}, "all gaps"),
        ({"y": STEPS * 1j}, "real numbers"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lg.deconvolve(**{"y": STEPS, "psf": [1, 2, 1]} | arguments)
