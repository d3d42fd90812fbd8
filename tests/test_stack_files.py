"""Stacks and arrays of images: their frames, their axes, and what is refused."""

import tracemalloc
from contextlib import closing
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, ImageOps
from scipy.io import loadmat, savemat

import lgtorch as lg
from lgtorch import formats, plots
from lgtorch.formats import images

from .helpers import close, normal, scene, status, wave

NOISY = (100 * scene(36, 44) + 5 * normal(2, 3, 36, 44).numpy()).astype("f4")


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hdf5(name, **arrays):
    with h5py.File(name, "w") as file:
        file.update(arrays)


def layout(name):
    """Each stack's axes and its frames, as an array."""
    with closing(images.read(Path(name), formats.Options(image=True))) as picture:
        for stack in picture.stacks:
            frames = np.array([picture.frame(index).planes()[0] for index in stack.indices[::-1]])
            yield stack.axes, frames[::-1].reshape(*stack.shape, *frames.shape[1:])


@pytest.mark.parametrize(
    ("name", "axes", "write"),
    [
        (
            "a.tif",
            "TC",
            lambda n: tifffile.imwrite(n, NOISY, imagej=True, metadata={"axes": "TCYX"}),
        ),
        ("a.tif", "ZC", lambda n: tifffile.imwrite(n, NOISY, imagej=True, truncate=True)),
        ("a.ome.tif", "CZ", lambda n: tifffile.imwrite(n, NOISY, metadata={"axes": "CZYX"})),
        ("a.npy", "QQ", lambda n: np.save(n, NOISY)),
        ("a.h5", "QQ", lambda n: hdf5(n, stack=NOISY[:, None])),
        ("a.nii.gz", "TZ", lambda n: nibabel.Nifti1Image(NOISY.T, None).to_filename(n)),
        ("a.mrc", "QZ", lambda n: mrcfile.write(n, NOISY)),
        ("a.fits", "QQ", lambda n: fits.writeto(n, NOISY)),
    ],
)
def test_the_axes_are_the_files_own(name, axes, write):
    write(name)
    np.testing.assert_equal(list(layout(name)), [(axes, NOISY)])


def test_series_and_arrays_of_unlike_shapes_are_stacks_of_their_own():
    first, second = NOISY[0], NOISY[1, :2, :20]
    with tifffile.TiffWriter("a.tif") as file:
        for frame in first[0], second[0], first[1], second[1], first[2]:
            file.write(frame, metadata=None)
    np.savez("a.npz", first=first, second=second, affine=np.eye(4))
    for name in "a.tif", "a.npz":
        np.testing.assert_equal(list(layout(name)), [("Q", first), ("Q", second)])


def test_arrays_are_denoised_as_images_whichever_way_they_lie():
    colour = np.moveaxis(NOISY[0], 0, -1)
    np.save("a.npy", colour)
    savemat("a.mat", {"stack": np.moveaxis(NOISY.reshape(6, 36, 44), 0, -1), "rgb": colour})
    with h5py.File("v73.mat", "w", userblock_size=512) as file:
        file.create_dataset("rgb", data=colour.T).attrs["MATLAB_class"] = np.bytes_("single")
    with open("v73.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert status("denoise a.npy a.mat v73.mat -o out --image --sigma 5") == 0
    with h5py.File("out/v73.mat") as file:
        for result in np.load("out/a.npy"), loadmat("out/a.mat")["rgb"], file["rgb"][:].T:
            close(result, lg.denoise_image(colour, 5, -1), 1e-5)
    close(loadmat("out/a.mat")["stack"][..., 4], lg.denoise_image(NOISY[1, 1], 5), 1e-5)


def test_chunks_that_span_more_frames_than_the_cache_holds(monkeypatch):
    with h5py.File("a.h5", "w") as file:
        for name in "ab":
            file.create_dataset(name, data=NOISY, chunks=(2, 2, 10, 10), compression="gzip")
    monkeypatch.setattr("lgtorch.formats.hdf5.CHUNK_CACHE", {"rdcc_nbytes": 999})
    assert status("denoise a.h5 -o b.h5 --image --sigma 5") == 0
    with h5py.File("b.h5") as file:
        close(np.array([file["a"], file["b"]]), np.array([lg.denoise_image(NOISY, 5)] * 2), 1e-5)


def test_an_array_that_looks_like_an_image_is_said_to():
    np.savez("image.npz", y=NOISY[0, 0])
    np.save("image.npy", NOISY)
    np.save("trials.npy", np.stack([wave(64, 0.1, seed) + seed for seed in range(64)]))
    assert all("--image" in formats.read(f"image.{end}").warnings[0] for end in ("npy", "npz"))
    assert not formats.read("trials.npy").warnings


def test_sigma_is_in_the_files_units_and_pixels_without_data_stay():
    stored = (10 * NOISY[0, 0]).astype("i2")
    stored[:5, :5] = -32768
    (unit := fits.PrimaryHDU(stored)).header.update(BSCALE=0.1, BZERO=7, BLANK=-32768)
    unit.writeto("a.fits")
    fits.writeto("b.fits", before := fits.getdata("a.fits"))
    assert status("denoise a.fits b.fits -o out --sigma 5") == 0
    for name in "ab":
        result = fits.getdata(f"out/{name}.fits")
        assert np.array_equal(np.isnan(result), np.isnan(before))
        assert np.nanstd(result - 100 * scene(36, 44)) < 3


@pytest.mark.parametrize("name", ["a.npy", "a.h5", "a.tif"])
def test_a_stack_is_never_in_memory_as_a_whole(monkeypatch, name):
    stack = np.zeros((24, 128, 128))
    {"y": np.save, "5": lambda n, y: hdf5(n, y=y), "f": tifffile.imwrite}[name[-1]](name, stack)
    monkeypatch.setattr("lgtorch.formats.output.BLOCK", 1 << 16)
    monkeypatch.setattr("lgtorch.noise.images.sampling.SAMPLE", 1 << 15)
    np.save("first.npy", stack[0])  # for what is loaded once
    assert status("denoise first.npy -o out/ --image --sigma 0") == 0
    tracemalloc.start()
    try:
        assert status(f"denoise {name} -o out/ --image --sigma 0") == 0
        assert tracemalloc.get_traced_memory()[1] < stack.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("IM0001", bytes(128) + b"DICM", "DICOM.*dcm2niix"),
        ("a.czi", b"ZISRAWFILE", "CZI.*bfconvert"),
        ("a.nef", b"MM\0*", "raw.*darktable"),
        ("a.mov", b"\0\0\0\x14ftypqt  ", "video.*ffmpeg"),
    ],
)
def test_what_is_not_read_is_named_with_a_way_to_convert_it(name, start, words):
    Path(name).write_bytes(start + bytes(99))
    with pytest.raises(ValueError, match=words):
        images.is_image(Path(name))


@pytest.mark.parametrize("turn", range(1, 9))
def test_the_plot_is_turned_as_a_viewer_turns_the_photograph(monkeypatch, turn):
    (exif := Image.Exif())[274] = turn
    Image.fromarray(NOISY[0, 0].clip(0).astype("u1")).save("a.png", exif=exif)
    drawn = []
    monkeypatch.setattr(plots, "images", lambda *both: drawn.extend(both) or plots.Figure((1, 1)))
    assert status("denoise a.png -o b.png --sigma 5 --plot c.png") == 0
    for shown, name in zip(drawn, "ab", strict=True):
        with Image.open(f"{name}.png") as image:
            close(shown[..., 0], np.asarray(ImageOps.exif_transpose(image)), 0)
