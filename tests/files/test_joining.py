"""Which frames ``--joint`` joins."""

import numpy as np
import pytest
import tifffile

import lgtorch as lg
from lgtorch.files import frames
from lgtorch.files.sequences import find_sequences

from ..helpers import close, normal, scene, status

FILM = (scene(24, 32) + 0.1 * normal(4, 24, 32).numpy()).astype("f4")
JOINT = "--joint --sigma 0.1"


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_numbered_files_are_one_stack_in_the_order_of_their_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "MOST_IN_MEMORY", 10)
    (tmp_path / "in").mkdir()
    names = [f"t{number}.tif" for number in range(8, 12)]
    for name, frame in zip(names, FILM, strict=True):
        tifffile.imwrite(f"in/{name}", frame)
    assert status(f"denoise in -o out/ {JOINT}") == 0
    result = np.stack([tifffile.imread(f"out/{name}") for name in names])
    close(result, lg.denoise_image(FILM, 0.1, joint=True), 1e-4)
    assert {path.name for path in (tmp_path / "out").iterdir()} == set(names)


def test_channels_and_other_sizes_are_kept_apart(tmp_path):
    for time, channel in np.ndindex(3, 2):
        tifffile.imwrite(f"t{time}_c{channel}.tif", FILM[0])
    tifffile.imwrite("t3_c0.tif", FILM[0, :9])
    found = set(find_sequences(tmp_path.iterdir()).values())
    stems = sorted([path.stem for path in one.paths] for one in found)
    assert stems == [["t0_c0", "t1_c0", "t2_c0"], ["t0_c1", "t1_c1", "t2_c1"]]


@pytest.mark.parametrize(("options", "letter"), [("", "T"), ("--axis 1", "Z")])
def test_the_axis_is_that_of_like_frames_unless_one_is_named(capsys, options, letter):
    planes = np.stack([FILM, FILM[:, ::-1, ::-1]], 1)
    tifffile.imwrite("in.tif", planes, imagej=True, metadata={"axes": "TZYX"})
    assert status(f"denoise in.tif -o out.tif {JOINT} {options}") == 0
    assert f"jointly along {letter}" in capsys.readouterr().out


def test_an_array_is_joined_along_the_axis_that_is_named():
    np.save("in.npy", planes := np.stack([FILM, FILM[::-1]]))
    assert status(f"denoise in.npy -o out.npy --image {JOINT} --axis -4") == 0
    wanted = lg.denoise_image(planes.swapaxes(0, 1), 0.1, joint=True).swapaxes(0, 1)
    close(np.load("out.npy"), wanted, 1e-3)


def test_an_axis_that_has_no_frames_is_refused(capsys):
    tifffile.imwrite("in.tif", FILM, photometric="minisblack")
    assert status(f"denoise in.tif -o out.tif {JOINT} --axis 2") == 1
    assert "choose from 0 (4 frames)" in capsys.readouterr().err
