"""PNG, JPEG and TIFF through the command."""

import contextlib
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, PngImagePlugin

import lgtorch as lg
from lgtorch.formats import images

from .helpers import close, normal, scene, status

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pixels(samples, dtype=np.uint8):
    values = scene(30, 41)[..., None] + 0.05 * normal(30, 41, samples).numpy()
    return (values.clip(0, 1) * (255 if dtype == np.uint8 else 60000)).astype(dtype)


def wanted(values, channels):
    result = values.astype(float)
    result[..., :channels] = lg.denoise_image(values[..., :channels], channel_axis=-1)
    return (
        result if values.dtype.kind == "f" else result.round().clip(0, np.iinfo(values.dtype).max)
    )


def frames_nearly(got, stack):
    assert got.dtype == stack.dtype
    np.testing.assert_allclose(
        got, lg.denoise_image(stack).clip(-1e9 * (got.dtype.kind == "f")), 1e-5, 1
    )


def nearly(got, values, channels):
    assert got.dtype == values.dtype
    np.testing.assert_allclose(got.reshape(values.shape), wanted(values, channels), 1e-5, 1)
    assert np.array_equal(got.reshape(values.shape)[..., channels:], values[..., channels:])


def chunk(name, data):
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))


def png(width, height, kind, rows):
    head = chunk(b"IHDR", struct.pack(">2I5B", width, height, 16, kind, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + head + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")


@pytest.mark.parametrize(("samples", "kind"), [(1, 0), (2, 4), (3, 2), (4, 6)])
def test_png_of_16_bits(samples, kind):
    values = pixels(samples, np.uint16)
    Path("a.png").write_bytes(
        png(41, 30, kind, b"".join(b"\0" + r.astype(">u2").tobytes() for r in values))
    )
    assert status("denoise a.png -o b.png") == status("denoise a.png -o b.tif") == 0
    nearly(tifffile.imread("b.tif"), values, 3 if samples > 2 else 1)
    close(next(images.read(Path("b.png")).frames()).pixels.squeeze(), tifffile.imread("b.tif"), 0)


@pytest.mark.parametrize("target", ["png", "jpg", "tif"])
@pytest.mark.parametrize("source", ["png", "jpg", "tif"])
def test_orientation_profile_and_resolution_are_kept(source, target):
    (exif := Image.Exif())[274] = 6
    Image.fromarray(pixels(3)).save(f"a.{source}", exif=exif, icc_profile=PROFILE, dpi=(300, 300))
    assert status(f"denoise a.{source} -o b.{target} --sigma 9") == 0
    with Image.open(f"b.{target}") as image:
        assert (image.getexif()[274], image.info["icc_profile"]) == (6, PROFILE)
        close([float(one) for one in image.info["dpi"]], [300, 300], 1e-3)
    assert next(images.read(Path(f"b.{target}")).frames()).pixels.shape == (30, 41, 3)


def test_png_keeps_alpha_and_text_and_draws_a_picture():
    (notes := PngImagePlugin.PngInfo()).add_text("Author", "Ann")
    Image.fromarray(pixels(4)).save("a.png", pnginfo=notes)
    assert status("denoise a.png -o b.png --plot c.png") == 0
    with Image.open("b.png") as image:
        nearly(np.asarray(image), pixels(4), 3)
        assert image.text == {"Author": "Ann"}
    assert Path("c.png").stat().st_size > 10_000


@pytest.mark.parametrize("options", [{"imagej": True}, {"compression": "zlib", "byteorder": ">"}])
@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_a_stack_goes_frame_by_frame(options, dtype):
    stack = np.moveaxis(pixels(5, dtype), -1, 0) * np.array([1, 0, 1, 1, 0], dtype)[:, None, None]
    tifffile.imwrite(
        "a.tif", stack, resolution=(4, 4), metadata={"unit": "um", "axes": "ZYX"}, **options
    )
    assert status("denoise a.tif -o b.tif") == 0
    frames_nearly(tifffile.imread("b.tif"), stack)
    with tifffile.TiffFile("a.tif") as old, tifffile.TiffFile("b.tif") as new:
        assert (new.pages[0].description, new.pages[0].resolution) == (
            old.pages[0].description,
            (4, 4),
        )
    assert status("denoise a.tif -o b.png") == 1


@pytest.mark.parametrize("options", [{"imagej": True}, {"byteorder": ">"}])
def test_a_stack_with_one_header(options):
    values = pixels(5, np.uint16)
    tifffile.imwrite(
        "a.tif", np.moveaxis(values, -1, 0), truncate=True, metadata={"axes": "ZYX"}, **options
    )
    assert status("denoise a.tif -o b.tif") == 0
    frames_nearly(tifffile.imread("b.tif"), np.moveaxis(values, -1, 0))
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:-2000])
    assert status("denoise a.tif -o b.tif") == 1


def test_a_fourth_band_is_denoised_or_named(capsys):
    tifffile.imwrite("a.tif", pixels(4), photometric="rgb", extrasamples=["unspecified"])
    assert status("denoise a.tif -o b.tif") == 0
    nearly(tifffile.imread("b.tif"), pixels(4), 4)
    tifffile.imwrite("a.tif", pixels(4).T, photometric="rgb", planarconfig="separate")
    assert status("denoise a.tif -o b.tif") == 0
    assert "fourth plane" in capsys.readouterr().err


def test_blank_pixels_stay_and_what_another_format_would_misread_is_refused(capsys):
    values = pixels(1)[..., 0]
    Image.fromarray(values).save("a.png", transparency=int(blank := values[9, 9]))
    tifffile.imwrite("a.tif", values, extratags=[(42113, "s", 0, str(blank))])
    for own, other in ("png", "tif"), ("tif", "png"):
        assert status(f"denoise a.{own} -o b.{own}") == 0
        with Image.open(f"b.{own}") as image:
            assert np.array_equal(np.asarray(image) == blank, values == blank)
        assert status(f"denoise a.{own} -o b.{other}") == 1
    tifffile.imwrite("a.tif", values, photometric="miniswhite")
    assert status("denoise a.tif -o b.png") == 1
    assert "only TIFF keeps its white at 0" in capsys.readouterr().err


def test_lzw_and_samples_that_are_no_colours():
    Image.fromarray(pixels(3)).save("a.tif", compression="tiff_lzw")
    tifffile.imwrite("c.tif", pixels(3), photometric="minisblack", planarconfig="contig")
    assert status("denoise a.tif c.tif -o out") == 0
    nearly(tifffile.imread("out/a.tif"), pixels(3), 3)
    nearly(tifffile.imread("out/c.tif")[..., 1], pixels(3)[..., 1:2], 1)


def test_a_folders_images_are_taken_only_without_signals():
    Path("in").mkdir()
    Image.fromarray(pixels(3)).save("in/a.png")
    assert status("denoise in -o one") == 0
    np.save("in/b.npy", np.arange(9.0))
    assert status("denoise in -o two") == 0
    assert [path.as_posix() for path in sorted(Path().glob("[ot]*/*"))] == [
        "one/a.png",
        "two/b.npy",
    ]


def test_too_many_pixels_are_refused_before_decoding():
    Path("a.png").write_bytes(png(20_000, 10_000, 0, b"not pixels"))
    with pytest.raises(ValueError, match="the limit is 150 million"):
        images.read(Path("a.png"))


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
def test_cut_short_it_is_refused_and_corrupted_it_never_crashes(suffix):
    Image.fromarray(pixels(3)).save(path := Path(f"a.{suffix}"))
    data, rng = path.read_bytes(), np.random.default_rng(0)
    for share in (0.02, 0.5, 0.9):
        path.write_bytes(data[: int(share * len(data))])
        with pytest.raises(ValueError, match="cannot read it as"):
            list(images.read(path).frames())
    for _ in range(60):
        changed = bytearray(data)
        changed[rng.integers(200)] = rng.integers(256)
        path.write_bytes(changed)
        with contextlib.suppress(ValueError), contextlib.closing(images.read(path)) as picture:
            assert all(frame.pixels.ndim == 3 for frame in picture.frames())


def test_a_second_image_is_found_wherever_a_jpeg_has_its_index():
    first, second = (Image.fromarray(pixels(3) // k) for k in (1, 2))
    first.save("early.jpg", "MPO", save_all=True, append_images=[second])
    with Image.open("early.jpg") as image:
        offset = image.mpinfo[0xB002][1]["DataOffset"]
        image.seek(1)
        wanted = np.asarray(image)
    data = Path("early.jpg").read_bytes()
    start, scan = data.index(b"MPF\0") - 4, data.index(b"\xff\xda")
    end = start + 2 + int.from_bytes(data[start + 2 : start + 4])
    places = (struct.pack("<I", one) for one in (offset, offset - (scan - end)))
    index = data[start:end].replace(*places)
    Path("late.jpg").write_bytes(data[:start] + data[end:scan] + index + data[scan:])
    assert status("denoise late.jpg -o out.jpg --sigma 20") == 0
    for name in ("late.jpg", "out.jpg"):
        with Image.open(name) as image:
            image.seek(1)
            assert np.array_equal(image, wanted)


def test_an_image_of_the_noise_with_other_channels_is_refused_in_its_own_words():
    with pytest.raises(ValueError, match="noise has 3 channels, and the input 1"):
        lg.denoise_image(pixels(3)[..., :1], channel_axis=-1, noise=pixels(3))
