"""The command's options about noise, what it says, and where it finds a file's rate."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.io import savemat

import lgtorch as lg
from lgtorch import formats
from lgtorch.files import signals as files

from .helpers import close, filtered, mse, status, wave

TIME = np.arange(3000)
NOISY = wave(3000) + 0.2 * filtered(3000)


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_signal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", NOISY)


def complaints(capsys):
    return [line for line in capsys.readouterr().err.splitlines() if line.startswith("lgtorch")]


def test_it_says_what_it_found_and_removed(capsys):
    assert status("denoise in.npy -o out.npy --plot out.png") == 0
    said, removed = capsys.readouterr(), mse(np.load("out.npy"), NOISY) / NOISY.var()
    assert "coloured noise (mostly below 0.1" in said.out
    assert f"({100 * removed:.3g}% of the variance)" in said.out
    assert "warning" not in said.err
    close(np.load("out.npy"), lg.denoise(NOISY))


def test_the_picture_shows_the_noise_in_the_spectrum():
    noise = lg.estimate_noise(NOISY)
    figure = lg.plots.denoising(NOISY, wave(3000), noise=noise)
    recording, _, found = figure.axes[-1].lines
    close(found.get_ydata(), noise.spectrum)
    places, power = recording.get_data()
    ratios = power / np.interp(places, *found.get_data())
    assert ratios[(places > 0.05) & (places < 0.2)].mean() == pytest.approx(1, abs=0.25)


def test_it_names_the_option_for_whatever_it_leaves(capsys):
    hum, spikes = 0.3 * np.sin(TIME * 2 * np.pi * 0.12), 9.0 * (TIME == 700)
    signals = [filtered(3000), wave(3000, 0.1) + hum, wave(3000, 0.1, 1) + spikes]
    np.savetxt(
        "in.csv", np.c_[TIME * 2, *signals], delimiter=",", header="t (ms),a,b,c", comments=""
    )
    assert status("denoise in.csv -o out.csv") == 0
    a, b, c = complaints(capsys)
    assert all(part in a for part in (" a: ", "--noise coloured removes"))
    assert all(part in b for part in (" b: ", "--hum 60 removes"))
    assert all(part in c for part in (" c: ", "--spikes removes"))

    assert status("denoise in.csv -o out.npy --noise coloured --hum --spikes") == 0
    said = capsys.readouterr()
    assert all(
        part in said.out
        for part in ("60 Hz hum of RMS 0.21", "replaced 1 sample in spikes up to ", "is 500 Hz")
    )
    assert "warning" not in said.err
    assert mse(np.load("out.npy"), np.stack([0 * TIME, wave(3000), wave(3000)])) < 0.01


def test_noise_from_a_file_or_a_stretch():
    np.savetxt("alone.txt", alone := 0.2 * filtered(2000, seed=1))
    assert status("denoise in.npy -o a.npy --noise alone.txt --strength 1.2") == 0
    close(np.load("a.npy"), lg.denoise(NOISY, noise=alone, strength=1.2))
    assert status("denoise in.npy -o b.npy --noise 2000:") == 0
    close(np.load("b.npy"), lg.denoise(NOISY, noise=NOISY[2000:]))


def test_streaming_gives_the_same(monkeypatch):
    monkeypatch.setattr(files, "MOST_IN_MEMORY", 10)
    assert status("denoise in.npy -o out.npy --hum 50 --rate 400 --spikes --plot out.png") == 0
    close(np.load("out.npy"), lg.denoise(NOISY, hum=50, rate=400, spikes=True))
    assert sorted(os.listdir()) == ["in.npy", "out.npy", "out.png"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--sigma 1 --noise counts", "cannot go with --noise"),
        ("--noise pink", "no file 'pink'"),
        ("--noise 10:5000", "within the 3000 samples"),
        ("--noise 10:20", "32 samples or more"),
        ("--noise out.npy", "is the sample of the noise"),
        ("--hum", "add --rate"),
        ("--hum 300 --rate 400", "above half"),
        ("--hum mains", "--hum"),
        ("--strength -1", "--strength"),
    ],
)
def test_a_mistake_gets_one_line_and_loses_nothing(capsys, arguments, message):
    np.save("out.npy", TIME)
    assert status(f"denoise in.npy -o out.npy {arguments}") in (1, 2)
    (line,) = complaints(capsys)
    assert message in line
    assert np.array_equal(np.load("out.npy"), TIME)
    assert sorted(os.listdir()) == ["in.npy", "out.npy"]


@pytest.mark.parametrize(
    ("name", "time", "rate"),
    [
        ("time", lambda i: i / 250, 250),
        ("Time (s)", lambda i: f"{i / 360:.3f}", 360),
        ("t [µs]", lambda i: 20 * i, 50_000),
        ("time_ms", lambda i: 2 * i, 500),
        ("stamp", lambda i: f"2024-01-01 10:00:{i / 200:06.3f}", 200),
        ("time", lambda i: i, None),
        ("wavelength", lambda i: i / 10, None),
        ("time", lambda i: i / 250 + (i > 99), None),
    ],
)
def test_the_rate_of_a_table(name, time, rate):
    rows = "".join(f"{time(i)},{value:.3f}\n" for i, value in enumerate(NOISY))
    Path("in.csv").write_text(f"{name},volts\n{rows}", "utf-8")
    assert formats.read("in.csv").parts[0].rate == (rate and pytest.approx(rate, rel=1e-4))


def test_the_rate_of_binary_files():
    soundfile.write("in.wav", NOISY / 9, 8000)
    savemat("in.mat", {"y": NOISY, "Fs": 250})
    np.savez("in.npz", t=TIME / 500, y=NOISY)
    rates = [formats.read(f"in.{kind}").parts[0].rate for kind in ("wav", "mat", "npz", "npy")]
    assert rates == [8000, 250, 500, None]


@pytest.mark.parametrize("kind", ["hum", "spikes"])
def test_what_an_option_removes_does_not_count_in_a_sample_of_the_noise(kind, capsys):
    time, hiss = np.arange(8000), np.random.default_rng(0).normal(0, 0.01, 8000)
    extra = 0.3 * np.sin(np.pi * time / 4) if kind == "hum" else 1.0 * (time % 300 == 150)
    clean = wave(8000) * (time >= 4000)
    np.save("in.npy", y := clean + hiss + extra)
    flags = "--hum 50 --rate 400" if kind == "hum" else "--spikes"
    assert status(f"denoise in.npy -o out.npy --noise 0:4000 {flags}") == 0
    found = re.search(r"([\d.]+) \(estimated", capsys.readouterr().out)
    assert float(found[1]) == pytest.approx(0.01, rel=0.15)
    options = {"hum": 50, "rate": 400} if kind == "hum" else {"spikes": True}
    close(lg.denoise(y, noise=y[:4000], **options), np.load("out.npy"), 1e-6)
