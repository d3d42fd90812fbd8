"""Offsets of whole rows and columns."""

import numpy as np
import pytest
import torch

import lgtorch as lg
from lgtorch.noise.images.stripes import find_stripes

from ...helpers import mse, normal, scene

CLEAN = 200 * scene(96, 112)
NOISY = CLEAN + 5 * normal(96, 112).numpy()
OFFSETS = {"columns": 10 * normal(112).numpy(), "rows": 10 * normal(96, 1).numpy()}


@pytest.mark.parametrize("of", OFFSETS)
def test_stripes_are_named_and_removed_on_request(of):
    with pytest.warns(UserWarning, match=f"stripes .* {of}.*stripes=True"):
        lg.denoise_image(NOISY + OFFSETS[of], noise="counts")
    assert mse(lg.denoise_image(NOISY + OFFSETS[of], stripes=True), CLEAN) < 0.25 * 10**2


def test_they_go_from_a_film_whose_frames_are_joined():
    film = CLEAN[:48] + 5 * normal(3, 48, 112).numpy() + OFFSETS["columns"]
    assert mse(lg.denoise_image(film, 5, stripes=True, joint=True), CLEAN[:48]) < 0.3 * 10**2


def test_faint_ones_do_not_become_streaks():
    empty = normal(192, 192).numpy() + 0.3 * normal(192, 1).numpy()
    assert lg.denoise_image(empty).mean(1).std() < 0.08


def test_asking_harms_no_image_that_has_none():
    asked, plain = (mse(lg.denoise_image(NOISY, stripes=one), CLEAN) for one in (True, False))
    assert asked < 1.1 * plain


@pytest.mark.parametrize(
    "profile",
    [20 * np.sin(2.2 * np.arange(112)), 50.0 * (np.arange(112) % 23 == 5), np.arange(112) // 9 * 9],
    ids=["grating", "spectral lines", "steps"],
)
def test_a_picture_that_runs_the_whole_length_has_none(profile):
    assert not find_stripes(torch.tensor(NOISY + profile)[None], told=False)
