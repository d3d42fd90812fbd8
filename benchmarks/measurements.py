"""Stated errors, uneven times and derivatives, beside smoothers that are tuned on the truth."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import linalg, optimize, signal
from scipy.interpolate import CubicSpline

import lgtorch as lg

from . import noises
from .peers import decibels
from .report import heading, row

LENGTH = 4096
STIFFNESSES = np.logspace(-2, 7, 19)


def whittaker(y: np.ndarray, weights: np.ndarray) -> Iterator[np.ndarray]:
    """Penalised least squares, for differences of orders 1 to 3 and each stiffness."""
    weights = weights / weights.mean()
    for order in (1, 2, 3):
        taps = np.diff(np.eye(order + 1), order)[:, 0]
        penalty = np.zeros((order + 1, len(y)))
        for band in range(order + 1):
            products = taps[: len(taps) - band] * taps[band:]
            penalty[band, : len(y) - band] = np.convolve(np.ones(len(y) - order), products)
        for stiffness in STIFFNESSES:
            bands = stiffness * penalty
            bands[0] += weights
            yield linalg.solveh_banded(bands, weights * np.nan_to_num(y), lower=True)


def mse(estimate: np.ndarray, truth: np.ndarray) -> float:
    return float(np.mean((estimate - truth) ** 2))


def with_errors(
    clean: np.ndarray, size: float, spread: float, missing: float, rng: Generator
) -> float:
    sigma = size * np.exp(spread * rng.uniform(-1, 1, len(clean)))
    y = np.where(rng.random(len(clean)) < missing, np.nan, rng.normal(clean, sigma))
    peer = min(mse(one, clean) for one in whittaker(y, np.isfinite(y) / sigma**2))
    return decibels(peer, mse(lg.denoise(y, sigma), clean))


def at_random_times(clean: np.ndarray, rng: Generator) -> float:
    kept = rng.random(len(clean)) < 0.3
    y = np.where(kept, rng.normal(clean, 0.1), np.nan)
    peer = min(mse(one[kept], clean[kept]) for one in whittaker(y, kept * 1.0))
    return decibels(peer, mse(lg.denoise(y[kept], times=np.flatnonzero(kept)), clean[kept]))


def of_derivative(clean: np.ndarray, order: int, rng: Generator) -> float:
    clean, time = (
        signal.sosfiltfilt(signal.butter(6, 0.3, output="sos"), clean),
        np.arange(len(clean)),
    )
    y, truth = rng.normal(clean, 0.2), CubicSpline(time, clean)(time, order)
    peers = [CubicSpline(time, one)(time, order) for one in whittaker(y, np.ones(len(y)))]
    peers += [
        signal.savgol_filter(y, window, degree, order)
        for window in range(7, 152, 2)
        for degree in (2, 4, 6)
    ]
    return decibels(min(mse(one, truth) for one in peers), mse(lg.derivative(y, order), truth))


def gaussian_process(
    x: np.ndarray, y: np.ndarray, errors: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """With a Matérn kernel of order 3/2, whose height and length are fitted by likelihood."""
    mean = y.mean()

    def kernel(logs: np.ndarray, places: np.ndarray) -> np.ndarray:
        distance = 3**0.5 * abs(places[:, None] - x) / np.exp(logs[1])
        return np.exp(2 * logs[0]) * (1 + distance) * np.exp(-distance)

    def surprise(logs: np.ndarray) -> float:
        covariance = kernel(logs, x) + np.diag(errors**2)
        return np.linalg.slogdet(covariance)[1] + (y - mean) @ np.linalg.solve(covariance, y - mean)

    logs = optimize.minimize(surprise, np.log([y.std(), np.ptp(x) / 5]), method="Nelder-Mead").x
    return mean + kernel(logs, at) @ np.linalg.solve(kernel(logs, x) + np.diag(errors**2), y - mean)


def on_left_out_samples(star: np.ndarray) -> float:
    phase, magnitude, errors = star.astype(float)
    out = np.arange(len(phase)) % 5 == 2
    peer = gaussian_process(phase[~out], magnitude[~out], errors[~out], phase[out])
    ours = lg.denoise(np.where(out, np.nan, magnitude), errors, times=phase)[out]
    return decibels(mse(peer, magnitude[out]), mse(ours, magnitude[out]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--draws", type=int, default=4, help="of the noise, for each signal")
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(options.seed)
    signals = options.draws * [clean for _, clean in noises.signals(options.data, LENGTH, rng)]

    stars = np.load(options.data / "variable_stars.npz").values()
    cases = {
        "known errors": (with_errors(x, 0.2, 1.15, 0, rng) for x in signals),
        "half missing": (with_errors(x, 0.2, 0.55, 0.5, rng) for x in signals),
        "four fifths missing": (with_errors(x, 0.1, 0, 0.8, rng) for x in signals),
        "random times": (at_random_times(x, rng) for x in signals),
        "variable stars": map(on_left_out_samples, stars),
        "slope": (of_derivative(x, 1, rng) for x in signals),
        "curvature": (of_derivative(x, 2, rng) for x in signals),
    }
    heading("dB gained over the tuned peer", ["", "mean", "median", "worst"])
    for name, gains in cases.items():
        gains = list(gains)
        row(name, *(f"{summary(gains):.2f}" for summary in (np.mean, np.median, np.min)))


if __name__ == "__main__":
    main()
