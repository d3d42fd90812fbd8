"""Image files that use the less common parts of their standards."""

import struct
from contextlib import closing
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pillow_heif
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from lgtorch import formats
from lgtorch.files.guard import Guard
from lgtorch.formats import images

from ...helpers import close, normal, scene

PLANES = (60 + 100 * scene(36, 44) + 5 * normal(3, 36, 44).numpy()).round()
PHOTOGRAPH = np.moveaxis(PLANES, 0, -1).astype("u1", order="C")


def brightened(source, target, **options):
    """Adds 1 in place of denoising. Returns the notes."""

    def plus_one(frame):
        return frame.with_tiles([(np.s_[:], frame.planes() + 1.0)])

    picture = images.read(Path(source), formats.Options(**options))
    with closing(picture := images.for_target(picture, Path(target))):
        guard = Guard(picture, Path(target))
        with guard.writing() as output:
            notes = images.write(picture, map(plus_one, picture.frames()), output)
            return "; ".join(notes + guard.check(output))


def patch(name, old, new):
    Path(name).write_bytes(Path(name).read_bytes().replace(old, new))


@pytest.mark.parametrize("name", ["SCI", "IMAGE"])
def test_flags_beside_a_compressed_image_are_not_taken_for_it(name):
    flags = fits.ImageHDU(PLANES[1].astype("i2") % 4, name="DQ")
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(PLANES[0], name=name), flags]).writeto(
        "a.fits"
    )
    with pytest.raises(ValueError, match="funpack"):
        images.read(Path("a.fits"))


def test_a_mask_before_its_image_is_left_alone():
    units = [fits.ImageHDU(PLANES[0], name=name) for name in ("MASK", "FLUX")]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("a.fits")
    brightened("a.fits", "b.fits")
    close([fits.getdata("b.fits", k) - PLANES[0] for k in (1, 2)], np.indices((2, 36, 44))[0])


@pytest.mark.parametrize("dtype", ["u2", "u4", "u8", "i1"])
def test_fits_numbers_that_are_shifted_by_half_their_range(dtype):
    fits.writeto("a.fits", values := (PLANES[0] // 2).astype(dtype))
    brightened("a.fits", "b.fits")
    brightened("a.fits", "b.tif")
    for result in fits.getdata("b.fits"), tifffile.imread("b.tif"):
        np.testing.assert_array_equal(result, values + 1, strict=True)


@pytest.mark.parametrize(("order", "step"), [("BOTTOM-UP", -1), ("TOP-DOWN", 1)])
def test_a_fits_image_stays_the_same_way_up(order, step):
    fits.writeto("a.fits", PLANES[0].astype("u1"), fits.Header({"ROWORDER": order}))
    brightened("a.fits", "b.png")
    close(Image.open("b.png"), PLANES[0, ::step] + 1)


@pytest.mark.parametrize("seed", range(5))
def test_the_checksum_is_that_of_the_bytes(seed):
    header = fits.Header({"EXPTIME": 10.0})
    fits.writeto("a.fits", PLANES[0] + seed / 7, header, checksum=True)
    brightened("a.fits", "plain.fits")
    with fits.open("plain.fits") as (unit,):
        assert (unit.verify_checksum(), unit.verify_datasum()) == (1, 1)
        assert unit.header["CHECKSUM"].isalnum()
    patch("a.fits", b"   10.0", b"1.0e+01")
    brightened("a.fits", "b.fits")
    assert sum(np.fromfile("b.fits", ">u4").tolist()) % 0xFFFFFFFF == 0


def test_no_data_in_one_band_stays():
    bands = PLANES.astype("i2")
    bands[1, 20:28] = -9999
    form = {"photometric": "minisblack", "planarconfig": "separate"}
    tifffile.imwrite("a.tif", bands, extratags=[(42113, "s", 0, "-9999", True)], **form)
    brightened("a.tif", "b.tif")
    close(tifffile.imread("b.tif"), bands + (bands > 0))


def test_every_mark_of_a_dataset_stays():
    image = PLANES[0].copy()
    image[3], image[9] = -9999, -999
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("t", data=image).attrs.update(_FillValue=-9999.0, missing_value=-999.0)
    brightened("a.h5", "b.h5", image=True)
    with h5py.File("b.h5") as file:
        close(file["t"], image + (image > 0))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_every_plane_of_a_metamorph_stack():
    planes = PLANES.astype("<u2")
    tags = [
        (33628, 5, 3, (0, 0) * 3, True),
        (33629, 5, 9, (1, 1, 2451545, 0, 2451545, 0) * 3, True),
    ]
    tifffile.imwrite("a.stk", planes[0], metadata=None, extratags=tags)
    patch("a.stk", *(struct.pack("<HHI", 33629, 5, count) for count in (9, 3)))
    Path("a.stk").write_bytes(Path("a.stk").read_bytes() + planes[1:].tobytes())
    brightened("a.stk", "b.stk")
    close(tifffile.imread("b.stk"), planes + 1)


def test_a_tiff_with_its_bits_in_reverse_order():
    turned = np.packbits(np.unpackbits(PLANES[0].astype("u1"), 1, bitorder="little"), 1)
    tifffile.imwrite("a.tif", turned, metadata=None, extratags=[(265, "H", 1, 2, True)])
    patch("a.tif", *(struct.pack("<HHI", tag, 3, 1) for tag in (265, 266)))
    brightened("a.tif", "b.tif")
    close(tifffile.imread("b.tif"), PLANES[0] + 1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_statistics_of_an_mrc_file_are_those_of_its_known_pixels():
    planes = PLANES.astype("f4")
    planes[0], planes[1, :9] = np.nan, np.nan
    mrcfile.write("a.mrc", planes)
    brightened("a.mrc", "b.mrc")
    with mrcfile.open("b.mrc") as file:
        found = [file.header[key] for key in ("dmin", "dmax", "dmean", "rms")]
    close(found, [of(planes + 1) for of in (np.nanmin, np.nanmax, np.nanmean, np.nanstd)], 1e-5)


def test_a_heic_keeps_its_premultiplied_alpha_and_its_thumbnail():
    pixels = np.dstack([PHOTOGRAPH // 2, np.full((36, 44), 128, "u1")])
    pillow_heif.from_bytes("RGBa", (44, 36), pixels.tobytes()).save("a.heic", thumbnails=[16])
    brightened("a.heic", "b.heic")
    with Image.open("b.heic") as result:
        close(np.mean(result.convert("RGBA"), (0, 1)), [*PHOTOGRAPH.mean((0, 1)), 128], 0.03)
        assert result.info["thumbnails"] == [16]


@pytest.mark.parametrize(("primaries", "named"), [(12, True), (1, False)])
def test_a_wide_gamut_that_a_conversion_loses_is_named(primaries, named):
    codes = {"transfer_characteristics": 13, "matrix_coefficients": 6, "full_range_flag": 1}
    pillow_heif.from_pillow(Image.fromarray(PHOTOGRAPH)).save(
        "a.heic", color_primaries=primaries, **codes
    )
    assert ("its colour space" in brightened("a.heic", "b.png")) == named
