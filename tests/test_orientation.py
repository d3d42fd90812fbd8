"""``axis``, DataFrames, and arrays that are probably transposed."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import torch

import lgtorch as lg
from lgtorch import formats

from .helpers import close, normal, signals_of, wave

Y = np.stack([wave(200, 0.1, seed) + seed for seed in range(3)])


@pytest.mark.parametrize("kind", [np.asarray, torch.tensor])
@pytest.mark.parametrize("axis", [0, 1, -2])
def test_axis(kind, axis):
    y, sigma = np.stack([Y, 2 * Y]), np.array([[0.1] * 3, [0.2] * 3])
    turned = kind(np.moveaxis(y, -1, axis))
    close(lg.denoise(turned, sigma, axis=axis), np.moveaxis(lg.denoise(y, sigma), -1, axis), 1e-6)
    close(lg.estimate_sigma(turned, axis=axis), lg.estimate_sigma(y))


def test_samples_of_the_noise_lie_as_the_signals_do():
    noise = 0.1 * normal(3, 500).numpy()
    close(lg.denoise(Y.T, noise=noise.T, axis=0).T, lg.denoise(Y, noise=noise), 1e-6)
    close(lg.estimate_noise(Y.T, axis=0).sigma, lg.estimate_noise(Y).sigma)
    with pytest.raises(ValueError, match="axis 2 does not exist"):
        lg.adapt(Y, axis=2)


def test_data_frames():
    frame, wanted = pd.DataFrame(Y.T, columns=list("abc")), lg.denoise(Y, 0.1)
    result = lg.denoise(frame, 0.1)
    assert isinstance(result, np.ndarray)
    close(result, wanted.T, 1e-6)
    close(lg.denoise(frame.T, 0.1), wanted, 1e-6)
    close(lg.denoise(frame[["a"]].astype("Float64"), 0.1), wanted[:1].T, 1e-6)
    nullable = frame.astype("Float64").mask(frame.index.to_series() == 7, axis=0)
    with pytest.warns(UserWarning, match="filled 3 missing"):
        close(lg.denoise(nullable, 0.1), wanted.T, 0.03)
    for other in (pd.Timestamp("2024-01-01"), "text"):
        with pytest.raises(TypeError, match="column 'when' holds"):
            lg.denoise(frame.assign(when=other))


def channels(length, count, differ):
    time = np.arange(length)[:, None]
    return np.sin(time / 30 + differ * np.arange(count)) + 0.2 * normal(length, count).numpy()


@pytest.mark.parametrize(
    "y", [channels(3000, 2, 0), channels(300, 19, 1), channels(900, 64, 0), channels(500, 300, 2)]
)
def test_a_transposed_array_gets_a_warning_and_its_file_is_read_right(tmp_path, y):
    with pytest.warns(UserWarning, match="axis=0"):
        lg.estimate_sigma(y)
    np.save(tmp_path / "a.npy", y)
    close(signals_of(formats.read(tmp_path / "a.npy")), y.T)
    with warnings.catch_warnings(action="error"):
        lg.estimate_sigma(y, axis=-1)
        lg.estimate_sigma(y.T)


def test_a_large_batch_of_short_signals_gets_none():
    batch = lg.signals.PiecewiseConstant().sample(2000).signal + 0.3 * normal(2000, 200)
    with warnings.catch_warnings(action="error"):
        lg.estimate_sigma(batch)
        lg.estimate_sigma(channels(200, 2000, 0).T)


def test_optional_libraries_are_not_imported():
    names = "pandas", "h5py", "pyarrow", "openpyxl", "wfdb", "edfio", "numba"
    code = "import sys, lgtorch.cli; lgtorch.denoise([1.0, 3, 2]); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not set(names) & set(loaded.stdout.split())
