"""Tuning a model to one noisy recording, with no clean data."""

import copy
import warnings
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ..checks import check_count
from ..layers import UnrolledADMM
from ..models import Device, Model, network_on
from ..noise.white import noise_level, steep_slope
from ..progress import progress_bar
from ..samples import Samples, as_rows, excerpt, read, sigma_per_row
from .optimizer import optimizer_for
from .sure import sure

STEPS = 400
BATCH, WINDOW = 4, 768
LEARNING_RATE = 8e-3
SHORTEST = 256
# Enough of a long recording to learn from. Every sixth stretch is held out to judge the result.
MOST_STRETCHES, HELD_OUT = 240, 6
CHECKS = 6


def adapt(
    y: Tensor | ArrayLike,
    sigma: float | Tensor | ArrayLike | None = None,
    model: Model = "general",
    *,
    steps: int = STEPS,
    device: Device = None,
    seed: int = 0,
    progress: bool = True,
) -> UnrolledADMM:
    """A copy of ``model`` tuned to the noisy signals ``y``, ``(..., N)``, for ``lg.denoise``.

    It minimises Stein's unbiased estimate of the error, which is right only for white Gaussian
    noise and a good ``sigma``. A sixth of the signal is held out. If the estimate there has not
    improved, a warning says so and the copy is the starting model.

    Args:
        y: the signals; they may have NaN gaps.
        sigma: the noise's deviation, one number or one a signal. By default it is estimated.
        model: where to start: a name, a file or a network. It is not changed.
        steps: training steps; the default takes up to a minute on two cores.
        device: where to train.
        seed: of the random windows. torch's own random state is not touched.
        progress: show a progress bar.
    """
    rows, shape = as_rows(y)
    net, verdict = adapt_to(
        rows, sigma_per_row(sigma, shape), network_on(model, device), steps, seed, progress
    )
    if verdict.kept:
        warnings.warn(verdict.message, stacklevel=2)
    return net


class Verdict(NamedTuple):
    kept: bool
    message: str


def adapt_to(
    samples: Samples,
    sigmas: np.ndarray | None,
    start: UnrolledADMM,
    steps: int,
    seed: int,
    progress: bool,
) -> tuple[UnrolledADMM, Verdict]:
    check_count(steps, "steps")
    if start.config.get("agreement") != "consensus":
        raise ValueError("only a learned network with consensus agreement can adapt")
    rng = np.random.default_rng(seed)
    with torch.inference_mode(False), torch.enable_grad():
        net = copy.deepcopy(start)
        stretches = _stretches(samples, sigmas, bool(net.passthrough))
        if len(stretches) < 2:
            return net, Verdict(
                True, "kept the starting model: too little noisy signal to adapt to"
            )
        held = np.arange(len(stretches)) % HELD_OUT == min(HELD_OUT // 2, len(stretches) - 1)
        # Several probes for each held-out stretch, if they are few, so that luck does not decide.
        judged = np.tile(stretches[held], (1 + 30_000 // stretches[held].size, 1))
        training, probes = stretches[~held], rng.choice([-1.0, 1.0], judged.shape)

        def judge() -> float:
            with torch.no_grad():
                return _risk(net, judged, probes).item()

        first = best = judge()
        weights = copy.deepcopy(net.state_dict())
        optimizer, scheduler = optimizer_for(net, LEARNING_RATE, steps)
        window = min(WINDOW, training.shape[1])
        with progress_bar(progress, steps, "adapting", "steps") as advance:
            for step in range(1, steps + 1):
                offsets = rng.integers(training.shape[1] - window + 1, size=(BATCH, 1))
                batch = training[
                    rng.integers(len(training), size=(BATCH, 1)), offsets + np.arange(window)
                ]
                optimizer.zero_grad()
                _risk(net, batch, rng.choice([-1.0, 1.0], batch.shape)).backward()
                if torch.nn.utils.clip_grad_norm_(net.parameters(), 1.0).isfinite():
                    optimizer.step()
                    scheduler.step()
                if step * CHECKS % steps < CHECKS and (risk := judge()) < best:
                    best, weights = risk, copy.deepcopy(net.state_dict())
                advance(1)
        net.load_state_dict(weights)
        net.zero_grad()
    if best == first:
        return net, Verdict(
            True, "kept the starting model: adapting did not lower its error estimate"
        )
    return net, Verdict(False, f"adapted: the estimated error fell by {first - best:.2g} σ²")


def _stretches(samples: Samples, sigmas: np.ndarray | None, centre: bool) -> np.ndarray:
    """Stretches that do not overlap, in units of σ, as rows."""
    count, length = samples.shape
    if length * count < SHORTEST or length < 32:
        return np.empty((0, 0))
    size = min(2 * WINDOW, length, max(length * count // HELD_OUT, SHORTEST // 2))
    each = length // size
    chosen = np.unique(np.linspace(0, count * each - 1, MOST_STRETCHES).round().astype(int))
    stretches = []
    for row in np.unique(chosen // each).tolist():
        part = excerpt(samples, row)
        sigma = noise_level(part) if sigmas is None else sigmas[row]
        trend = centre * steep_slope(part) * np.arange(size)
        for first in (chosen[chosen // each == row] % each * size).tolist():
            stretch = read(samples, slice(row, row + 1), first, first + size)[0] - trend
            if sigma > 0 and np.isnan(stretch).mean() < 0.5 and np.nanstd(stretch) > sigma / 2:
                stretches.append((stretch - centre * np.nanmean(stretch)) / sigma)
    return np.array(stretches)


def _risk(net: UnrolledADMM, stretches: np.ndarray, probes: np.ndarray) -> Tensor:
    y, probe = (
        torch.from_numpy(a).to(net.atoms.device, torch.float32) for a in (stretches, probes)
    )
    mask = ~y.isnan() if np.isnan(stretches).any() else None
    return sure(net, y.nan_to_num(), y.new_ones(len(y)), probe, mask).mean()
