"""Regions of one value."""

import numpy as np
import pytest

import lgtorch as lg

from ...helpers import mse, normal, scene

CLEAN = 100 + 200 * scene(64, 64)
NOISY = CLEAN + 20 * normal(64, 64).numpy()
ROWS, COLUMNS = np.indices((64, 64))
MASKS = {"disc": np.hypot(ROWS - 32, COLUMNS - 32) > 28, "shifted": (ROWS < 1) | (COLUMNS > 61)}


@pytest.mark.parametrize("name", MASKS)
@pytest.mark.parametrize("value", [0, 400])
def test_a_masked_region_stays_as_it_is(name, value):
    mask = MASKS[name]
    result = lg.denoise_image(np.where(mask, value, NOISY))
    assert (result[mask] == value).all()
    assert mse(result[~mask], CLEAN[~mask]) < 100


def test_it_stays_when_frames_are_joined():
    film = np.where(MASKS["disc"], 0, CLEAN + 20 * normal(3, 64, 64).numpy())
    assert not lg.denoise_image(film, 20, joint=True)[:, MASKS["disc"]].any()


def test_the_zeros_between_sparse_counts_are_no_mask():
    counts = np.random.default_rng(0).poisson(0.05, (64, 64))
    assert mse(lg.denoise_image(counts), 0.05) < 0.1 * 0.05
