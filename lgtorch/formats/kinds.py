"""The formats that we know, by their names and by their first bytes."""

import importlib
import importlib.util
import re
from pathlib import Path
from typing import Any, NamedTuple


class Kind(NamedTuple):
    """A format. Its ``module`` needs the ``library``, and has one or both of two functions.

    ``reader(path, options)`` gives a ``Recording``, or for an image format a ``Picture``.
    ``opener(path)`` gives an ``ArrayFile``, in which there may be either.
    """

    name: str
    suffixes: tuple[str, ...]
    start: bytes | None
    module: str
    reader: str = ""
    library: str | None = None
    opener: str = ""

    def function(self, name: str) -> Any:
        if self.library and not importlib.util.find_spec(self.library):
            raise ImportError(f"{self.name} files need a library: pip install {self.library}")
        return getattr(importlib.import_module(f".{self.module}", __package__), name)

    def begins(self, head: bytes) -> bool:
        return self.start is not None and bool(re.match(self.start, head, re.DOTALL))


_TEXT = (".csv", ".tsv", ".txt", ".dat", ".tab", ".lvm", ".asc")
TEXT = Kind("text", _TEXT, None, "text.table", "read_table")
GZIP = b"\x1f\x8b"
ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")
ZARR = Kind("Zarr", (".zarr",), None, "zarr_store", library="zarr", opener="ZarrFile")
_HDF5, _MAT_7_3 = b"(.{512})*\x89HDF\r\n", rb"MATLAB( 7\.3|.{118}\0\x02IM)"
HDF5 = Kind("HDF5", (".h5", ".hdf5", ".hdf"), _HDF5, "hdf5", library="h5py", opener="Hdf5File")
KINDS = (
    Kind("NPY", (".npy",), b"\x93NUMPY", "npy", "read_npy", opener="NpyFile"),
    Kind("NPZ", (".npz",), b"PK[\x03\x05]", "npy", opener="open_npz"),
    Kind("Excel", (".xlsx", ".xlsm"), b"PK\x03", "excel", "read_excel", "openpyxl"),
    HDF5._replace(name="MAT v7.3", suffixes=(".mat",), start=_MAT_7_3),
    Kind("MAT", (".mat",), b"MATLAB|.{124}(\0\x01IM|\x01\0MI)", "mat", opener="open_mat"),
    HDF5,
    ZARR,
    Kind("WAV", (".wav",), b"(RIFF|RIFX|RF64)....WAVE", "pcm", "read_pcm"),
    Kind("AIFF", (".aiff", ".aif", ".aifc"), b"FORM....AIF[FC]", "pcm", "read_pcm"),
    Kind("FLAC", (".flac",), b"fLaC", "audio", "read_audio"),
    Kind("Ogg", (".ogg", ".oga", ".opus"), b"OggS", "audio", "read_audio"),
    Kind("MP3", (".mp3",), b"ID3[\2-\4]|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]", "audio", "read_audio"),
    Kind("EDF", (".edf",), rb"0 {7}.{160}\d\d.\d\d.{4}\d.\d\d", "edf", "read_edf", "edfio"),
    Kind("BDF", (".bdf",), b"\xffBIOSEMI", "edf", "read_edf", "edfio"),
    Kind("WFDB", (".hea",), None, "physionet", "read_wfdb", "wfdb"),
    Kind("Parquet", (".parquet", ".pq"), b"PAR1", "parquet", "read_parquet", "pyarrow"),
)
SOUND = ("WAV", "AIFF", "FLAC", "Ogg", "MP3")
# Version 4 has no mark: only a small number for its type, in either byte order.
MAT_4 = Kind("MAT", (".mat",), b"[\0-\x34]\0\0\0|\0\0[\3\4]", "mat", opener="open_mat_4")
_FITS, _MRC = (".fits", ".fit", ".fts"), (".mrc", ".mrcs")
_TIFF = (".tif", ".tiff", ".stk")
_HEIC = b"....ftyp(hei[cxms]|hev[cx]|m[is]f1)"
_BMP = b"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0"
_MAP = b".{12}(\0\0\0.|.\0\0\0).{192}MAP"
MAY_BE_GZIPPED = (
    Kind("NIfTI", (".nii",), b".{344}n\\+1\0|....n\\+2\0", "images.nifti", "read_nifti", "nibabel"),
    FITS := Kind("FITS", _FITS, b"SIMPLE  = ", "images.fits", "read_fits", "astropy"),
    MRC := Kind("MRC", _MRC, _MAP, "images.mrc", "read_mrc", "mrcfile"),
)
IMAGES = (
    Kind("PNG", (".png",), b"\x89PNG", "images.png", "read_png"),
    Kind("JPEG", (".jpg", ".jpeg"), b"\xff\xd8\xff", "images.jpeg", "read_jpeg"),
    Kind("TIFF", _TIFF, b"II[*+]\0|MM\0[*+]", "images.tiff", "read_tiff"),
    Kind("WebP", (".webp",), b"RIFF....WEBP", "images.everyday", "read_webp"),
    Kind("BMP", (".bmp",), _BMP, "images.everyday", "read_bmp"),
    Kind("HEIC", (".heic", ".heif", ".hif"), _HEIC, "images.everyday", "read_heic", "pillow_heif"),
    *MAY_BE_GZIPPED,
)
NOT_SIGNALS = {
    **{kind.start: f"a {kind.name} image" for kind in IMAGES if kind.start},
    b"%PDF": "a PDF document",
    b"GIF8[79]a": "a GIF image",
    b"\xd0\xcf\x11\xe0": "an old Office file, such as XLS",
    b"TDSm": "a TDMS file",
    b"ABF[ 2]": "an Axon ABF file",
    b"SQLite format 3": "an SQLite database",
    b"CDF[\1\2\5]": "a NetCDF 3 file",
    b"GDF [12]": "a GDF file",
    b".{128}DICM": "a DICOM file",
    b"ARROW1": "an Arrow (Feather) file",
    b"\x80[\2-\5]": "a Python pickle",
    b"....ftyp": "an MP4 or M4A file",
    b"RIFF": "a RIFF file other than WAV",
    b"caff\0": "a CAF file",
    b"BZh[1-9]1AY": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"\\(\xb5\x2f\xfd": "a Zstandard archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b".{257}ustar": "a tar archive",
    b"\x7fELF": "a program",
}


def suffix_of(path: Path) -> str:
    """That of a gzipped table is the one before ``.gz``."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def named(path: Path) -> Kind | None:
    """The kind that a file's name claims."""
    suffix = suffix_of(path) if suffix_of(path) in _TEXT else path.suffix.lower()
    return next((kind for kind in (TEXT, MAT_4, *KINDS) if suffix in kind.suffixes), None)


def named_image(path: Path) -> Kind | None:
    among = MAY_BE_GZIPPED if path.suffix.lower() == ".gz" else IMAGES
    return next((kind for kind in among if suffix_of(path) in kind.suffixes), None)


def is_store(path: Path) -> bool:
    """Whether it is a folder that counts as one file, as a Zarr store does."""
    return any((path / name).is_file() for name in ZARR_METADATA[:3])


def identify(path: Path) -> Kind:
    """The first bytes decide. If they could begin a table too, the name or a zero must agree."""
    if is_store(path):
        return ZARR
    with path.open("rb") as file:
        head = file.read(4096)
    if not head:
        raise ValueError("the file is empty")
    claimed, suffix = named(path) or TEXT, path.suffix.lower()
    found = [kind for kind in KINDS if kind.begins(head)]
    found += [HDF5] if HDF5 not in found and _has_late_mark(path) else []
    found += [MAT_4] if claimed is MAT_4 and MAT_4.begins(head) else []
    if own := [kind for kind in found if suffix in kind.suffixes]:
        return own[0]
    if found and (claimed is not TEXT or b"\0" in head):
        return found[0]
    if claimed.start is None and claimed is not ZARR:
        return claimed
    instead = foreign(head)
    raise ValueError(
        f"it is {instead}, and not {claimed.name}"
        if instead
        else f"it is no {claimed.name} file, whatever its name says; or it is damaged"
    )


def _has_late_mark(path: Path) -> bool:
    """HDF5 may follow a block of the user's, whose size is any power of two."""
    with path.open("rb") as file:
        places = (1 << power for power in range(12, path.stat().st_size.bit_length()))
        return any(file.seek(place) and HDF5.begins(file.read(8)) for place in places)


def foreign(head: bytes) -> str | None:
    """What a file is that we do not read, if its first bytes tell."""
    found = (name for start, name in NOT_SIGNALS.items() if re.match(start, head, re.DOTALL))
    return next(found, None) if re.search(b"[\0-\x08]|^%PDF-", head) else None
