"""Real measurements that were repeated: each take is denoised alone, and judged by the others."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

import lgtorch as lg

from .peers import decibels
from .report import heading, row

KINDS = "absorption", "amplifier", "scattering", "counts", "raman"
RIPPLE = 120  # the last samples of an absorption scan, which hold what is measured
WINDOWS, ORDERS = range(5, 152, 2), (2, 4, 6)


def sets(data: Path, kind: str) -> Iterator[np.ndarray]:
    """Each is ``(takes, N)``."""
    for takes in np.load(data / f"takes/{kind}.npz").values():
        takes = takes.astype(float)
        if kind == "absorption":
            yield np.log(takes[:, 1] / takes[:, 2])
        else:
            yield takes[:, 1] if kind == "scattering" else takes


def gains(takes: np.ndarray, denoise: Callable[[np.ndarray], np.ndarray], kind: str) -> list[float]:
    counted = slice(-RIPPLE, None) if kind == "absorption" else slice(None)

    def error(difference: np.ndarray) -> float:
        """Less a cubic, as the takes drift apart."""
        time = np.linspace(-1, 1, len(difference := difference[counted]))
        return np.mean((difference - np.polyval(np.polyfit(time, difference, 3), time)) ** 2)

    others = (takes.sum(0) - takes) / (len(takes) - 1)
    return [
        decibels(error(take - mean), error(denoise(take) - mean))
        for take, mean in zip(takes, others, strict=True)
    ]


def tuned_savitzky_golay(takes: np.ndarray, kind: str) -> list[float]:
    filters = (
        partial(signal.savgol_filter, window_length=window, polyorder=order)
        for window in WINDOWS
        for order in ORDERS
        if order < window
    )
    return max((gains(takes, one, kind) for one in filters), key=np.mean)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="a folder with takes/")
    parser.add_argument("--no-peer", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    heading("dB gained", ["", "mean", "worst take", "Savitzky-Golay, tuned on the answer"])
    for kind in KINDS:
        every, denoise = list(sets(options.data, kind)), partial(lg.denoise, spikes=kind == "raman")
        ours = np.concatenate([gains(takes, denoise, kind) for takes in every])
        peer = [np.nan] if options.no_peer else [tuned_savitzky_golay(one, kind) for one in every]
        row(kind, *(f"{gain:.2f}" for gain in (ours.mean(), ours.min(), np.mean(peer))))


if __name__ == "__main__":
    main()
