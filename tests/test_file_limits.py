"""What a small file claims costs no memory, and libraries do not speak to the user."""

import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile

from lgtorch import formats

from .helpers import status, wave
from .samples import excel


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_cells_that_are_only_merged_or_formatted_cost_nothing():
    excel("plain.xlsx", np.stack([wave(99, 0.1), wave(99, 0.1, 1)]))
    end = b'<row r="99999"><c r="XFD99999"/></row></sheetData>'
    end += b'<mergeCells><mergeCell ref="E1:XFD1048576"/></mergeCells>'
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("a.xlsx", "w") as vast:
        for name in plain.namelist():
            vast.writestr(name, plain.read(name).replace(b"</sheetData>", end))
    assert formats.read("a.xlsx").parts[0].signals.shape == (2, 99)


def test_a_vast_dataset_is_refused_unless_another_is_asked_for():
    with h5py.File("a.h5", "w") as file:
        file["ecg"] = wave(99, 0.1)
        file.create_dataset("video", (10**9,), "u1", chunks=(99,))[0] = 1
    with pytest.raises(ValueError, match="the limit for HDF5"):
        formats.read("a.h5")
    assert formats.read("a.h5", formats.Options(["ecg"])).names == ["ecg"]


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_a_line_of_too_many_cells_is_refused(separator):
    Path("a.txt").write_text(f"0.5{separator}" * 200_000)
    with pytest.raises(ValueError, match="more cells than the limit"):
        formats.read("a.txt")


def test_a_damaged_mp3_gets_one_line_and_none_from_its_decoder(capfd):
    soundfile.write(path := Path("a.mp3"), wave(9000, 0.1) / 4, 8000)
    path.write_bytes(path.read_bytes()[:-2000])
    assert status("denoise a.mp3 -o b.mp3") == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert "cut short" in line


def test_an_unexpected_error_gets_one_line(monkeypatch, capsys):
    np.save("a.npy", wave(99))
    monkeypatch.setattr(formats, "write", lambda *_: {}["key"])
    assert status("denoise a.npy -o b.npy") == 1
    assert "unexpected KeyError" in capsys.readouterr().err
