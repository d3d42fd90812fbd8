"""NPY, NPZ, MAT and WAV files."""

import numpy as np
import pytest
import soundfile
from scipy.io import loadmat, savemat, wavfile

import lgtorch as lg
from lgtorch import formats
from lgtorch.cli import run
from lgtorch.denoising import pieces
from lgtorch.files import signals as files

from .helpers import close, signals_of, wave

Y = 0.2 * np.stack([wave(300, 0.2, seed) for seed in range(2)])


def denoise(source, target, *options):
    assert run(["denoise", str(source), "-o", str(target), "--model", "pwc-small", *options]) == 0
    return target


def wanted(y):
    return lg.denoise(y, model="pwc-small")


@pytest.mark.parametrize(
    ("array", "axis"),
    [
        (Y[0], 0),
        (Y, 1),
        (Y.T, 0),
        (Y[:1].T, 0),
        (Y[None].astype(">f4"), 2),
        ((Y * 999).astype(np.int16), 1),
    ],
)
def test_npy_keeps_its_shape(tmp_path, array, axis):
    np.save(tmp_path / "in.npy", array)
    result = np.load(denoise(tmp_path / "in.npy", tmp_path / "out.npy"))
    close(np.moveaxis(result, axis, -1), wanted(np.moveaxis(array, axis, -1)), 1e-5)


@pytest.mark.parametrize(
    ("suffix", "save", "load"),
    [
        (".npz", lambda path, v: np.savez(path, **v), np.load),
        (".mat", savemat, lambda p: loadmat(p, squeeze_me=True)),
    ],
)
def test_other_variables_stay(tmp_path, suffix, save, load):
    variables = {"time": np.arange(300) / 7, "rate": 7.0, "note": "hello", "y": Y.T}
    save(tmp_path / f"in{suffix}", variables)
    result = load(denoise(tmp_path / f"in{suffix}", tmp_path / f"out{suffix}"))
    close(result["y"].T, wanted(Y), 1e-5)
    assert all(np.array_equal(result[name], variables[name]) for name in ("time", "rate", "note"))


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT"])
def test_wav_keeps_its_rate_format_and_other_channels(tmp_path, subtype):
    soundfile.write(source := tmp_path / "in.WAV", Y.T, 11025, subtype)
    target = denoise(source, tmp_path / "out.wav", "--column", "1")
    assert (soundfile.info(target).subtype, soundfile.info(target).samplerate) == (subtype, 11025)
    error = soundfile.read(target)[0][:, 1] - wanted(soundfile.read(source)[0][:, 1])
    assert np.abs(error).max() < {"PCM_U8": 2**-8, "PCM_16": 2**-16}.get(subtype, 0) + 1e-6
    if subtype != "FLOAT":  # SciPy warns of a float file's PEAK chunk
        assert np.array_equal(wavfile.read(target)[1][:, 0], wavfile.read(source)[1][:, 0])


@pytest.mark.parametrize("suffix", [".npy", ".wav"])
def test_streaming_gives_the_same_result(tmp_path, monkeypatch, suffix):
    y = 0.2 * np.stack([wave(4000, 0.2, seed) for seed in range(2)], 1)
    source = tmp_path / f"in{suffix}"
    np.save(source, y) if suffix == ".npy" else soundfile.write(source, y, 8000, "DOUBLE")
    whole = wanted(y.T)
    monkeypatch.setattr(files, "MOST_IN_MEMORY", 0)
    monkeypatch.setattr(pieces, "PIECE", 1)
    close(signals_of(formats.read(denoise(source, tmp_path / f"out{suffix}"))), whole, 1e-4)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".npz", ".mat"])
def test_converting(tmp_path, suffix):
    np.save(tmp_path / "in.npy", Y)
    close(
        signals_of(formats.read(denoise(tmp_path / "in.npy", tmp_path / f"out{suffix}"))),
        wanted(Y),
        1e-5,
    )


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array(["a", "b"]), "of dtype"),
        (np.zeros((3, 0)), "at least one"),
        (np.array([{}, {}]), "Python objects"),
    ],
)
def test_arrays_that_are_not_signals(tmp_path, array, message):
    np.save(tmp_path / "in.npy", array)
    with pytest.raises(ValueError, match=message):
        formats.read(tmp_path / "in.npy")
