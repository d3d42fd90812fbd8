"""Faint flashes under ``joint``."""

import numpy as np
import pytest

import lgtorch as lg

from ...helpers import normal


@pytest.mark.parametrize("height", [1.2, -1.2])
def test_a_flash_of_about_one_sigma_that_fills_a_cell_keeps_most_of_its_height(height):
    cell = np.hypot(*(np.indices((32, 32)) - 16)) < 5
    noisy = 4 * cell + normal(12, 32, 32).numpy()
    noisy[[3, 8]] += height * cell
    before, after = (
        one[:, cell].mean(1) for one in (noisy, lg.denoise_image(noisy, 1, joint=True))
    )
    assert (after[[3, 8]].mean() - 4) / (before[[3, 8]].mean() - 4) > 0.7
