"""Our speed on images and volumes beside the peers': ratios of medians, run in turn."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from itertools import pairwise

import cv2
import numpy as np
import torch
from matplotlib import cbook
from PIL import Image
from torch import nn

import lgtorch as lg

from .report import heading
from .timing import compare, medians, plainly


def photograph(width: int, height: int) -> np.ndarray:
    """Matplotlib's portrait, enlarged, with grain that is coarser than a pixel as a camera's is."""
    portrait = Image.open(cbook.get_sample_data("grace_hopper.jpg")).resize((width, height))
    grain = cv2.GaussianBlur(
        np.random.default_rng(0).normal(0, 15, (height, width, 3)), (0, 0), 0.7
    )
    return (np.asarray(portrait) + grain).clip(0, 255).astype(np.uint8)


def whole_calls(options: argparse.Namespace) -> None:
    photo, small = photograph(*options.size), photograph(800, 600)
    stack = np.stack([small[k : k + 128, :128, 0] for k in range(32)])
    calls = {
        "`lg.denoise_image`, 800 × 600 in colour": partial(lg.denoise_image, small, None, -1),
        "the same with `joint`, 32 × 128 × 128": partial(lg.denoise_image, stack, joint=True),
    }
    for work, call in calls.items():
        compare(work, "our plain torch", *medians(call, plainly(call), repeats=1))
    calls = (
        partial(lg.denoise_image, photo, None, -1),
        partial(cv2.fastNlMeansDenoisingColored, photo),
    )
    work = "`lg.denoise_image`, {:,} × {:,} in colour".format(*options.size)
    compare(work, "OpenCV's non-local means", *medians(*calls, repeats=options.repeats))


@torch.no_grad()
def networks(options: argparse.Namespace) -> None:
    """DnCNN's speed does not depend on its weights; its batch norms are taken as folded in."""
    net, x, square = lg.load("camera-colour"), torch.rand(1, 3, 1024, 1024), torch.randn(2048, 2048)
    ours, product = medians(partial(net, x, 0.1), partial(torch.mm, square, square), repeats=5)
    weights = sum(p.numel() for p in net.layers.parameters() if p.ndim == 2)
    products = weights * (1024 // net.geometry.stride) ** 2 / 2048**3
    work = "the `camera-colour` network, 1,024 × 1,024"
    compare(work, "as many operations by `sgemm`", ours, product * products)

    convolutions = (nn.Conv2d(a, b, 3, padding=1) for a, b in pairwise([1, *[64] * 16, 1]))
    parts = [part for one in convolutions for part in (one, nn.ReLU(inplace=True))][:-1]
    dncnn, x = (
        nn.Sequential(*parts).to(memory_format=torch.channels_last),
        torch.rand(1, 1, 384, 384),
    )
    times = medians(partial(lg.load("image"), x, 0.1), partial(dncnn, x), repeats=3)
    compare("the `image` network, 384 × 384", "DnCNN", *times)


def commands(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(photograph(*options.size)).save(source := f"{folder}/in.jpg", quality=95)
        environment, times = os.environ | {"LGTORCH_KERNELS": "auto", "NUMBA_CACHE_DIR": folder}, []
        for name in ("first", "second"):
            command = (
                sys.executable,
                "-m",
                "lgtorch",
                "denoise",
                source,
                "-o",
                f"{folder}/{name}.jpg",
            )
            start = time.perf_counter()
            subprocess.run(command, env=environment, check=True, capture_output=True)
            times.append(time.perf_counter() - start)
    compare("the first `lgtorch denoise` ever, on that photograph", "the second", *times)


def main() -> None:
    parts = {part.__name__: part for part in (whole_calls, networks, commands)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, nargs=2, default=[4000, 3000], help="width and height")
    parser.add_argument("--repeats", type=int, default=3, help="of the calls on that photograph")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    os.environ["LGTORCH_KERNELS"] = "always"
    cv2.setNumThreads(threads := torch.get_num_threads())
    heading(f"{threads} threads", ["work", "ours", "peer", "its time", "our speed over its"])
    for name in options.only:
        parts[name](options)


if __name__ == "__main__":
    main()
