"""The command uses a file's error bars and times, and writes derivatives and complex signals."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import soundfile
from PIL import Image
from scipy.io import loadmat

import lgtorch as lg
from lgtorch import plots
from lgtorch_training.predict import PredictionData, denoise_file

from ..helpers import close, mse, normal, status

T = np.sort(np.random.default_rng(0).uniform(0, 300, 300))
EVEN, NOISE = np.arange(300) / 100, normal(300).numpy()
SIGMA = np.where(np.arange(300) % 3, 0.02, 0.2)
Y = np.sin(T / 8) + SIGMA * NOISE


def denoised(options="", **table):
    pd.DataFrame(table).to_csv("a.csv", index=False)
    assert status(f"denoise a.csv -o b.csv {options}") == 0
    return pd.read_csv("b.csv")


def test_bars_and_times_each_help_and_are_named(capsys, monkeypatch):
    drawn = {}
    monkeypatch.setattr(plots, "denoising", lambda *_, **told: drawn.update(told) or plots.Figure())
    table = {"time": T, "y": Y, "y_err": SIGMA}
    result = denoised("--plot a.png", **table)
    out, err = capsys.readouterr()
    assert "times from time; error bars from y_err for y\n" in out
    assert "uneven" not in err
    close(result.y_err, SIGMA)
    close(drawn["errors"], [SIGMA])
    for option, words in ("--errors none", "error bars from"), ("--times none", "times from"):
        worse = denoised(option, **table).y
        assert mse(result.y, np.sin(T / 8)) < mse(worse, np.sin(T / 8)) / 1.3
        assert words not in capsys.readouterr().out


@pytest.mark.parametrize("option", ["--sigma 0.1", "--noise 0:200", "--model ecg-ambulatory"])
def test_noise_that_is_given_overrules_the_bars(option, capsys):
    result = denoised(f"{option} --errors y_err", time=EVEN, y=Y, y_err=SIGMA)
    assert "--errors was not used" in capsys.readouterr().err
    close(result.y, denoised(option, time=EVEN, y=Y).y)


def test_series_have_their_own_times_and_still_convert_to_one_matrix():
    times = np.stack([T[:150], 2 * T[150:] - 2 * T[150]])
    y = np.sin(times / 8) + 0.05 * NOISE.reshape(2, -1)
    table = {"star": np.repeat(["a", "b"], 150), "time": times.ravel(), "y": y.ravel()}
    wanted = [lg.denoise(one, 0.05, times=own) for one, own in zip(y, times, strict=True)]
    close(denoised("--sigma 0.05", **table).y, np.ravel(wanted), 1e-4)
    assert status("denoise a.csv -o b.npz --sigma 0.05") == 0
    close(np.load("b.npz")["denoised"], wanted, 1e-4)


def test_only_series_at_the_same_times_are_joined(capsys):
    table = {"star": np.repeat(["a", "b"], 150), "y": np.sin(T / 8) + NOISE / 20}
    for times, warns in (T, True), (np.tile(T[:150], 2), False):
        denoised("--group star --joint --sigma 0.05", time=times, **table)
        assert ("with --times none they do" in capsys.readouterr().err) == warns


@pytest.mark.parametrize(
    ("axis", "options", "factor", "unit"),
    [
        ({"time (ms)": 1000 * EVEN}, "1", 1e-3, "per unit of time (ms)"),
        ({"wavelength": 9 - EVEN}, "1", -1, "per unit of wavelength"),
        ({"date": pd.to_datetime(6000 * EVEN, unit="s").round("s")}, "1", 1 / 6000, "per second"),
        ({"time": EVEN}, "1 --rate 200", 2, "per second"),
        ({"index": np.arange(300)}, "1", 0.01, "per sample"),
        ({"t": EVEN}, "2", 1, "per unit of t squared"),
    ],
)
def test_a_derivative_is_in_the_unit_that_is_named(axis, options, factor, unit, capsys):
    result = denoised(f"--derivative {options}", **axis, y=np.sin(3 * EVEN) + NOISE / 1000).y
    wanted = -9 * np.sin(3 * EVEN) if options == "2" else 3 * np.cos(3 * EVEN)
    assert mse(result[20:-20] / factor, wanted[20:-20]) < 0.02 * np.mean(wanted**2)
    assert f"derivative in place of the values, {unit}\n" in capsys.readouterr().out


def test_no_mark_is_put_into_a_derivative(capsys):
    y = np.where(np.arange(300) // 20 == 7, -1, 50 + EVEN + NOISE / 100)
    assert (denoised(time=EVEN, y=y).y == -1).sum() == 20
    assert abs(np.median(denoised("--derivative 1", time=EVEN, y=y).y[145:155])) < 0.5
    assert "differentiated, though perhaps lost" in capsys.readouterr().out


def test_a_derivative_is_not_rounded(capsys):
    counts = (1000 * np.sin(3 * EVEN) + NOISE).astype("i2")
    soundfile.write("a.wav", counts, 8000)
    np.save("a.npy", counts.astype("f2"))
    with h5py.File("a.h5", "w") as file:
        file["y"] = counts
    for name in "a.wav", "a.npy", "a.h5":
        assert status(f"denoise {name} -o new_{name} --derivative 1") == 1
        assert "would round a derivative" in capsys.readouterr().err
        assert not Path(f"new_{name}").exists()
    assert status("denoise a.wav -o b.npy --derivative 1") == 0
    close(np.load("b.npy")[20:-20], 30 * np.cos(3 * EVEN[20:-20]) * 8000 / 2**15, 0.1)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("a.npy -o a.npy --overwrite --derivative 1", "leave out --overwrite"),
        ("a.png -o b.png --derivative 1", "do not apply to an image"),
        ("two.npy -o b.npy --derivative 2", "signal: too few samples"),
        ("- --derivative 1", "--derivative is for files"),
        ("- --times t", "--times is for files"),
        ("a.wav -o b.wav --errors 1", "are for tables and arrays"),
    ],
)
def test_refusals(command, message, capsys):
    np.save("a.npy", Y)
    np.save("two.npy", Y[:2])
    soundfile.write("a.wav", Y / 2, 8000)
    Image.new("L", (32, 32)).save("a.png")
    assert status(f"denoise {command}") == 1
    assert message in capsys.readouterr().err


def test_a_complex_signal_stays_complex():
    z = (np.exp(20j * EVEN) + (NOISE + 1j * NOISE[::-1]) / 10).astype("c8")
    np.save("a.npy", z)
    assert status("denoise a.npy -o b.npy") == status("denoise a.npy -o b.mat") == 0
    for result in np.load("b.npy"), loadmat("b.mat")["denoised"][:, 0]:
        np.testing.assert_allclose(result, lg.denoise(z), atol=1e-5, strict=True)


def test_predict_takes_the_same_options():
    wanted = denoised("--errors width --times 1 --derivative 1", width=SIGMA, at=T, y=Y)
    Path("in").mkdir()
    Path("a.csv").rename("in/a.csv")
    (job,) = PredictionData("in", ".", errors="width", times=1, derivative=1).jobs
    assert denoise_file(job, lg.load("general"))
    close(pd.read_csv("a.csv"), wanted, 1e-5)
