"""Nothing but the signals changes, and what cannot be kept is named."""

import struct
import zipfile

import edfio
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import soundfile
import wfdb
from openpyxl.chart import LineChart, Reference
from scipy.io import loadmat, savemat

from lgtorch import formats

from .helpers import close, signals_of, status, wave, written

Y = 0.3 * wave(400, 0.1)


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def halved(source, target, **options):
    recording = formats.read(source, formats.Options(**options))
    return recording, written(recording, lambda y: y / 2, recording.path.with_name(target))


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(kind, name, shape, *data):
    head = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<2i", *shape))
    return element(14, head + element(1, name) + b"".join(data))


def test_mat_objects_and_whole_doubles_as_matlab_stores_them(tmp_path):
    whole = matrix(6, b"", (1, 1), element(2, bytes([250])))
    ids = matrix(13, b"", (1, 1), element(6, bytes(4)))
    words = b"".join(element(1, word) for word in (b"when", b"MCOS", b"datetime"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + words + ids)
    ecg = matrix(6, b"", (400, 1), element(3, (Y * 999).astype("<i2").tobytes()))
    fields = struct.pack("<HHi", 5, 4, 4), element(1, b"ecg\0fs\0\0")
    body = matrix(2, b"rec", (1, 1), *fields, ecg, whole) + opaque
    insides = matrix(9, b"", (1, 999), element(2, bytes(999)))
    header = b"MATLAB 5.0".ljust(116) + struct.pack("<Q", 128 + len(body)) + b"\0\1IM"
    (tmp_path / "a.mat").write_bytes(header + body + insides)

    recording, _ = halved("a.mat", "b.mat")
    assert (recording.names, recording.parts[0].rate) == (["rec.ecg"], 250)
    data = (tmp_path / "b.mat").read_bytes()
    assert data.endswith(whole + opaque + insides)
    assert data[struct.unpack("<Q", data[116:124])[0] :] == insides
    rec = loadmat("b.mat", mat_dtype=True, variable_names=["rec"])["rec"][0, 0]
    close(rec["ecg"][:, 0], (Y * 999).astype(int) / 2)
    assert rec["fs"].dtype == float


def test_mat_cells_and_a_field_by_name():
    trials = np.array([Y, Y[:300]], object)
    savemat("a.mat", {"trials": trials, "rec": {"ecg": Y[:99], "name": "x"}, "events": [3.0, 9]})
    assert halved("a.mat", "b.mat")[0].names == ["trials{1}", "trials{2}"]
    halved("b.mat", "c.mat", columns=["rec.ecg"])
    result = loadmat("c.mat", simplify_cells=True)
    close(np.r_[*result["trials"], result["rec"]["ecg"]], np.r_[Y, Y[:300], Y[:99]] / 2)
    assert (result["rec"]["name"], result["events"].tolist()) == ("x", [3, 9])


def test_hdf5_keeps_types_attributes_and_other_fields():
    table = np.rec.fromarrays([np.arange(400) / 50, Y], names="time,volts")
    with h5py.File("a.h5", "w") as file:
        file["table"], file["raw"] = table, (Y * 999).astype("i2")
        file["raw"].attrs["unit"] = "uV"
    assert "rounded" in halved("a.h5", "b.h5")[1][0]
    with h5py.File("b.h5") as file:
        close(np.c_[file["table"]["time"], file["table"]["volts"]], np.c_[table.time, Y / 2])
        assert (file["raw"].dtype, file["raw"].attrs["unit"]) == ("i2", "uV")
        close(file["raw"][()], Y * 999 / 2, 0.01)


@pytest.mark.parametrize("form", ["WAV", "WAVEX", "RF64", "AIFF"])
def test_sound_keeps_every_byte_but_its_samples(tmp_path, form):
    with soundfile.SoundFile("a.snd", "w", 8000, 6, "PCM_24", format=form) as file:
        file.title = "dawn"
        file.write(np.tile(Y[:, None], 6))
    data = (path := tmp_path / "a.snd").read_bytes() + b"cue \0\0\0\0"
    path.write_bytes(data)
    halved(path, "b.snd")
    new = (tmp_path / "b.snd").read_bytes()
    assert (new[: -8 - 18 * 400], new[-8:]) == (data[: -8 - 18 * 400], data[-8:])
    close(soundfile.read("b.snd")[0][:, 5], Y / 2, 1e-6)


def test_a_wav_file_past_4_gib_is_read_to_its_end(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", Y, 8000, "PCM_16")
    with path.open("r+b") as file:  # a sparse file, whose stated size has wrapped around
        file.seek((1 << 32) - 2, 2)
        file.write(struct.pack("<h", 1 << 14))
    signals, length = formats.read(path).parts[0].signals, 400 + (1 << 31)
    assert signals.shape == (1, length)
    assert signals[0:1, length - 1 : length] == 0.5


@pytest.mark.parametrize("kind", ["flac", "ogg", "mp3"])
def test_tags(kind):
    with soundfile.SoundFile(f"a.{kind}", "w", 8000, 1) as file:
        file.title, file.artist = "dawn", "a blackbird"
        file.write(np.tile(Y, 9))
    assert halved(f"a.{kind}", f"b.{kind}")[0].losses == []
    with soundfile.SoundFile(f"b.{kind}") as file:
        assert (file.title, file.artist, file.frames) == ("dawn", "a blackbird", 3600)


def test_edf_with_two_rates_a_trigger_and_annotations(capsys):
    signals = [
        edfio.EdfSignal(values, len(values) / 2, label=label)
        for label, values in (("ecg", Y), ("breath", Y[::4]), ("Status", np.arange(400.0) % 3))
    ]
    notes = (edfio.EdfAnnotation(0.5, 1.0, "lights off"),)
    edfio.Edf(signals, annotations=notes).write("a.edf")
    assert status("denoise a.edf -o b.edf --hum") == 0
    assert "too slow to look for hum" in capsys.readouterr().out
    result = edfio.read_edf("b.edf")
    assert result.annotations == notes
    assert np.array_equal(result.signals[2].digital, signals[2].digital)
    for signal, step in zip(result.signals, (1, 4), strict=False):
        assert np.std(signal.data - 0.3 * wave(400)[::step]) < 0.022


def test_wfdb_keeps_its_format_and_comments_and_replaces_no_other_file(tmp_path):
    form = {"fmt": ["212"], "adc_gain": [200.0], "baseline": [1024], "comments": ["69 M"]}
    wfdb.wrsamp("a", 360, ["mV"], ["MLII"], Y[:, None], **form)
    halved("a.hea", "b.hea")
    record = wfdb.rdrecord("b")
    assert (record.fmt, record.comments, record.units) == (["212"], ["69 M"], ["mV"])
    close(record.p_signal[:, 0], Y / 2, 0.02)
    (tmp_path / "c.dat").write_text("precious")
    with pytest.raises(ValueError, match=r"would replace c\.dat"):
        halved("a.hea", "c.hea")
    assert status("denoise a.hea -o a.dat") == status("denoise a.dat -o c.txt") == 1


def test_parquet_keeps_its_index_and_other_columns():
    table = pd.DataFrame(
        {
            "site": pd.Categorical(["n", "s"] * 200),
            "level": pd.array((Y * 999).astype(int), "Int64"),
        },
        index=pd.Index(np.arange(400) // 2, name="day"),
    )
    table.to_parquet("a.parquet")
    assert halved("a.parquet", "b.parquet")[0].names == ["level of n", "level of s"]
    wanted = table.assign(level=table.level.astype(float) / 2)
    pd.testing.assert_frame_equal(pd.read_parquet("b.parquet"), wanted)


def test_a_workbook_keeps_text_as_text_keeps_its_chart_and_names_what_it_loses(tmp_path, capsys):
    book = openpyxl.Workbook()
    sheet = book.active
    for row in [
        ["time", "volts", "twice", "note"],
        *([k, v, f"=2*B{k + 2}"] for k, v in enumerate(Y)),
    ]:
        sheet.append(row)
    sheet["D2"], sheet["B2"].number_format = "=1+1", "0.00"
    sheet["D2"].data_type = "s"
    (chart := LineChart()).add_data(Reference(sheet, 2, 2, 2, 400))
    sheet.add_chart(chart)
    book.create_sheet("about")["A1"] = "by the window"
    book.save("a.xlsx")
    halved("a.xlsx", "b.xlsx")
    close(signals_of(formats.read("b.xlsx")), Y[None] / 2)
    sheet = (result := openpyxl.load_workbook("b.xlsx")).active
    assert (sheet["D2"].data_type, sheet["C3"].value) == ("s", "=2*B3")
    assert (sheet["B2"].number_format, result["about"]["A1"].value) == ("0.00", "by the window")
    charts = [zipfile.ZipFile(f"{one}.xlsx").read("xl/charts/chart1.xml") for one in "ab"]
    assert charts[0] == charts[1]
    before = (tmp_path / "a.xlsx").read_bytes()
    assert status("denoise a.xlsx -o a.xlsx --overwrite") == 1
    assert "would lose the stored results of formulas" in capsys.readouterr().err
    assert (tmp_path / "a.xlsx").read_bytes() == before
