"""Files of each format, written by that format's own library. Each takes two signals within ±1."""

import gzip

import edfio
import h5py
import numpy as np
import openpyxl
import pandas as pd
import soundfile
import wfdb
from scipy.io import savemat

RATE = 8000


def sound(path, y):
    soundfile.write(path, y.T, RATE)


def text(path, y):
    with gzip.open(path, "wt") as file:
        np.savetxt(file, y.T, delimiter=",", header="a,b", comments="")


def mat(path, y):
    savemat(path, {"rec": {"y": y.T, "fs": float(RATE)}}, do_compression=y.shape[1] % 16 == 0)


def hdf5(path, y):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/y", data=y, compression="gzip").attrs["fs"] = RATE


def mat_73(path, y):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value, kind in ("rec/y", y, "double"), ("rec/fs", [[RATE]], "double"):
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_(kind)
        file.create_dataset("note", data=np.arange(9999, dtype="u2")[:, None])
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def edf(path, y):
    file, signal = (
        (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    )
    signals = [signal(row, RATE, label=f"s{k}", physical_range=(-1, 1)) for k, row in enumerate(y)]
    file(signals, data_record_duration=8 / RATE).write(path)


def physionet(path, y):
    form = {"fmt": ["16"] * 2, "adc_gain": [30000.0] * 2, "baseline": [7] * 2}
    wfdb.wrsamp(path.stem, RATE, ["mV"] * 2, ["I", "II"], y.T, write_dir=str(path.parent), **form)


def parquet(path, y):
    times = pd.date_range("2024-01-01", periods=y.shape[1], freq="125us")
    pd.DataFrame({"when": times, "a": y[0], "b": y[1]}).to_parquet(path)


def excel(path, y):
    book = openpyxl.Workbook()
    for row in [["time (s)", "a", "b"], *np.c_[np.arange(y.shape[1]) / RATE, y.T].tolist()]:
        book.active.append(row)
    book.save(path)


# A file's name; how to write it; how far its values may be off; whether it has a rate.
FORMATS = {
    "a.npy": (np.save, 0, False),
    "a.npz": (lambda path, y: np.savez(path, y=y, fs=RATE), 0, True),
    "a.csv.gz": (text, 1e-7, False),
    "v4.mat": (lambda path, y: savemat(path, {"fs": RATE * 1.0, "y": y}, format="4"), 0, True),
    "v5.mat": (mat, 0, True),
    "v73.mat": (mat_73, 0, True),
    "a.h5": (hdf5, 0, True),
    **{f"a.{kind}": (sound, 1e-4, True) for kind in ("wav", "aiff", "flac")},
    **{f"a.{kind}": (sound, 0.15, True) for kind in ("ogg", "mp3")},
    **{f"a.{kind}": (edf, 1e-4, True) for kind in ("edf", "bdf")},
    "a.hea": (physionet, 1e-4, True),
    "a.parquet": (parquet, 0, True),
    "a.xlsx": (excel, 1e-12, True),
}
