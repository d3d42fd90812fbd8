"""What the image formats share."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...noise.images.gaps import mirrored
from ..output import Contents, Output
from ..recording import as_stored, damage

MOST_PIXELS = 150_000_000  # in a frame
ORIENTATION = 274  # its tag, in EXIF and in TIFF
UPSIDE_DOWN = 4  # an orientation
PIXELS = "its pixels"
FLOAT_MARK = 3.4e38  # float32's extremes mark no data, and are stated with any number of digits


@dataclass
class Frame:
    """``pixels`` are ``(H, W, samples)``, as stored. The first ``channels`` are denoised.

    A sample that is one of the ``marks`` or is not finite has no data, and stays so; as does a
    pixel of the ``transparent`` colour. The others stand for ``gain * pixels + offset``.
    """

    pixels: np.ndarray
    channels: int
    colour: bool
    marks: Sequence[Any] = ()
    gain: float = 1.0
    offset: float = 0.0
    transparent: Any = None

    def planes(self, fill: bool = False) -> np.ndarray:
        """What to denoise: ``(channels, H, W)`` in the file's units, with the blanks mirrored.

        Those that the denoiser is to ``fill`` are NaN instead.
        """
        planes, blanks = self._stored(), self._blanks()
        if blanks.any() and fill:
            planes = np.where(blanks, np.nan, planes)
        elif blanks.any():
            planes = np.stack(list(map(mirrored, planes, blanks)))
        return planes if (self.gain, self.offset) == (1, 0) else self._scaled(planes)

    def with_tiles(self, tiles: Iterable[tuple[Any, np.ndarray]], fill: bool = False) -> "Frame":
        """A copy with new values in places of ``planes(fill)``, rounded to the file's own steps."""
        new, old = replace(self, pixels=self.pixels.copy()), self._stored()
        for place, values in tiles:
            unscaled = np.nan_to_num((values - self.offset) / self.gain)
            same = (values == self._scaled(old[place])) | np.isnan(values)
            new._stored()[place] = np.where(same, old[place], as_stored(unscaled, old[place])[0])
        kept = (self._transparent() if fill else self._blanks()) | new._blanks()
        new._stored()[kept] = old[kept]
        return new

    def _stored(self) -> np.ndarray:
        return np.moveaxis(self.pixels[..., : self.channels], -1, 0)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return values.astype(float) * self.gain + self.offset

    def _blanks(self) -> np.ndarray:
        blanks = np.zeros(self._stored().shape, bool)
        if self.pixels.dtype.kind == "f":
            blanks |= ~np.isfinite(self._stored())
            if self.pixels.itemsize > 2:
                blanks |= np.abs(self._stored()) >= FLOAT_MARK
        for mark in self.marks:
            blanks |= self._stored() == mark
        return blanks | self._transparent()

    def _transparent(self) -> np.ndarray | bool:
        if self.transparent is None:
            return False
        return (self.pixels[..., : self.channels] == self.transparent).all(2)


@dataclass(frozen=True)
class Stack:
    """Frames that belong together, and have one shape and type: an array, or a series.

    ``indices`` are theirs in the picture. They run over ``shape``, the last axis fastest. ``axes``
    has a letter for each: ``T`` is time, ``Z`` depth, ``C`` channels, and ``Q`` unknown; a TIFF
    file may have others of tifffile's. No axis has size 1, so a lone frame has none.
    ``depth`` is the one that the user chose to join frames along.
    """

    indices: Sequence[int]
    shape: tuple[int, ...] = ()
    axes: str = ""
    name: str = ""
    depth: int | None = None

    @classmethod
    def starting(cls, first: int, shape: Sequence[int], axes: str = "", name: str = "") -> "Stack":
        kept = [pair for pair in zip(shape, axes or "Q" * len(shape), strict=True) if pair[0] > 1]
        sizes, letters = tuple(size for size, _ in kept), "".join(letter for _, letter in kept)
        return cls(range(first, first + math.prod(shape)), sizes, letters, name)


@dataclass
class Picture:
    """The frames of a file, and the way back into it.

    ``frame(index)`` reads one frame and no other, until ``close()``. ``write(frames, output)``
    saves all of them, in order, in the file's own form, and returns notes. ``contents`` and
    ``losses`` are as a ``Recording``'s. ``about`` has what a file of another kind can keep:
    ``icc_profile``, ``exif`` and ``dpi``. ``peculiar`` is what such a file would show wrongly,
    and ``not_converted`` what it would lack. If it is ``bottom_up``, its first row is the lowest.
    ``mosaic`` says that its header names a colour camera's pattern.
    """

    path: Path
    stacks: list[Stack]
    frame: Callable[[int], Frame]
    write: Callable[[Iterator[Frame], Output], list[str]]
    contents: Callable[[Path], Contents]
    about: dict[str, Any] = field(default_factory=dict)
    losses: list[str] = field(default_factory=list)
    peculiar: str | None = None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    close: Callable[[], object] = lambda: None
    companions: Sequence[Path] = ()
    kind: str = ""
    converted: bool = False
    not_converted: Sequence[str] = ()
    bottom_up: bool = False
    mosaic: bool = False

    @property
    def count(self) -> int:
        return sum(len(stack.indices) for stack in self.stacks)

    def frames(self) -> Iterator[Frame]:
        return map(self.frame, range(self.count))

    def upright(self, frame: Frame) -> np.ndarray:
        """Its colours, or its first channel, ``(H, W, 3 or 1)``, turned as a viewer shows them."""
        shown = np.moveaxis(frame.planes()[: 3 if frame.colour else 1], 0, -1)
        turn = UPSIDE_DOWN if self.bottom_up else orientation(self.about)
        shown = shown.swapaxes(0, 1) if turn in (5, 6, 7, 8) else shown
        return shown[:: -1 if turn in (3, 4, 7, 8) else 1, :: -1 if turn in (2, 3, 6, 7) else 1]


LONE = Stack(range(1))


def orientation(about: dict[str, Any]) -> int | None:
    from PIL import Image

    try:
        with damage("EXIF"):
            (exif := Image.Exif()).load(about.get("exif", b""))
            return exif.get(ORIENTATION)
    except ValueError:
        return None


def check_pixels(height: int, width: int, samples: int = 1) -> None:
    if height * width * max(samples / 4, 1) > MOST_PIXELS:
        raise ValueError(
            f"it has {width} × {height} pixels, and the limit is {MOST_PIXELS // 10**6} million; "
            "cut it into parts, or call lg.denoise_image"
        )


@contextmanager
def with_pillow(path: Path, reader: Any) -> Iterator[Any]:
    """The file opened by one of Pillow's classes, but not decoded. Our limit replaces Pillow's."""
    with damage(reader.format):
        image = reader(path)
    with image:
        check_pixels(image.height, image.width)
        with damage(reader.format):
            yield image


def about_image(image: Any) -> dict[str, Any]:
    return {key: image.info[key] for key in ("icc_profile", "exif", "dpi") if image.info.get(key)}


def as_frame(pixels: np.ndarray) -> Frame:
    """Grey or RGB, perhaps with alpha."""
    pixels = pixels.reshape(*pixels.shape[:2], -1)
    return Frame(pixels, 3 if pixels.shape[2] > 2 else 1, pixels.shape[2] > 2)
