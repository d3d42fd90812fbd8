"""The image models on the usual test sets and on micrographs."""

import argparse
import os
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage.restoration import denoise_nl_means

import lgtorch as lg

from .report import heading, row


def read(path: Path) -> np.ndarray:
    return np.asarray(Image.open(path), float)


def psnr(estimate: np.ndarray, clean: np.ndarray) -> float:
    return float(10 * np.log10(255**2 / np.mean((estimate.clip(0, 255) - clean) ** 2)))


def photographs(data: Path) -> None:
    heading("Mean PSNR in dB", ["", "σ", "σ given", "σ measured"])
    rng = np.random.default_rng(2026)
    for name, sigma in ("bsd68", 15), ("bsd68", 25), ("bsd68", 50), ("cbsd68", 25):
        scores = []
        for clean in map(read, sorted((data / name).glob("*.png"))):
            noisy, axis = clean + rng.normal(0, sigma, clean.shape), -1 if clean.ndim > 2 else None
            scores.append([psnr(lg.denoise_image(noisy, s, axis), clean) for s in (sigma, None)])
        row(name.upper(), sigma, *(f"{score:.2f}" for score in np.mean(scores, 0)))


def micrographs(data: Path) -> None:
    columns = ["", "input", "Gaussian blur", "non-local means", "**no options**", "over the better"]
    heading("PSNR in dB; both peers are tuned on the truth", columns)
    scores = []
    for path in sorted((data / "microscopy").glob("*_noisy.png")):
        noisy, clean = read(path), read(path.with_name(path.name.replace("noisy", "clean")))
        axis, sigma = -1 if noisy.ndim > 2 else None, np.std(noisy - clean)
        blurs = (gaussian_filter(noisy, width, axes=(0, 1)) for width in np.geomspace(0.5, 4, 16))
        means = (
            denoise_nl_means(noisy, size, 6, h * sigma, sigma=told * sigma, channel_axis=axis)
            for size, told in ((5, 0), (5, 1), (7, 1))
            for h in (0.4, 0.6, 0.9, 1.3, 1.8)
        )
        peers = [max(psnr(one, clean) for one in found) for found in (blurs, means)]
        own = psnr(lg.denoise_image(noisy, channel_axis=axis), clean)
        scores.append([psnr(noisy, clean), *peers, own, own - max(peers)])
        row(path.stem.removesuffix("_noisy"), *(f"{score:.2f}" for score in scores[-1]))
    row("mean", *(f"{score:.2f}" for score in np.mean(scores, 0)))


def fmd(data: Path) -> None:
    heading("Mean PSNR in dB on FMD's mixed test set", ["input", "**no options**"])
    scores = []
    for path in sorted((data / "fmd/noisy").glob("*.png")):
        noisy, clean = read(path), read(data / f"fmd/clean/{path.stem.rpartition('_')[0]}.png")
        scores.append([psnr(noisy, clean), psnr(lg.denoise_image(noisy), clean)])
    row(*(f"{score:.2f}" for score in np.mean(scores, 0)))


def run(description: str, *tables: Callable[[Path], None]) -> None:
    """The command line of a benchmark on ``images/``."""
    named = {one.__name__: one for one in tables}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, required=True, help="with images/")
    parser.add_argument("--only", choices=named, action="append", help="one table; repeat it")
    options = parser.parse_args()
    os.environ["LGTORCH_KERNELS"] = "always"
    warnings.filterwarnings("ignore", ".*grain")
    for name in options.only or named:
        named[name](options.data / "images")


if __name__ == "__main__":
    run(__doc__, photographs, micrographs, fmd)
