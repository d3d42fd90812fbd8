"""Every format: written and read back it is equal, and damaged it gives a clear error."""

import contextlib
import gzip
import importlib.util
import shutil

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from lgtorch import formats
from lgtorch.formats.text import cells

from .helpers import signals_of, status, wave, written
from .samples import FORMATS, RATE, physionet


def sample(tmp_path, name, seed):
    length = 8 * int(np.random.default_rng(seed).integers(100, 200))
    y = np.hanning(length) * 0.3 * np.stack([wave(length, 0.01, seed), -wave(length, 0.01)[::-1]])
    FORMATS[name][0](tmp_path / name, y)
    return tmp_path / name, y


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", FORMATS)
def test_there_and_back(tmp_path, name, seed):
    (path, y), (_, tolerance, has_rate) = sample(tmp_path, name, seed), FORMATS[name]
    recording, before = formats.read(path), path.read_bytes()
    np.testing.assert_allclose(signals_of(recording), y, rtol=0, atol=tolerance)
    notes = written(recording, lambda y: y[::-1] / 2, tmp_path / f"new-{name}")
    again = formats.read(tmp_path / f"new-{name}")
    np.testing.assert_allclose(signals_of(again), y[::-1] / 2, rtol=0, atol=tolerance)
    assert (again.kind, again.names) == (recording.kind, recording.names)
    assert again.parts[0].rate == (RATE if has_rate else None)
    assert any("lossy" in note for note in notes) == (tolerance > 0.1)
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", FORMATS)
def test_cut_short_it_is_refused_and_corrupted_it_never_crashes(tmp_path, name):
    path, rng = sample(tmp_path, name, 0)[0], np.random.default_rng(0)
    victim = path.with_suffix(".dat") if name == "a.hea" else path
    data = victim.read_bytes()
    for share in (0.01, *rng.uniform(0.3, 0.9, 4)):
        victim.write_bytes(data[: int(share * len(data))])
        with pytest.raises(ValueError, match=r"cannot read it as|cut short|damaged"):
            signals_of(formats.read(path))
    victim.write_bytes(data)
    data = path.read_bytes()
    for _ in range(25):
        changed = np.frombuffer(data, np.uint8).copy()
        changed[rng.integers(min(len(data), rng.choice([100, 900, 99999])), size=2)] = rng.integers(
            256
        )
        path.write_bytes(changed.tobytes())
        with contextlib.suppress(ValueError):
            assert formats.read(path).names


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("y", (1 << 34,), "f4", chunks=(1000,))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    physionet(header := tmp_path / "a.hea", np.zeros((2, 777)))
    header.write_text(header.read_text().replace("777", "9999999999"))
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0\n" * 2_000_000))
    savemat(tmp_path / "a.mat", {"y": np.zeros(999_999)}, do_compression=True)
    monkeypatch.setattr(cells, "MOST_BYTES", 1 << 20)
    monkeypatch.setattr("lgtorch.formats.mat.MOST_BYTES", 1 << 20)
    for name in ("a.h5", "a.xlsx", "a.hea", "a.csv.gz", "a.mat"):
        with pytest.raises(ValueError, match=r"the limit for .* is"):
            formats.read(tmp_path / name)


def test_a_file_leads_to_no_other(tmp_path):
    other, y = sample(tmp_path, "a.h5", 0)
    (tmp_path / "raw").write_bytes(bytes(80_000))
    layout = h5py.VirtualLayout((2, 9999), float)
    layout[:, : y.shape[1]] = h5py.VirtualSource(other, "run/y", y.shape)
    with h5py.File(tmp_path / "links.h5", "w") as file:
        file["own"], file["link"] = y[0, :50], h5py.ExternalLink(other, "run/y")
        file["soft"] = h5py.SoftLink("/link")
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("stored", (9999,), float, external=str(tmp_path / "raw"))
    recording = formats.read(tmp_path / "links.h5")
    assert recording.names == ["own"]
    assert recording.notes[-1].endswith("other files: link, stored, virtual")

    header = sample(tmp_path, "a.hea", 0)[0]
    (inner := tmp_path / "inner").mkdir()
    (inner / "a.hea").write_text(header.read_text().replace("a.dat", "../a.dat"))
    with pytest.raises(ValueError, match="not a file beside it"):
        formats.read(inner / "a.hea")


def test_without_the_extra_the_message_has_the_command(tmp_path, monkeypatch):
    path = sample(tmp_path, "a.edf", 0)[0]
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match="pip install edfio"):
        formats.read(path)


def test_a_folder_job_says_what_it_passed_over(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "in").mkdir()
    for name in ("a.npy", "a.hea"):
        sample(folder, name, 0)
    for name in ("README.txt", "notes.txt", "plan.xlsx", "report.pdf"):
        (folder / name).write_text("Recorded on day 3,\nby the window.\n")
    assert status("denoise in -o out --sigma 0.01") == 0
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["a.dat", "a.hea", "a.npy"]
    said = capsys.readouterr().err
    assert all(name in said for name in ("README.txt", "notes.txt", "plan.xlsx", "report.pdf"))
    shutil.copy(folder / "plan.xlsx", folder / "b.npy")
    assert status("denoise in -o out --sigma 0.01") == 1
