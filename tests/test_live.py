"""``lg.Stream``, and ``lgtorch denoise -``."""

import io
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
import torch

import lgtorch as lg

from .helpers import close, decibels, filtered, mse, normal, status, wave

pytestmark = pytest.mark.filterwarnings("error")


def streamed(y, cuts=(), **options):
    stream = lg.Stream(**options)
    return np.concatenate([*map(stream.push, np.split(y, cuts, -1)), stream.flush()], -1)


def eventful(length, seed=0):
    """Two channels, with gaps both short and longer than any window, and a change of level."""
    y = np.stack([wave(length, 0.2, seed), 1e4 + 50 * wave(length, 0.1, seed + 1)])
    y[0, length // 2 :] += 0.4 * normal(length - length // 2, seed=seed).numpy()
    y[0, 100:110] = y[1, :3] = y[1, 300:750] = np.nan
    return y


@pytest.mark.parametrize(("delay", "length"), [(0, 800), (30, 3400), (700, 3400)])
def test_the_cuts_change_nothing(delay, length):
    y, rng = eventful(length), np.random.default_rng(delay)
    whole = streamed(y, delay=delay)
    for cuts in np.sort(rng.integers(length, size=40)), range(1, 280):
        assert streamed(y, cuts, delay=delay) == pytest.approx(whole, abs=1e-4, nan_ok=True)
    assert np.isfinite(whole[:, 3:]).all()


@pytest.mark.parametrize("delay", [0, 1, 7, 16, 64, 300])
def test_no_result_depends_on_a_sample_later_than_the_delay_allows(delay):
    y = wave(700, 0.2)
    before = streamed(y, delay=delay)
    for moment in delay + 30, 511, 512:
        other = np.where(np.arange(700) < moment, y, 9 * normal(700).numpy())
        after = streamed(other, delay=delay)
        close(after[: moment - delay], before[: moment - delay], 1e-6)
        assert abs(after - before)[moment] > 1e-3


@pytest.mark.parametrize("delay", [0, 3, 50])
def test_each_push_returns_what_is_delay_samples_old(delay):
    stream, pushed, returned = lg.Stream(0.2, delay), 0, 0
    for size in 0, 1, 1, 2, 0, 60, 1, 7:
        pushed, returned = pushed + size, returned + stream.push(np.ones((2, 3, size))).shape[-1]
        assert returned == max(pushed - delay, 0)
    assert stream.flush().shape == (2, 3, delay)
    assert stream.flush().size == 0
    assert stream.push(0.5).shape == (int(not delay),)


def test_with_time_enough_it_gives_the_result_of_the_whole_signal():
    y = wave(4000, 0.2)
    close(streamed(y, [1000, 2500], sigma=0.2, delay=1600), lg.denoise(y, 0.2), 1e-5)


def test_more_delay_is_cleaner():
    y = wave(1500, 0.2)
    errors = [mse(streamed(y, delay=delay)[300:], wave(1500)[300:]) for delay in (0, 16)]
    assert errors[1] < 0.6 * errors[0] < 0.3 * 0.2**2


def test_it_follows_a_change_of_level():
    levels, clean = np.repeat([0.02, 0.4, 0.05], 3500), np.sin(np.arange(10_500) / 25)
    y = clean + levels * normal(10_500).numpy()
    result = streamed(y, delay=64)
    for end in 3500, 7000, 10_500:
        part = slice(end - 1500, end)
        told = streamed(y[part], sigma=levels[end - 1], delay=64)
        assert decibels(mse(result[part], clean[part]), mse(told, clean[part])) < 1


def test_flat_stretches_and_a_fill_value_do_not_hide_the_noise():
    clean = np.sin(np.arange(4000) / 150).clip(min=0)
    y = (clean + 0.2 * normal(4000).numpy()) * (clean > 0)
    y[1000] = 1e37
    assert mse(streamed(y, delay=64)[2000:], clean[2000:]) < 0.2 * mse(y[2000:], clean[2000:])
    steps = np.repeat(normal(100).numpy(), np.random.default_rng(0).integers(10, 60, 100))
    close(streamed(steps, delay=64), steps)


def test_what_it_remembers_stays_the_same_size():
    stream, sizes = lg.Stream(delay=1000), []
    for seed in range(12):
        stream.push(wave(2048, 0.2, seed))
        sizes.append(len(pickle.dumps(stream)))
    assert max(sizes[6:]) < 1.2 * max(sizes[:4]) < 100_000


@pytest.mark.parametrize("model", ["general", lg.load("pwc-small")], ids=["name", "network"])
def test_a_pickled_stream_goes_on_where_it_was(model):
    y, stream = eventful(1500), lg.Stream(model=model)
    first = stream.push(y[:, :777])
    stream = pickle.loads(pickle.dumps(stream))
    result = np.concatenate([first, stream.push(y[:, 777:]), stream.flush()], 1)
    assert result == pytest.approx(streamed(y, model=model), abs=1e-4)


@pytest.mark.parametrize(
    "bad", [[[1.0], [np.inf]], [1.0, 2.0], np.ones((3, 5)), [["a"], ["b"]], 1j * np.ones((2, 1))]
)
def test_a_bad_push_leaves_the_stream_as_it_was(bad):
    y, stream = eventful(400), lg.Stream()
    first = stream.push(y[:, :200])
    with pytest.raises((ValueError, TypeError), match=r"infinite|shape \(2, N\)|real|complex"):
        stream.push(bad)
    close(np.concatenate([first, stream.push(y[:, 200:]), stream.flush()], 1), streamed(y), 1e-8)


def test_a_noise_that_is_told():
    clean, alone = wave(2500), 0.2 * filtered(4000, seed=1)
    y = clean + 0.2 * filtered(2500)
    for noise in alone, lg.estimate_noise(y):
        assert mse(streamed(y, noise=noise, delay=64), clean) < 0.3 * 0.2**2
    mean = 200 * (1.02 + np.sin(np.arange(3000) / 90))
    counts = np.random.default_rng(0).poisson(mean)
    result = streamed(counts, noise=lg.estimate_noise(counts, noise="counts"), delay=64)
    assert mse(result, mean) < 0.15 * mse(counts, mean)
    assert result.sum() == pytest.approx(counts.sum(), rel=0.005)
    close(streamed(y, sigma=0.1, strength=2), streamed(y, sigma=0.2))
    close(streamed(y, strength=0), y)


def test_the_kernel_agrees_with_torch(monkeypatch, kernel_calls):
    y, noise = eventful(900), [0.2 * filtered(999), 5 * normal(999).numpy()]
    fused = streamed(y, noise=noise, delay=40)
    assert kernel_calls
    kernel_calls.clear()
    monkeypatch.setenv("LGTORCH_KERNELS", "never")
    assert streamed(y, noise=noise, delay=40) == pytest.approx(fused, abs=2e-3)
    assert not kernel_calls


def test_tensors_come_back_as_they_came(device):
    y, stream = torch.tensor(wave(500, 0.2), dtype=torch.float32, device=device), lg.Stream()
    result = torch.cat([stream.push(y[:0]), stream.push(y.requires_grad_()), stream.flush()])
    assert (result.dtype, result.device, result.requires_grad) == (y.dtype, y.device, False)
    close(result, streamed(wave(500, 0.2)), 1e-4)


@pytest.mark.parametrize(("model", "rate"), [("ecg", 360), ("ecg", 250), ("ecg-ambulatory", 360)])
def test_other_models_approach_their_whole_result(model, rate):
    y = np.tile(np.exp(-(((np.arange(300) - 100) / 5) ** 2)), 6) + 0.1 * normal(1800).numpy()
    whole = lg.denoise(y, model=model, rate=rate)
    assert mse(streamed(y, model=model, rate=rate, delay=600), whole) < 0.2 * mse(y, whole)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delay": -1}, "delay"),
        ({"delay": 1.5}, "delay"),
        ({"sigma": -1}, "sigma"),
        ({"noise": "coloured"}, "estimate_noise"),
        ({"noise": 0.2}, "sigma=0.2"),
        ({"model": "image"}, "for images"),
    ],
)
def test_bad_options_are_refused_at_once(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lg.Stream(**options)


@pytest.fixture
def piped(monkeypatch, capsys):
    def run(text, options=""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        return status(f"denoise - {options}"), *capsys.readouterr()

    return run


def test_the_command_changes_only_the_chosen_cells(piped):
    y = wave(300, 0.2).round(4)
    rows = [f"12:{k:03}; {k + 0.1 * (k % 3)};{value}\r\n" for k, value in enumerate(y)]
    lines = ["# a logger\r\n", "clock;t;volts\r\n", *rows[:99], "# a note\r\n", *rows[99:]]
    code, out, _ = piped("".join(lines), "--delay 8 --column volts")
    kept, results = zip(*(line.rpartition(";")[::2] for line in out.splitlines(True)), strict=True)
    assert (code, list(kept)) == (0, [line.rpartition(";")[0] for line in lines])
    close([float(one) for one in results if one[0] not in "#v"], streamed(y, delay=8), 1e-6)


@pytest.mark.parametrize("bad", ["oops", "1 2", "inf"])
def test_a_bad_line_is_named_and_all_before_it_is_written(piped, bad):
    code, out, said = piped("1\n2\nnan\n4\n" + bad + "\n6\n")
    assert (code, [float(line) for line in out.split()]) == (1, [1, 2, 3, 4])
    assert "line 5" in said


@pytest.mark.parametrize(
    ("head", "row", "options"),
    [
        ("time,450,520\n", "{k},{k},{value}\n", ""),
        ("t;note;volts\ns;;V\n", "{k};;{value}\n", "--column volts"),
        ("0,,NA\n0,a note,NA\n", "{k},,{value}\n", ""),
        ("", '12:00\t{k}\t"{value}"\n', "--column 2"),
        ("", "{k};x;{comma}\n", ""),
    ],
)
def test_the_command_finds_the_numbers(piped, head, row, options):
    y = wave(200, 0.2).round(3)
    rows = [row.format(k=k, value=v, comma=str(v).replace(".", ",")) for k, v in enumerate(y)]
    code, out, _ = piped(head + "".join(rows), options)
    lines = out.splitlines(True)
    assert (code, len(lines)) == (0, 200 + head.count("\n"))
    assert lines[0] == (head or lines[0]).splitlines(True)[0] or "NA" in head
    cells = [re.split("[;\t]" if "," not in row else ",", line)[-1] for line in lines[-100:]]
    assert mse(np.array([float(one.replace(",", ".")) for one in cells]), wave(200)[100:]) < 0.02


def test_input_without_numbers_is_an_error(piped):
    assert piped("a:1\nb:2\n")[:2] == (1, "a:1\nb:2\n")


def test_options_for_files_are_refused(piped):
    for options in "--hum 50", "-o out.csv", "--noise counts":
        code, out, said = piped("1\n", options)
        assert (code, out, said.count("\n")) == (1, "", 1)
    assert status("denoise a.csv") == 2


def test_a_line_comes_out_while_the_input_is_still_open(monkeypatch):
    monkeypatch.setenv("LGTORCH_KERNELS", "never")
    command = [sys.executable, "-m", "lgtorch", "denoise", "-", "--delay", "2", "--sigma", "0"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as run:
        run.stdin.write(b"7\n8\n9\n")
        assert run.stdout.readline() == b"7\n"
        run.stdin.close()
        assert run.stdout.read() == b"8\n9\n"
