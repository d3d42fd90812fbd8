"""In every format, all but the denoised values stays, and a failed write costs nothing."""

from pathlib import Path

import numpy as np
import pytest

from lgtorch import formats
from lgtorch.formats import archive

from .helpers import status
from .whole_files import WHOLE

WITHIN_ONE = "csv mat parquet xlsx hea wav aiff flac ogg mp3 edf bdf"  # and else in whole numbers


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("out").mkdir()


def made(name, seed=0):
    WHOLE[name][0](Path(name), np.random.default_rng([seed, *name.encode()]))
    if name.startswith("images"):
        return f"denoise {name} --image --sigma 9"
    return f"denoise {name} --sigma {0.05 if name.split('.')[1] in WITHIN_ONE.split() else 9}"


def everything():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", WHOLE)
def test_all_but_the_denoised_values_is_as_it_was(capsys, name, seed):
    command, read = made(name, seed), WHOLE[name][1]
    values, rest = read(Path(name))
    assert status(f"{command} -o out/ --sigma 0") == 0
    same, kept = read(Path("out", name))
    np.testing.assert_array_equal(same, values)
    np.testing.assert_equal(kept, rest)
    assert status(f"{command} -o {name} --overwrite") == 0
    new, kept = read(Path(name))
    np.testing.assert_equal(kept, rest)
    change = np.asarray(new, float) - np.asarray(values)
    assert 0 < np.nanstd(change) < np.nanstd(np.asarray(values, float))
    assert "not kept" not in capsys.readouterr().out


@pytest.mark.parametrize("name", WHOLE)
def test_when_writing_fails_at_any_byte_the_input_and_an_earlier_output_survive(capsys, name):
    resource = pytest.importorskip("resource")
    command, rng = made(name), np.random.default_rng(0)
    assert status(f"{command} -o out/") == 0
    before, limits = everything(), resource.getrlimit(resource.RLIMIT_FSIZE)
    needed = max(path.stat().st_size for path in Path("out").iterdir())
    targets = ["out/", f"{name} --overwrite"] * 2
    for room, target in zip([0, needed - 1, *rng.integers(needed, size=2)], targets, strict=True):
        capsys.readouterr()
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(room), limits[1]))
        try:
            result = status(f"{command} -o {target}")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        (line,) = (one for one in capsys.readouterr().err.splitlines() if one and "%|" not in one)
        assert (result, "cannot write" in line) == (1, True), line
        assert everything() == before


@pytest.mark.parametrize("name", ["a.csv", "a.npy", "a.wav", "a.flac", "a.ogg", "a.edf", "a.h5"])
def test_a_writer_that_fails_in_silence_is_found_out(monkeypatch, capsys, name):
    def cut_short(recording, results, output, write=formats.write):
        notes = write(recording, results, output)
        output.path.write_bytes(output.path.read_bytes()[:-100])
        return notes

    command, before = made(name), everything()
    monkeypatch.setattr(formats, "write", cut_short)
    assert status(f"{command} -o {name} --overwrite") == 1
    assert "does not read back" in capsys.readouterr().err
    assert everything() == before


def test_what_a_writer_drops_in_silence_is_named_and_never_overwritten(monkeypatch, capsys):
    def forgetful(source, members, output):
        archive.write_archive(None, members, output)

    command, before = made("a.npz"), Path("a.npz").read_bytes()
    monkeypatch.setattr("lgtorch.formats.npy.write_archive", forgetful)
    assert status(f"{command} -o b.npz") == 0
    assert "not kept in b.npz: note.npy" in capsys.readouterr().out
    assert status(f"{command} -o a.npz --overwrite") == 1
    assert "would lose note.npy" in capsys.readouterr().err
    assert Path("a.npz").read_bytes() == before


def test_a_file_that_grows_meanwhile_is_not_overwritten(monkeypatch):
    def logging_on(recording, results, output, write=formats.write):
        with recording.path.open("a") as file:
            file.write("1,2,new\n")
        return write(recording, results, output)

    monkeypatch.setattr(formats, "write", logging_on)
    assert status(f"{made('a.csv')} -o a.csv --overwrite") == 1
    assert Path("a.csv").read_text("utf-8").endswith("new\n")
