"""``lg.denoise_image`` with no options on real noise, beside the tools that people use."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image

import lgtorch as lg

from .images import psnr, read, run
from .report import heading, row


def pairs(folder: Path) -> list[tuple[Path, Path]]:
    return [(path, folder / "clean" / path.name) for path in sorted(folder.glob("noisy/*.png"))]


def cameras(data: Path) -> None:
    heading("PSNR in dB", ["", "input", "no options", "the least gain", "images with a warning"])
    for name in ("sidd", "cc"):
        scores, warned = [], 0
        for noisy, clean in (map(read, pair) for pair in pairs(data / name)):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                scores.append([psnr(noisy, clean), psnr(lg.denoise_image(noisy, None, -1), clean)])
            warned += bool(caught)
        figures = *np.mean(scores, 0), np.diff(scores).min()
        row(name.upper(), *(f"{one:.2f}" for one in figures), f"{warned} of {len(scores)}")


def opencv(data: Path) -> None:
    import cv2

    heading("PSNR in dB of fastNlMeansDenoisingColored", ["", "its defaults", "tuned on each"])
    for name in ("sidd", "cc"):
        scores = []
        for noisy, clean in ([cv2.imread(str(one)) for one in pair] for pair in pairs(data / name)):
            found = (cv2.fastNlMeansDenoisingColored(noisy, None, h, h) for h in (3, 5, 8, 13, 21))
            scores.append([psnr(one.astype(float), clean) for one in found])
        row(name.upper(), f"{np.mean(scores, 0)[0]:.2f}", f"{np.max(scores, 1).mean():.2f}")


def bm3d(data: Path) -> None:
    from bm3d import bm3d_rgb

    heading("PSNR in dB of bm3d_rgb, told twice the noise's true deviation", ["", ""])
    for name in ("sidd", "cc"):
        both = (list(map(read, pair)) for pair in pairs(data / name))
        scores = [psnr(255 * bm3d_rgb(y / 255, 2 * np.std(y - x) / 255), x) for y, x in both]
        row(name.upper(), f"{np.mean(scores):.2f}")


def clean(data: Path) -> None:
    heading("Clean photographs: PSNR of the result against the input", ["the worst", "the median"])
    images = map(read, sorted((data / "cbsd68").glob("*.png"))[::4])
    scores = [psnr(lg.denoise_image(one, None, -1), one + 1e-6) for one in images]
    row(f"{min(scores):.1f}", f"{np.median(scores):.1f}")


def grey(data: Path) -> None:
    def error(image: np.ndarray, truth: np.ndarray) -> float:
        """After the gain and offset that suit the truth best."""
        return np.polyfit(image.ravel(), truth.ravel(), 1, full=True)[1][0]

    heading("dB gained in one channel", ["", "mean", "least"])
    for name, first in ("hagen", 128), ("cc", 0):
        gains, part = [], (slice(first, first + 256),) * 2
        for pair in pairs(data / name):
            opened = (Image.open(path) for path in pair)
            noisy, truth = (
                np.asarray(one.convert("L") if name == "cc" else one, float)[part] for one in opened
            )
            gains.append(10 * np.log10(error(noisy, truth) / error(lg.denoise_image(noisy), truth)))
        row(name, f"{np.mean(gains):.2f}", f"{min(gains):.2f}")


if __name__ == "__main__":
    run(__doc__, cameras, clean, grey, opencv, bm3d)
