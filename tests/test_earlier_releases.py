"""What one release read rightly and another did not: the values decide, and the choice is said."""

import struct
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

import lgtorch as lg
from lgtorch import formats

from .helpers import close, mse, normal, signals_of, status, wave, written

TIMES, Y, OTHER = np.arange(600) / 100, wave(600, 0.1), wave(600, 0.1, 1)
ROWS = np.sin(np.arange(64) / 5 + 2 * np.arange(200)[:, None])
NOISY_ROWS = ROWS + 0.1 * normal(200, 64).numpy()


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, **options):
    return formats.read(name, formats.Options(**options))


def table(**columns):
    pd.DataFrame({"time": TIMES, **columns}).to_csv("a.csv", index=False)
    return "a.csv"


def test_a_tall_data_frame_of_signals_in_rows():
    with pytest.warns(UserWarning, match="its rows were taken for the signals"):
        assert mse(lg.denoise(pd.DataFrame(NOISY_ROWS[:70]), 0.1), ROWS[:70]) < 0.1**2


@pytest.mark.parametrize("axis", [0, 1])
def test_a_sigma_for_each_signal_settles_the_axis(axis):
    y = normal(40, 24).numpy()
    sigma = np.linspace(0.5, 1, y.shape[1 - axis])
    with warnings.catch_warnings(action="error"):
        close(lg.denoise(pd.DataFrame(y), sigma), lg.denoise(y, sigma, axis=axis))


def test_an_index_of_times_settles_the_axis_and_a_guess_is_said():
    dated = pd.DataFrame(NOISY_ROWS, pd.date_range("2024-01-01", periods=200))
    with warnings.catch_warnings(action="error"):
        assert lg.estimate_sigma(dated).shape == (64,)
    with pytest.warns(UserWarning, match="its columns were taken for the signals"):
        assert lg.estimate_sigma(pd.DataFrame(normal(200, 64).numpy())).shape == (64,)


@pytest.mark.parametrize("seed", range(8))
def test_time_is_found_along_either_axis(seed):
    rng = np.random.default_rng(seed)
    short, long = int(rng.integers(20, 90)), int(rng.integers(100, 400))
    count, length = (short, long) if seed % 2 else (long, short)
    signals = np.sin(np.arange(length) / rng.uniform(3, 9) + rng.uniform(0, 7, (count, 2, 1)))
    signals += rng.normal(0, rng.uniform(0.02, 0.5), signals.shape)
    stored = signals.T if seed % 2 else signals
    savemat("a.mat", {"y": stored})
    recording = read("a.mat")
    close(np.sort(signals_of(recording), 0), np.sort(signals.reshape(-1, length), 0))
    assert f"time runs along axis {0 if seed % 2 else 2}" in recording.notes[0]
    with warnings.catch_warnings(action="ignore"):
        assert lg.estimate_sigma(pd.DataFrame(stored[:, 0])).shape == (count,)


@pytest.mark.parametrize(
    ("variables", "number", "name", "warned"),
    [
        ({"info": {"a": 1, "b": 2}, "x": Y, "y": OTHER}, 2, "y", True),
        ({"info": {"a": 1, "b": 2}, "x": Y}, 1, "x", False),
        ({"rec": {"fs": 9, "ecg": Y}, "note": "hello"}, 1, "rec.ecg", False),
        ({"rec": {"fs": 9, "ecg": Y}, "events": [3.0, 9]}, 1, "rec.ecg", True),
        ({"rec": {"x": Y, "y": OTHER}}, 1, "rec.y", False),
    ],
)
def test_a_number_counts_a_struct_once_or_each_of_its_fields(variables, number, name, warned):
    savemat("a.mat", variables)
    recording = read("a.mat", columns=[str(number)])
    assert (recording.names, bool(recording.warnings)) == ([name], warned)


def test_a_variable_beside_a_struct_with_a_longer_field():
    raw = wave(5000, 0.1)
    savemat("a.mat", {"y": Y, "info": {"raw": raw}})
    recording = read("a.mat")
    written(recording, lambda y: y / 2, Path("b.mat"))
    close(loadmat("b.mat")["y"][0], Y / 2)
    assert "both y and the longer info.raw" in recording.warnings[0]
    savemat("a.mat", {"beats": np.cumsum(2 + Y), "info": {"raw": raw}})
    assert read("a.mat").names == ["info.raw"]


@pytest.mark.parametrize("name", ["sig", "E", "Se", "sigma", "ecg_sig", "dref"])
def test_a_name_that_error_bars_and_signals_share(name):
    assert read(table(ref=Y, **{name: 5 + OTHER})).names == ["ref", name]
    assert read(table(ref=Y, **{name: 0.1 + OTHER / 100})).names == ["ref"]


def test_a_heart_rate_is_no_hour():
    assert read(table(v=Y, hr=(70 + 3 * OTHER).round())).names == ["v", "hr"]
    assert read(table(v=Y, hr=np.arange(600) // 9 % 24)).names == ["v"]


@pytest.mark.parametrize("columns", [["v"], []])
def test_a_flag_that_alternates_and_means_nothing(columns):
    close(signals_of(read(table(v=Y, led=np.arange(600) % 2), columns=columns)), Y[None])


@pytest.mark.parametrize("load", [np.load, lambda name: np.loadtxt(name, skiprows=1).T])
def test_a_column_that_ends_early_converts_in_its_place(load):
    columns = np.stack([Y, np.where(TIMES < 5.7, OTHER, np.nan), -Y])
    recording = read(table(**dict(zip("abc", columns, strict=True))))
    if load is not np.load:  # text to text keeps the table, so start from another kind
        pd.read_csv("a.csv").to_parquet("a.parquet")
        recording = read("a.parquet")
    written(recording, lambda y: y / 2, target := Path("b.npy" if load is np.load else "b.txt"))
    np.testing.assert_allclose(load(target), columns / 2, atol=1e-12)


def test_a_peak_that_saturates_is_kept_and_a_mark_is_filled():
    counts, marked = np.round(100 + 30 * Y), 20 + OTHER
    counts[301:305] = marked[301:305] = 9999
    climbing = np.minimum(100 + Y + 3e4 * np.exp(-(((TIMES - 3.003) * 70) ** 2)), 9999)
    assert status(f"denoise {table(counts=counts, marked=marked, climbing=climbing)} -o b.csv") == 0
    result = pd.read_csv("b.csv")
    assert (result["counts"][301:305] == 9999).all()
    assert result["marked"].max() < 23
    assert result["climbing"].max() == pytest.approx(9999, rel=0.01)


@pytest.mark.parametrize("stated", [0x8000_0000, 0x7FFF_0000, 0xFFFF_FFDB, 1244, 1236, 1300])
def test_a_whole_wav_that_overstates_its_size(stated):
    samples = (9000 * Y).astype("<i2")
    riff = struct.pack("<4sI4s", b"RIFF", stated + 36, b"WAVE")
    form = struct.pack("<4sIHHIIHH4sI", b"fmt ", 16, 1, 1, 8000, 16000, 2, 16, b"data", stated)
    Path("a.wav").write_bytes(riff + form + samples.tobytes())
    if stated == 1300:  # neither a placeholder, nor the size of the file
        with pytest.raises(ValueError, match="cut short"):
            read("a.wav")
    else:
        close(signals_of(read("a.wav")), samples[None] / 32768)
