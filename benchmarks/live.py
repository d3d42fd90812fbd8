"""``lg.Stream`` with no σ, beside filters that have the same delay and are tuned on the truth."""

import argparse
import os
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

import lgtorch as lg

from . import noises
from .peers import decibels
from .report import heading, row
from .timing import medians

SIGMA, SETTLED, TAPS = 0.2, 2000, 96


def streamed(y: np.ndarray, delay: int, size: int = 4096) -> np.ndarray:
    stream = lg.Stream(delay=delay)
    parts = [stream.push(y[start : start + size]) for start in range(0, len(y), size)]
    return np.concatenate([*parts, stream.flush()])


def fitted_filter(y: np.ndarray, clean: np.ndarray, delay: int) -> np.ndarray:
    windows = sliding_window_view(np.pad(y, (TAPS - 1 - delay, delay), "edge"), TAPS)
    own = windows[SETTLED:]
    return windows @ np.linalg.solve(own.T @ own, own.T @ clean[SETTLED:])


def butterworths(y: np.ndarray, delay: int) -> list[np.ndarray]:
    """Each is read at every lag up to ``delay``."""
    designs = (
        signal.butter(n, corner) for n in (1, 2, 4) for corner in np.geomspace(0.02, 0.95, 16)
    )
    outputs = (signal.lfilter(*one, np.pad(y, (0, delay), "edge")) for one in designs)
    return [one[lag : lag + len(y)] for one in outputs for lag in range(delay + 1)]


def one_euros(y: np.ndarray) -> np.ndarray:
    """Casiez, Roussel and Vogel (2012), for a grid of its three settings, in cycles a sample."""
    grid = (
        np.geomspace(1e-3, 3, 12),
        [0, *np.geomspace(0.02, 20, 11)],
        [0.003, 0.01, 0.03, 0.1, 0.5],
    )
    least, beta, speed_cutoff = (one.ravel() for one in np.meshgrid(*grid))
    results, value, speed = np.empty((len(y), len(least))), y[0], 0.0
    for time, sample in enumerate(y):
        speed += (sample - value - speed) / (1 + 1 / (2 * np.pi * speed_cutoff))
        value = value + (sample - value) / (1 + 1 / (2 * np.pi * (least + beta * abs(speed))))
        results[time] = value
    return results.T


def error(results, clean: np.ndarray) -> float:
    return min(np.mean((one - clean)[SETTLED:] ** 2) for one in results)


def quality(cases: list[tuple[np.ndarray, np.ndarray]], delays: list[int]) -> None:
    peers = ["over the fitted filter", "over Butterworth", "over One Euro"]
    heading("Mean dB", ["delay", "gained", "behind the whole signal with σ", *peers])
    wholes = [error([lg.denoise(y, SIGMA)], x) for x, y in cases]
    for delay in delays:
        gains = []
        for (x, y), whole in zip(cases, wholes, strict=True):
            others = [[y], [fitted_filter(y, x, delay)], butterworths(y, delay)]
            others += [one_euros(y)] if delay == 0 else []
            ours = error([streamed(y, delay)], x)
            first, *rest = (decibels(error(one, x), ours) for one in others)
            gains.append([first, decibels(ours, whole), *rest])
        row(delay, *(f"{one:.2f}" for one in np.mean(gains, 0)), *[""] * (delay > 0))


def speed(cases: list[tuple[np.ndarray, np.ndarray]]) -> None:
    heading("On one thread", ["work", "figure"])
    torch.set_num_threads(1)
    every = np.concatenate([y for _, y in cases])
    for y in cases[0][1], every:
        ours, whole = medians(partial(streamed, y, 64, 256), partial(lg.denoise, y), repeats=3)
        work = f"delay 64, pushes of 256, {len(y):,} samples: time over `lg.denoise`'s"
        row(work, f"{ours / whole:.1f}")
    for delay in 0, 16:
        (seconds,) = medians(partial(streamed, every[:2500], delay, 1), repeats=1)
        row(f"delay {delay}: a push of one sample, on average", f"{seconds / 2.5:.2f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, required=True, help="with recordings/ and ecg/test/")
    add("--only", choices=["quality", "speed"])
    add("--delays", type=int, nargs="+", default=[0, 16, 64])
    options, rng = parser.parse_args(), np.random.default_rng(2026)
    os.environ["LGTORCH_KERNELS"] = "always"
    cleans = [x for _, x in noises.signals(options.data, 32768, rng)]
    cases = [(x, x + rng.normal(0, SIGMA, len(x))) for x in cleans]
    if options.only != "speed":
        quality(cases, options.delays)
    if options.only != "quality":
        speed(cases)


if __name__ == "__main__":
    main()
