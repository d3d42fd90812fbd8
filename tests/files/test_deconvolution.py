"""``lgtorch denoise --psf``."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import lgtorch as lg
from lgtorch.restoration.psf import decay, gaussian

from ..helpers import close, mse, normal, scene, status

STEPS = np.repeat(normal(8).numpy(), 40)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y = ndimage.convolve(STEPS, decay(5), mode="nearest") + 0.01 * normal(320).numpy()
    np.savetxt("a.csv", np.c_[np.arange(320), y], delimiter=",", header="time,v", comments="")
    tifffile.imwrite("a.tif", np.float32(scene(20, 20)))


def test_a_table_with_a_shape_or_with_a_file():
    np.savetxt("psf.txt", decay(5))
    assert status("denoise a.csv -o b.csv --psf decay:5 --plot b.png") == 0
    assert status("denoise a.csv -o c.csv --psf psf.txt") == 0
    before, after, again = (np.loadtxt(f"{n}.csv", delimiter=",", skiprows=1).T for n in "abc")
    close(after[0], before[0])
    assert mse(after[1], STEPS) < mse(before[1], STEPS) / 10
    close(again, after)


def test_a_lost_track_stays_and_does_not_ring():
    table = np.loadtxt("a.csv", delimiter=",", skiprows=1)
    table[:, 1] += 50
    table[98:102, 1] = 0
    np.savetxt("a.csv", table, delimiter=",", header="time,v", comments="")
    assert status("denoise a.csv -o b.csv --psf decay:5") == 0
    result = np.loadtxt("b.csv", delimiter=",", skiprows=1)[90:110, 1]
    close(result, np.where(table[90:110, 1] == 0, 0, 50 + STEPS[90:110]), 0.002)


def test_a_colour_picture_with_a_psf_that_is_a_picture():
    psf, clean = np.uint8(255 * np.eye(5)), 30 + scene(24, 24)[..., None] * [150, 120, 80]
    blurred = ndimage.convolve(clean, psf[..., None] / psf.sum(), mode="wrap").round()
    Image.fromarray(psf).save("psf.png")
    Image.fromarray(np.uint8(blurred)).save("a.png")
    assert status("denoise a.png -o b.png --psf psf.png --boundary periodic --sigma 0.3") == 0
    assert mse(np.asarray(Image.open("b.png")), clean) < mse(blurred, clean) / 5


def test_a_stack_gets_what_its_array_does():
    stack = np.float32(ndimage.gaussian_filter(normal(6, 9, 10), 1))
    tifffile.imwrite("stack.tif", stack, photometric="minisblack")
    assert status("denoise stack.tif -o b.tif --psf gaussian:1,0.5,0.5 --sigma 0.05") == 0
    close(tifffile.imread("b.tif"), lg.deconvolve(stack, gaussian([1, 0.5, 0.5]), 0.05), 1e-4)


def test_a_psf_that_is_far_too_wide_gets_a_warning(capsys):
    assert status("denoise a.csv -o b.csv --psf gaussian:15") == 0
    assert "warning: a.csv: the psf does not explain the data" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.csv --psf empty.txt", "is empty"),
        ("a.csv --psf edge.npy", "sums to 0"),
        ("a.csv --psf gaussian:2,2", "2 axes, and a signal needs 1"),
        ("a.tif --psf decay:2", "1 axis, and an image needs 2"),
        ("a.tif --psf gaussian:1,1,1", "3 axes, and a single image needs 2"),
        ("a.csv --psf gaussian", "give its width"),
        ("a.csv --psf gaussian:0", "above 0"),
        ("a.csv --psf gaussian:1e12", "too wide"),
        ("a.csv --psf airy:2", "no such file"),
        ("a.csv --psf decay:2 --times time", "--times cannot go with --psf"),
        ("a.csv --psf decay:2 --spikes", "--spikes cannot go with --psf"),
    ],
)
def test_a_mistake_gets_one_line_and_no_file(capsys, arguments, message):
    Path("empty.txt").touch()
    np.save("edge.npy", [1, -1])
    assert status(f"denoise {arguments} -o b{arguments[1:5]}") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(Path().glob("b.*"))
