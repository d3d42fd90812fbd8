"""Images and video that are not read, and how to convert them."""

import re
from pathlib import Path

from ..kinds import KINDS

BIO_FORMATS = "to OME-TIFF with Fiji, or with Bio-Formats: bfconvert IN out.ome.tif"
MAGICK = "to PNG or TIFF, as with ImageMagick: magick IN out.png"
SIMPLE_ITK = "to NIfTI with 3D Slicer, SimpleITK or nibabel"
# A name, its endings, its first bytes, and the way out.
REFUSED = (
    ("DICOM", "dcm dicom ima", b".{128}DICM", "to NIfTI with dcm2niix, or to TIFF with Fiji"),
    ("Zeiss CZI", "czi", b"ZISRAWFILE", BIO_FORMATS),
    ("Zeiss ZVI", "zvi", None, BIO_FORMATS),
    ("Nikon ND2", "nd2", b"\xda\xce\xbe\n", BIO_FORMATS),
    ("Leica LIF", "lif lof", b"p\0\0\0....\\*....<\0", BIO_FORMATS),
    ("Olympus", "oib oif oir vsi", b"OLYMPUSRAWFORMAT", BIO_FORMATS),
    ("Gatan DM", "dm3 dm4", None, BIO_FORMATS),
    ("DeltaVision", "dv r3d", None, BIO_FORMATS),
    ("Hamamatsu DCIMG", "dcimg", b"DCIMG\0", BIO_FORMATS),
    ("NRRD", "nrrd nhdr", rb"NRRD000\d", SIMPLE_ITK),
    ("MetaImage", "mha mhd", b"ObjectType = Image", SIMPLE_ITK),
    ("FreeSurfer MGH", "mgh mgz", None, SIMPLE_ITK),
    (
        "Analyze, or NIfTI in two files",
        "",
        b"(\\\\\1\0\0|\0\0\1\\\\).{340}(ni1|\0\0\0)\0",
        SIMPLE_ITK,
    ),
    (
        "a camera's raw format",
        "cr2 cr3 nef nrw arw dng orf raf rw2 pef srw",
        b"FUJIFILMCCD|....ftypcrx ",
        "to TIFF with darktable or RawTherapee",
    ),
    ("AVIF", "avif", b"....ftypavi[fs]", MAGICK),
    ("GIF", "gif", b"GIF8[79]a", MAGICK),
    ("Netpbm (PPM, PGM)", "ppm pgm pbm pnm", rb"P[1-6]\n(#[^\n]*\n)*\d+ \d+\n", MAGICK),
    ("JPEG 2000", "jp2 j2k", b"\0\0\0\x0cjP  ", MAGICK),
    ("JPEG XL", "jxl", b"\0\0\0\x0cJXL ", MAGICK),
    ("OpenEXR", "exr", b"v/1\1", MAGICK),
    ("Photoshop", "psd", b"8BPS\0", MAGICK),
    (
        "video",
        "mp4 m4v mov avi mkv webm mpg mpeg wmv mts",
        b"....ftyp(iso|mp4|avc|qt|M4V|3g)|RIFF....AVI |\x1aE\xdf\xa3",
        "with ffmpeg: its frames by ffmpeg -i IN %05d.png, or its sound by ffmpeg -i IN out.wav",
    ),
)


def refusal(path: Path, head: bytes) -> str | None:
    """Why the file is not read. Its name counts only if it is neither text nor of a known kind."""
    unknown = re.search(b"[\0-\x08]", head) and not any(kind.begins(head) for kind in KINDS)
    suffix = path.suffix.lower()[1:] if unknown else None
    for name, suffixes, start, way in REFUSED:
        if suffix in suffixes.split() or (start and re.match(start, head, re.DOTALL)):
            return f"it is {name}, which is not read; convert it {way}"
    return None
