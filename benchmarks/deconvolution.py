"""``lg.deconvolve`` beside Richardson-Lucy and Wiener filters that are tuned on the truth."""

import argparse
import itertools
import os
import statistics
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy import fft, ndimage

import lgtorch as lg
from lgtorch.restoration.psf import decay, gaussian

from . import noises
from .report import heading, row
from .volumes import CROPS, timed

BORDER, ENDS = 15, 100  # left out of a shaken photograph, and of a signal
SEED = 2026


def psnr(estimate: np.ndarray, clean: np.ndarray, peak: float = 1) -> float:
    return float(10 * np.log10(peak**2 / np.mean((estimate - clean) ** 2)))


def response(psf: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    padded = np.pad(psf, [(0, want - have) for have, want in zip(psf.shape, shape, strict=True)])
    return fft.rfftn(np.roll(padded, [-(side // 2) for side in psf.shape], range(psf.ndim)))


def filtered(x: np.ndarray, gains: np.ndarray) -> np.ndarray:
    return fft.irfftn(fft.rfftn(x) * gains, x.shape)


def richardson_lucy(y: np.ndarray, psf: np.ndarray, steps: int) -> Iterator[np.ndarray]:
    """The estimate after each step, for periodic edges."""
    x, gains = np.full_like(y, y.mean()), response(psf, y.shape).astype(np.complex64)
    for _ in range(steps):
        x = x * filtered(y / filtered(x, gains).clip(min=1e-9), gains.conj())
        yield x


def aligned_psnr(estimate: np.ndarray, clean: np.ndarray) -> float:
    """At the best shift: in whole pixels, and then in quarters of one."""

    def at(shift: tuple[float, float]) -> float:
        moved = estimate
        for offset in shift:
            whole, part = BORDER + int(np.floor(offset)), offset % 1
            first, second = (moved[k:][: len(moved) - 2 * BORDER] for k in (whole, whole + 1))
            moved = (first + part * (second - first) if part else first).T
        return psnr(moved, clean[BORDER:-BORDER, BORDER:-BORDER])

    best = max(itertools.product(range(-6, 7), repeat=2), key=at)
    return max(map(at, itertools.product(*(np.arange(-3, 4) / 4 + one for one in best))))


def camera_shake(data: Path, peers: bool) -> None:
    shots, ours, inputs, others = dict(np.load(data / "images/camera_shake.npz")), [], [], []
    for scene, number in np.ndindex(shots["blurred"].shape[:2]):
        sharp, y = (np.float32(one / 255) for one in (shots["sharp"], shots["blurred"][:, number]))
        sharp, y, psf = sharp[scene], y[scene], shots[f"psf{number + 1}"]
        ours.append(aligned_psnr(lg.deconvolve(y, psf), sharp))
        inputs.append(aligned_psnr(y, sharp))
        if peers:
            steps = richardson_lucy(np.pad(y, (32, 33), "symmetric"), psf / psf.sum(), 120)
            tried = itertools.islice(steps, 19, None, 20)
            others.append(max(aligned_psnr(x[32:-33, 32:-33], sharp) for x in tried))
    report("real camera shake, no σ", inputs, others, ours)


def photographs(data: Path, peers: bool) -> None:
    from skimage.restoration import wiener

    shots, rng = np.load(data / "images/camera_shake.npz"), np.random.default_rng(SEED)
    ours, inputs, others = [], [], []
    for name, key, sigma in itertools.product(("01", "02", "05"), ("psf2", "psf4"), (0.01, 0.03)):
        clean, psf = np.asarray(Image.open(data / f"images/set12/{name}.png")) / 255, shots[key]
        y = filtered(clean, response(psf, clean.shape)) + rng.normal(0, sigma, clean.shape)
        ours.append(psnr(lg.deconvolve(y, psf, sigma, boundary="periodic"), clean))
        inputs.append(psnr(y, clean))
        if peers:
            tried = (wiener(y, psf, one, clip=False) for one in np.geomspace(1e-3, 0.3, 9))
            others.append(max(psnr(x, clean) for x in tried))
    report("photographs", inputs, others, ours)


def signals(data: Path, peers: bool) -> None:
    rng, sigma = np.random.default_rng(SEED), 0.1
    clean_signals = list(noises.signals(data, 4096, rng))
    for label, psf in ("a Gaussian", gaussian([3]).numpy()), ("a decay", decay(8).numpy()):
        cells = []
        for _, clean in clean_signals:
            gains = response(psf, clean.shape)
            y = filtered(clean, gains) + rng.normal(0, sigma, clean.shape)
            power = ndimage.uniform_filter1d(abs(fft.rfft(clean)) ** 2 / len(clean), 33)
            wiener = filtered(y, gains.conj() * power / (abs(gains) ** 2 * power + sigma**2))
            results = y, wiener, lg.deconvolve(y, psf)
            cells.append([psnr(one[ENDS:-ENDS], clean[ENDS:-ENDS]) for one in results])
        report(f"signals, {label}, no σ", *np.transpose(cells).tolist())


def volumes(data: Path, peers: bool) -> None:
    brain = tifffile.imread(data / "volumes/brainweb.tif")[CROPS["brainweb"]].astype(np.float32)
    rng, psf = np.random.default_rng(SEED), gaussian([2.5, 1.2, 1.2]).numpy()
    for peak in 50, 1000:
        clean = brain * peak / brain.max()
        y = np.float32(rng.poisson(filtered(clean, response(psf, clean.shape)).clip(min=0)))
        result = lg.deconvolve(y, psf, boundary="periodic")
        steps = richardson_lucy(y, psf, 80 if peers else 0)
        others = sorted(psnr(x, clean, peak) for x in steps)[-1:]
        label = f"a volume, {peak:,} photons, no σ"
        report(label, [psnr(y, clean, peak)], others, [psnr(result, clean, peak)])


def report(label: str, inputs: list[float], others: list[float], ours: list[float]) -> None:
    leads = np.subtract(ours, others or np.nan)
    figures = np.mean(inputs), np.mean(others or np.nan), np.mean(ours), leads.mean(), leads.min()
    row(label, *(f"{figure:.2f}" for figure in figures))


def speed(data: Path) -> None:
    heading("CPU time, over that of denoising the same input", ["", "σ given", "no σ"])
    rng = np.random.default_rng(SEED)
    photograph = np.asarray(Image.open(data / "images/set12/08.png")) / 255
    brain = tifffile.imread(data / "volumes/brainweb.tif")[CROPS["brainweb"]] / 255
    cases = {
        "a signal": (noises.steps(100_000, rng), gaussian([3]), lg.denoise),
        "a photograph": (photograph, gaussian([2, 2]), lg.denoise_image),
        "a volume": (brain, gaussian([2.5, 1.2, 1.2]), partial(lg.denoise_image, joint=True)),
    }
    for label, (clean, psf, denoise) in cases.items():
        y = ndimage.gaussian_filter(clean, 3) + rng.normal(0, 0.03, clean.shape)
        denoise(y)  # which may compile
        ratios = []
        for sigma in 0.03, None:
            calls = partial(lg.deconvolve, y, psf, sigma), partial(denoise, y, sigma)
            times = [[timed(call)[1] for call in calls] for _ in range(1 if y.ndim == 3 else 3)]
            ours, theirs = map(statistics.median, zip(*times, strict=True))
            ratios.append(ours / theirs)
        row(label, *(f"{ratio:.1f}" for ratio in ratios))


CASES = {one.__name__: one for one in (camera_shake, photographs, signals, volumes)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, required=True, help="with images/, volumes/, recordings/ and ecg/")
    add("--only", choices=[*CASES, "speed"], action="append", help="one case; repeat it for more")
    add("--no-peer", action="store_true", help="leave out the peers that are slow")
    options = parser.parse_args()
    os.environ["LGTORCH_KERNELS"] = "always"
    heading("PSNR in dB", ["", "input", "peer", "`lg.deconvolve`", "its lead", "its least lead"])
    for name in options.only or [*CASES, "speed"]:
        if name == "speed":
            speed(options.data)
        else:
            CASES[name](options.data, not options.no_peer)


if __name__ == "__main__":
    main()
