"""What the caller's own kind of array says: its mask, and the way that a table lies."""

import numpy as np
import pandas as pd
import pytest
from astropy.utils.masked import Masked

import lgtorch as lg
from lgtorch.support.orientation import time_last

from ..helpers import close, normal, wave


@pytest.mark.filterwarnings("ignore:.*missing")
def test_the_mask_of_an_astropy_array_marks_gaps():
    y, mask = wave(200, 0.1), np.arange(200) // 5 == 20
    masked = Masked(np.where(mask, 300, y), mask=mask)
    close(lg.denoise(masked, 0.1), lg.denoise(np.where(mask, np.nan, y), 0.1))
    image, holed = masked.reshape(10, 20), np.where(mask, np.nan, y).reshape(10, 20)
    close(lg.denoise_image(image, 0.1, fill=True), lg.denoise_image(holed, 0.1, fill=True))


@pytest.mark.parametrize(("count", "frequency"), [(10, 0.5), (10, 2.5), (40, 0.5)])
def test_like_sensors_are_the_columns_of_a_long_data_frame(count, frequency):
    y = np.outer(np.sin(frequency * np.arange(999)), np.linspace(1, 2, count))
    assert time_last(pd.DataFrame(y + 0.05 * normal(999, count).numpy()), None)[1] == 0


def test_a_long_batch_of_short_signals_stays_in_rows():
    y = np.sin(np.arange(12) / 5 + 9 * normal(999, 1).numpy())
    assert time_last(pd.DataFrame(y), None)[1] == 1
