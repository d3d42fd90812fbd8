"""``joint=True`` on volumes and films, beside frames one by one and BM4D."""

import argparse
import os
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

import lgtorch as lg

from .images import psnr
from .report import heading, row

CROPS = {
    "brainweb": np.s_[70:118, 60:156, 40:136],
    "reds": np.s_[:10, 20:148, 100:228],
    "sintel": np.s_[:, 60:188, 144:272],
}
SIGMA = 25


def timed(call: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    start = time.process_time()
    return call(), time.process_time() - start


def white_noise(data: Path, peer: bool) -> None:
    columns = ["", "frames one by one", "jointly", "the same with no σ"]
    heading(f"PSNR in dB at σ = {SIGMA}", columns + ["BM4D", "its CPU time over ours"] * peer)
    rng = np.random.default_rng(2026)
    for name, crop in CROPS.items():
        clean = tifffile.imread(data / f"{name}.tif")[crop].astype(float)
        noisy = clean + rng.normal(0, SIGMA, clean.shape)
        results = [lg.denoise_image(noisy, SIGMA), lg.denoise_image(noisy, joint=True)]
        joint, ours = timed(partial(lg.denoise_image, noisy, SIGMA, joint=True))
        cells = [f"{psnr(one, clean):.2f}" for one in (results[0], joint, results[1])]
        if peer:
            from bm4d import bm4d

            result, theirs = timed(partial(bm4d, noisy, SIGMA))
            cells += [f"{psnr(result, clean):.2f}", f"{theirs / ours:.0f}"]
        row(name, *cells)


def own_noise(data: Path) -> None:
    """The odd frames stand in for the truth of the even ones, once their own noise is taken off."""
    heading("dB gained on a time-lapse's own noise", ["", "frames one by one", "jointly"])
    for name in ("cells_timelapse", "calcium"):
        frames = tifffile.imread(data / f"{name}.tif").astype(float)
        even, odd = frames[::2], frames[1::2]
        noise = np.mean((even - odd) ** 2) / 2
        results = (lg.denoise_image(even, joint=joint) for joint in (False, True))
        errors = (np.mean((one - odd) ** 2) - noise for one in results)
        row(name, *(f"{10 * np.log10(noise / error):.2f}" for error in errors))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="with volumes/")
    parser.add_argument("--no-peer", action="store_true", help="leave out BM4D, which is slow")
    options = parser.parse_args()
    os.environ["LGTORCH_KERNELS"] = "always"
    warnings.filterwarnings("ignore", ".*grain")
    white_noise(options.data / "volumes", not options.no_peer)
    own_noise(options.data / "volumes")


if __name__ == "__main__":
    main()
