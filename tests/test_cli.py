import csv
import os
from pathlib import Path

import numpy as np
import pytest

import lgtorch as lg
from lgtorch import formats
from lgtorch.cli import denoise

from .helpers import close, mse, status, wave


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (f"{t / 10},{'' if t == 50 else round(v, 4)},x\n" for t, v in enumerate(wave(900, 0.2)))
    Path("in.csv").write_text("time,$\\bad{$ volts,note\n" + "".join(rows))


def test_with_no_options(capsys):
    assert status("denoise in.csv -o out.csv --plot out.png") == 0
    said = capsys.readouterr()
    assert all(
        part in said.out
        for part in ("sigma 0.", "(estimated)", "filled 1", "left alone: time, note")
    )
    assert "warning" not in said.err
    before, after = (
        list(csv.reader(Path(name).read_text().splitlines())) for name in ("in.csv", "out.csv")
    )
    assert [row[::2] for row in before] == [row[::2] for row in after]
    assert mse(np.array([float(row[1]) for row in after[1:]]), wave(900)) < 0.004
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_an_npy_output_holds_the_signal_alone():
    np.savetxt("one.csv", wave(500, 0.1))
    assert status("denoise one.csv -o out.npy --model ecg --sigma 0.1 --device cpu") == 0
    close(np.load("out.npy"), lg.denoise(wave(500, 0.1), 0.1, "ecg"), 1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv -o out.csv", "No such file"),
        ("in.csv -o in.csv", "add --overwrite"),
        ("in.csv -o ./link.csv", "add --overwrite"),
        ("in.csv -o absent/out.csv", "no folder"),
        ("in.csv -o out.csv --plot absent/out.png", "no folder"),
        ("in.csv -o out.xlsx", "end its name as"),
        ("in.csv -o out.wav", "only a sound input"),
        ("in.csv -o out.csv --sigma -1", "--sigma"),
        ("in.csv -o out.csv --sigma nan", "--sigma"),
        ("in.csv -o out.csv --model in.csv", "not a model file"),
        ("in.csv -o out.csv --model best", "one of camera, camera-colour, ecg"),
        ("in.csv -o out.csv --column note", "real numbers"),
        ("in.csv -o out.csv --device abacus", "abacus"),
        ("in.csv -o out.csv --save-model m", "needs --adapt"),
        ("in.csv -o out.csv --colour", "unrecognized"),
    ],
)
def test_a_mistake_gets_one_line_and_loses_nothing(capsys, arguments, message):
    os.link("in.csv", "link.csv")
    before = Path("in.csv").read_bytes()
    assert status(f"denoise {arguments}") in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert sorted(os.listdir()) == ["in.csv", "link.csv"]
    assert Path("in.csv").read_bytes() == before


def test_overwrite():
    assert (
        status("denoise in.csv -o out.csv") == status("denoise in.csv -o in.csv --overwrite") == 0
    )
    assert Path("in.csv").read_bytes() == Path("out.csv").read_bytes()


def test_ctrl_c_while_writing_keeps_the_old_output(monkeypatch):
    def interrupted(recording, results, output):
        output.path.write_text("half")
        raise KeyboardInterrupt

    Path("out.csv").write_text("old")
    monkeypatch.setattr(formats, "write", interrupted)
    assert status("denoise in.csv -o out.csv") == 130
    assert sorted(os.listdir()) == ["in.csv", "out.csv"]
    assert Path("out.csv").read_text() == "old"


def test_one_bad_file_does_not_stop_a_folder(capsys):
    Path("a.npy").write_text("damaged")
    np.save("z.npy", wave(100, 0.1))
    assert status("denoise . -o clean") == 1
    assert sorted(os.listdir("clean")) == ["in.csv", "z.npy"]
    assert "a.npy: it is no NPY" in capsys.readouterr().err


def test_adapting_saves_the_model_that_it_used(monkeypatch):
    monkeypatch.setattr(denoise, "STEPS", 6)
    assert (
        status("denoise in.csv -o a.npy --model pwc-small --adapt --save-model m.safetensors") == 0
    )
    assert status("denoise in.csv -o b.npy --model m.safetensors") == 0
    close(np.load("a.npy"), np.load("b.npy"), 1e-6)


def test_a_long_signal_is_drawn_with_few_points():
    y = wave(1_000_000, 1)
    figure = lg.plots.denoising(y, y / 2)
    assert sum(len(line.get_xdata()) for axes in figure.axes for line in axes.lines) < 5000
    (band, _) = figure.axes[0].collections
    assert band.get_paths()[0].vertices[:, 1].max() == y.max()
