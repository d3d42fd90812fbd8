"""NaN pixels, and ``fill``."""

import dask.array as da
import numpy as np
import pytest

import lgtorch as lg

from ...helpers import close, mse, normal, scene

CLEAN = scene(48, 64)
NOISY = CLEAN + 0.05 * normal(48, 64).numpy()
GAPS = normal(48, 64, seed=1).numpy() > 1.5
GAPS[20:26, 10:30] = True
HOLED = np.where(GAPS, np.nan, NOISY)


@pytest.mark.parametrize("sigma", [None, 0.05])
def test_nan_stays_and_harms_little(sigma):
    result, whole = (lg.denoise_image(one, sigma) for one in (HOLED, NOISY))
    assert (np.isnan(result) == GAPS).all()
    assert mse(result[~GAPS], CLEAN[~GAPS]) < 1.6 * mse(whole[~GAPS], CLEAN[~GAPS])


def test_filled_pixels_are_nearer_the_truth_than_measured_ones_were():
    assert mse(lg.denoise_image(HOLED, fill=True)[GAPS], CLEAN[GAPS]) < 0.05**2


def test_a_masked_array_and_a_dask_array_have_the_same_gaps():
    wanted = lg.denoise_image(HOLED, 0.05, fill=True)
    close(lg.denoise_image(np.ma.array(NOISY, mask=GAPS), 0.05, fill=True), wanted, 0)
    close(lg.lazy.denoise_image(da.from_array(HOLED, 20), 0.05, fill=True).compute(), wanted)


def test_gaps_stay_when_frames_are_joined_and_a_missing_frame_is_not_made_up():
    film = np.stack([HOLED, NOISY[::-1], np.nan * NOISY])[:, :24, :32]
    assert (np.isnan(lg.denoise_image(film, joint=True)) == np.isnan(film)).all()
    with pytest.warns(UserWarning, match="768 pixels"):
        filled = lg.denoise_image(film, joint=True, fill=True)
    assert np.isnan(filled).sum((1, 2)).tolist() == [0, 0, 24 * 32]


def test_infinity_is_refused():
    with pytest.raises(ValueError, match="infinity"):
        lg.denoise_image(np.where(GAPS, np.inf, NOISY))
