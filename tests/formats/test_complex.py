"""Complex signals are read and written back as complex."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from lgtorch import formats

from ..helpers import wave

Y = wave(100, 0.1)
Z = Y + 1j * wave(100, 0.1, 1)


def save(name, **arrays):
    if name == "a.npz":
        np.savez(name, **arrays)
    elif name in ("v4.mat", "v5.mat"):
        savemat(name, arrays, format=name[1])
    else:
        with h5py.File(name, "w", userblock_size=512) as file:
            for key, values in arrays.items():
                if name == "v73.mat" and np.iscomplexobj(values):
                    values = np.rec.fromarrays([values.real.T, values.imag.T], names="real,imag")
                file[key] = values
                file[key].attrs["MATLAB_class"] = b"double"
        with open(name, "r+b") as file:
            file.write(b"MATLAB 7.3" if name == "v73.mat" else b"")


def load(name, key):
    if name.endswith((".npz", "4.mat", "5.mat")):
        return (dict(np.load(name)) if name.endswith("npz") else loadmat(name))[key].squeeze()
    with h5py.File(name) as file:
        values = file[key][()]
    return (values["real"] + 1j * values["imag"]).T if values.dtype.names else values


@pytest.mark.parametrize("dtype", ["c8", "c16"])
@pytest.mark.parametrize("name", ["a.npz", "v4.mat", "v5.mat", "v73.mat", "a.h5"])
def test_beside_real_signals(name, dtype):
    z = np.stack([Z, -Z], 1).astype(dtype)
    save(name, z=z, y=Y[:60], few=np.array([1j, 2]))
    recording = formats.read(name)
    assert recording.names == ["y", "z[0]", "z[1]"]
    with formats.Output(Path(f"new_{name}")) as output:
        formats.write(recording, [part.signals / 2 for part in recording.parts], output)
        found = formats.output.Inventory(recording.contents(output.path)).digests()
        assert output.expected.digests().items() <= found.items()
    for key, wanted in {"z": z / 2, "y": Y[:60] / 2, "few": np.array([1j, 2])}.items():
        np.testing.assert_array_equal(load(f"new_{name}", key), wanted, strict=True)


def test_its_axis_and_its_settings_are_no_signals():
    save("a.npz", t=np.arange(100) / 50, fid=Z, gains=np.array([3.0, 1, 2]))
    (part,) = formats.read("a.npz").parts
    assert (part.names, part.rate) == (["fid"], 50)


def test_a_complex_matrix_does_not_shift_the_numbers_of_other_variables():
    save("a.npz", z=np.stack([Z, Z]), y=Y)
    assert formats.read("a.npz", formats.Options(["1"])).names == ["y"]


def test_text_holds_only_the_real_ones():
    save("a.npz", z=Z, y=Y)
    recording = formats.for_target(formats.read("a.npz"), Path("a.csv"))
    assert recording.names == ["y"]
    assert "complex: z" in recording.warnings[0]
    np.save("a.npy", Z)
    with pytest.raises(ValueError, match="text holds no complex signals"):
        formats.for_target(formats.read("a.npy"), Path("a.csv"))
