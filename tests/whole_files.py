"""A file of each format with more in it than its signals, and a reader that is not ours.

Each entry of ``WHOLE`` writes such a file from a generator, and reads it as two things: the values
that are to be denoised, and all else.
"""

import io
import re
import zipfile

import edfio
import h5py
import mrcfile
import nibabel
import numpy as np
import openpyxl
import pandas as pd
import pillow_heif
import soundfile
import tifffile
import wfdb
from astropy.io import fits
from PIL import Image, PngImagePlugin
from scipy.io import loadmat, savemat

from .helpers import scene

WHOLE = {}
NOTE = "Größe 37 °C"


def entry(*names):
    def register(pair):
        WHOLE.update(dict.fromkeys(names, (pair.write, pair.read)))
        return pair

    return register


def trace(rng, length=None):
    length = length or 8 * int(rng.integers(30, 60))
    return 0.3 * np.sin(np.arange(length) / rng.uniform(15, 30)) + rng.normal(0, 0.05, length)


def stamps(length):
    """Nanoseconds, with more digits than a float has."""
    return 1_700_000_000_123_456_789 + 1_000_003 * np.arange(length)


def counted(rng):
    y = trace(rng)
    return np.c_[stamps(len(y)), (999 * y).astype(int)]


def shades(rng, *frames, samples=()):
    height, width = rng.integers(20, 30, 2)
    clean = scene(height, width).reshape(height, width, *[1] * len(samples))
    return (50 + 150 * clean + rng.normal(0, 9, (*frames, height, width, *samples))).astype("u1")


@entry("a.csv", "a.csv.gz")
class Text:
    def write(path, rng):
        table = pd.DataFrame({"v": (y := trace(rng)), "note": NOTE}, stamps(len(y)))
        table.to_csv(path, index_label="time")

    def read(path):
        table = pd.read_csv(path, dtype=str)
        return table.pop("v").astype(float), table.to_dict()


@entry("a.npy")
class Npy:
    def write(path, rng):
        np.save(path, counted(rng))

    def read(path):
        return np.load(path)[:, 1], np.load(path)[:, 0]


@entry("a.npz")
class Npz:
    def write(path, rng):
        np.savez_compressed(path, log=counted(rng), note=NOTE)

    def read(path):
        with np.load(path) as file, zipfile.ZipFile(path) as archive:
            packing = [member.compress_type for member in archive.infolist()]
            return file["log"][:, 1], (file["log"][:, 0], file["note"], packing)


@entry("v4.mat", "v5.mat")
class Mat:
    def write(path, rng):
        values = {"y": trace(rng), "note": "left", "z": np.array([1j, 2])}
        savemat(path, values, format="4" if "4" in path.name else "5")

    def read(path):
        values = loadmat(path)
        return values["y"], (values["note"], values["z"])


@entry("a.h5")
class Hdf5:
    def write(path, rng):
        with h5py.File(path, "w") as file:
            log = file.create_dataset("run/log", data=counted(rng), compression="gzip")
            log.attrs["note"], log.attrs["_FillValue"], log[9, 1] = NOTE, -32768, -32768
            file["depth"] = rng.normal(size=len(log)).cumsum()
            file["depth"].make_scale()

    def read(path):
        with h5py.File(path) as file:
            log = file["run/log"]
            return log[:, 1], (log[:, 0], log[9, 1], dict(log.attrs), file["depth"][:])


@entry("a.wav", "a.aiff", "a.flac", "a.ogg", "a.mp3")
class Sound:
    def write(path, rng):
        with soundfile.SoundFile(path, "w", 8000, 1) as file:
            file.title = "dawn"
            file.write(trace(rng, 2400))

    def read(path):
        with soundfile.SoundFile(path) as file:
            return file.read(), (file.title, file.samplerate, file.frames, file.subtype)


@entry("a.edf", "a.bdf")
class Edf:
    def write(path, rng):
        kind = path.suffix[1:].title()
        signal = getattr(edfio, f"{kind}Signal")
        signals = [signal(y := trace(rng), 8, label="ecg", physical_dimension="uV")]
        signals.append(signal(np.arange(len(y)) % 2.0, 8, label="Status"))
        notes = [edfio.EdfAnnotation(1, None, NOTE)]
        getattr(edfio, kind)(signals, annotations=notes).write(path)

    def read(path):
        file = getattr(edfio, f"read_{path.suffix[1:]}")(path.read_bytes())
        header = path.read_bytes()[: file.bytes_in_header_record]
        return file.signals[0].data, (header, file.annotations, file.signals[1].digital)


@entry("a.hea")
class Wfdb:
    def write(path, rng):
        samples = (999 * trace(rng)).astype("<i2")
        path.with_suffix(".dat").write_bytes(b"prolog" + samples.tobytes())
        signal = "a.dat 16+6 999/µV 12 0 0 0 0 left arm"
        path.write_text(f"a 1 250 {len(samples)}\n{signal}\n# {NOTE}\n", "utf-8")

    def read(path):
        words = path.read_text("utf-8").split()
        del words[9:11]  # the first sample and the checksum
        record = wfdb.rdrecord(str(path.with_suffix("")))
        return record.p_signal, (words, path.with_suffix(".dat").read_bytes()[:6])


@entry("a.parquet")
class Parquet:
    def write(path, rng):
        place = pd.Index(rng.normal(size=len(y := trace(rng))).cumsum(), name="place")
        far = np.full(len(y), "9999-12-31", "M8[us]")
        table = pd.DataFrame({"v": y, "until": far, "more": [[np.nan, 1]] * len(y)}, place)
        table.to_parquet(path, use_deprecated_int96_timestamps=True)

    def read(path):
        table = pd.read_parquet(path, coerce_int96_timestamp_unit="us")
        return table.pop("v"), table.to_dict()


@entry("a.xlsx")
class Excel:
    def write(path, rng):
        book = openpyxl.Workbook()
        book.active.append(["time", "v", NOTE])
        for row, value in enumerate(trace(rng, 80), 2):
            book.active.append([0.5 + row * 1e-4 / 86400, value])
            book.active.cell(row, 1).number_format = "hh:mm:ss.000"
        book.active.merge_cells("B19:B21")
        book.save(path)

    def read(path):
        values = pd.read_excel(path)["v"]
        with zipfile.ZipFile(path) as archive:
            members = [archive.read(name) for name in archive.namelist()]
        return values, [re.sub(rb'<c r="B\d+"[^/]*</v></c>', b"", one) for one in members]


@entry("a.png")
class Png:
    def write(path, rng):
        (notes := PngImagePlugin.PngInfo()).add_text("Author", NOTE)
        Image.fromarray(shades(rng, samples=[4])).save(path, pnginfo=notes, dpi=(300, 300))
        path.write_bytes(path.read_bytes() + b"a trailer")

    def read(path):
        with Image.open(path) as image:
            pixels = np.asarray(image)
            return pixels[..., :3], (pixels[..., 3], image.info, path.read_bytes()[-9:])


@entry("a.jpg")
class Jpeg:
    def write(path, rng):
        first, second = (Image.fromarray(shades(rng, samples=[3])) for _ in range(2))
        first.save(path, "MPO", save_all=True, append_images=[second], comment=NOTE)
        data = path.read_bytes()
        path.write_bytes(data[:2] + b"\xff\xeb\0\x09thermal" + data[2:] + b"a video")

    def read(path):
        with Image.open(path) as image:
            pixels, own = np.asarray(image), [one for one in image.applist if one[0] != "APP2"]
        with Image.open(path) as image:  # Pillow 11 cannot seek to another size once it has loaded
            image.seek(1)
            return pixels, (own, np.asarray(image), path.read_bytes()[-7:])


@entry("plain.tif", "packed.tif")
class Tiff:
    def write(path, rng):
        packing = "zlib" if "packed" in path.name else None
        about = {"axes": "TYX", "Info": "left"}
        more = {"extratags": [(65000, "d", 2, (1.5, 2), True)], "resolution": (4, 4)}
        tifffile.imwrite(
            path, shades(rng, 2), imagej=True, compression=packing, metadata=about, **more
        )

    def read(path):
        with tifffile.TiffFile(path) as file:
            page = file.pages[0]
            return file.asarray(), (file.imagej_metadata, page.resolution, page.tags[65000].value)


@entry("a.webp", "lossy.webp", "a.bmp", "a.heic")
class Everyday:
    def write(path, rng):
        pillow_heif.register_heif_opener()
        (exif := Image.Exif())[271] = "a maker"
        image = Image.fromarray(shades(rng, samples=[3]))
        image.save(
            path, exif=exif.tobytes(), lossless=path.name == "a.webp", quality=90, dpi=(72, 72)
        )

    def read(path):
        with Image.open(path) as image:
            return np.asarray(image), (image.format, dict(image.getexif()), image.info.get("dpi"))


@entry("a.nii", "a.nii.gz")
class Nifti:
    def write(path, rng):
        kind = nibabel.Nifti1Image if path.suffix == ".gz" else nibabel.Nifti2Image
        image = kind(shades(rng, 2, 2).T.astype("i2"), np.diag([2, 3, 4, 1]))
        image.header.set_slope_inter(0.5, 10)
        image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"left"))
        image.to_filename(path)

    def read(path):
        image = nibabel.load(path, mmap=False)
        scale = image.dataobj.slope, image.dataobj.inter
        return image.get_fdata(), (
            image.header.binaryblock,
            image.header.extensions[0].content,
            scale,
        )


@entry("a.mrc")
class Mrc:
    def write(path, rng):
        with mrcfile.new(path, shades(rng, 2).astype("f4")) as file:
            file.voxel_size = 1.5
            file.add_label("left")

    def read(path):
        assert mrcfile.validate(path, io.StringIO())  # which checks the header's statistics
        with mrcfile.open(path) as file:
            return file.data.copy(), (file.voxel_size.item(), file.get_labels())


@entry("a.fits")
class Fits:
    def write(path, rng):
        units = [fits.PrimaryHDU(header=fits.Header({"OBJECT": "M 31"}))]
        units += [fits.ImageHDU(shades(rng).astype("u2"), name=name) for name in ("SCI", "ERR")]
        fits.HDUList(units).writeto(path, checksum=True)

    def read(path):
        with fits.open(path, memmap=False) as file:
            sums = file["SCI"].verify_checksum(), file["SCI"].verify_datasum()
            return file["SCI"].data, (sums, file[0].header["OBJECT"], file["ERR"].data)


@entry("images.npy", "images.npz", "images.mat", "images.h5")
class Arrays:
    def write(path, rng):
        arrays = {"stack": shades(rng, 2), "affine": rng.normal(size=(4, 4))}
        if path.suffix == ".npy":
            np.save(path, np.asfortranarray(arrays["stack"]))
        elif path.suffix == ".h5":
            with h5py.File(path, "w") as file:
                for name, values in arrays.items():
                    file.create_dataset(name, data=values, compression="gzip")
        else:
            savemat(path, arrays) if path.suffix == ".mat" else np.savez(path, **arrays)

    def read(path):
        if path.suffix == ".npy":
            return np.load(path), str(np.load(path).dtype)
        file = {".h5": h5py.File, ".npz": np.load, ".mat": loadmat}[path.suffix](path)
        return file["stack"][:], (str(file["stack"].dtype), file["affine"][:])
