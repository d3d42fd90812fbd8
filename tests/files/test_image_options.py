"""The command's options for images."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits

from ..helpers import mse, normal, scene, status

CLEAN = 100 + 200 * scene(48, 64)
NOISY = (CLEAN + 5 * normal(48, 64).numpy()).astype("f4")


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def denoise(source, *options):
    return status(" ".join(["denoise", source, "-o", f"out_{source}", *options]))


def test_marked_pixels_are_filled_only_on_request(capsys):
    pixels = NOISY.astype("i2")
    pixels[4:7, 5:8] = -999
    fits.PrimaryHDU(pixels, fits.Header([("BLANK", -999)])).writeto("in.fits")
    assert denoise("in.fits") == 0
    assert np.isnan(fits.getdata("out_in.fits")).sum() == 9
    assert denoise("in.fits", "--fill") == 0
    assert abs(fits.getdata("out_in.fits") - CLEAN)[4:7, 5:8].max() < 10
    assert "filled 9" in capsys.readouterr().out


def test_stripes_are_named_with_their_flag_and_removed(capsys):
    tifffile.imwrite("in.tif", NOISY + 10 * normal(64).float().numpy())
    assert denoise("in.tif") == 0
    assert "--stripes removes them" in capsys.readouterr().err
    assert denoise("in.tif", "--stripes") == 0
    assert mse(tifffile.imread("out_in.tif"), CLEAN) < 40


@pytest.mark.parametrize(
    ("cards", "options", "is_mosaic"),
    [([], [], False), ([], ["--mosaic"], True), ([("BAYERPAT", "GRBG")], [], True)],
)
def test_a_mosaic_is_told_by_the_flag_or_the_header(capsys, cards, options, is_mosaic):
    fits.PrimaryHDU(NOISY, fits.Header(cards)).writeto("in.fits")
    assert denoise("in.fits", *options) == 0
    assert ("mosaic" in capsys.readouterr().out) == is_mosaic


def test_a_signal_takes_none_of_them(capsys):
    np.save("in.npy", NOISY[0])
    assert denoise("in.npy", "--fill") == 1
    assert "for images" in capsys.readouterr().err


def test_deconvolution_takes_none_of_them(capsys):
    tifffile.imwrite("in.tif", NOISY)
    np.save("psf.npy", np.ones((3, 3)))
    assert denoise("in.tif", "--stripes", "--psf", "psf.npy") == 1
    assert "cannot go with --psf" in capsys.readouterr().err
