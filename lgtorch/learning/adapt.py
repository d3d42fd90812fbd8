"""Tuning a model to one noisy recording, with no clean data."""

import copy
import warnings
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ..denoising import Settings, SignalReport, denoise_into, prepared_settings, undisturbed
from ..denoising.prior import takes_spectrum
from ..denoising.rates import at_ratio, ratio_for
from ..layers import UnrolledADMM
from ..layers.fused import expect_calls
from ..models import Device, Model, network_on
from ..noise import Spectrum
from ..support.checks import check_count
from ..support.orientation import sigma_turned_like, time_last, turned_like
from ..support.progress import progress_bar
from ..support.samples import Samples, as_rows, room_for
from .optimizer import optimizer_for
from .sure import in_steady_noise, sure, told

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
    axis: int | None = None,
    noise: Any = None,
    hum: float | bool | None = None,
    rate: float | None = None,
    spikes: bool = False,
    steps: int = STEPS,
    device: Device = None,
    seed: int = 0,
    progress: bool = True,
) -> UnrolledADMM:
    """A copy of ``model`` tuned to the noisy signals ``y``, ``(..., N)``, for ``lg.denoise``.

    It minimises Stein's unbiased estimate of the error, which is right only for Gaussian noise
    that is well known. A sixth of the signal is held out. If the estimate there has not
    improved, a warning says so and the copy is the starting model. It also gives the warnings
    that ``lg.denoise`` would.

    Args:
        y: the signals; they may have NaN gaps.
        sigma: the deviation of white noise, as for ``lg.denoise``. By default the noise is
            measured.
        model: where to start: a name, a file or a network. It is not changed.
        axis: along which time runs.
        noise: what is known of the noise. This and the next three are as for ``lg.denoise``, which
            should then get them too.
        hum: the frequency of mains hum to remove.
        rate: samples a second.
        spikes: replace outliers.
        steps: training steps; the default takes up to a minute on two cores.
        device: where to train.
        seed: of the random windows. torch's own random state is not touched.
        progress: show a progress bar.

    Returns:
        The tuned network.

    Examples:
        >>> import numpy as np
        >>> import lgtorch as lg
        >>> y = np.sin(np.arange(6000) / 2) + np.random.default_rng(0).normal(0, 0.5, 6000)
        >>> net = lg.adapt(y, steps=20, progress=False)
        >>> lg.denoise(y, model=net).shape
        (6000,)
    """
    y, axis = time_last(y, axis, sigma, warn=True)
    (rows, shape), noise = as_rows(y), turned_like(noise, axis)
    sigma = sigma_turned_like(sigma, y, axis)
    settings = prepared_settings(Settings(sigma, noise, 1, hum, rate, spikes), shape)
    start = network_on(model, device)
    report = SignalReport(rows.shape, settings, start)
    samples = undisturbed(rows, settings, report, lambda: room_for(rows))
    net, verdict = adapt_to(samples, settings, start, steps, seed, progress)
    denoise_into(room_for(rows), samples, net, settings, report, lambda done: None)
    report.warn()
    if verdict.kept:
        warnings.warn(verdict.message, stacklevel=2)
    return net


class Verdict(NamedTuple):
    kept: bool
    message: str


def adapt_to(
    samples: Samples,
    settings: Settings,
    start: UnrolledADMM,
    steps: int,
    seed: int,
    progress: bool,
) -> tuple[UnrolledADMM, Verdict]:
    check_count(steps, "steps")
    if start.config.get("agreement") != "consensus":
        raise ValueError("only a learned network with consensus agreement can adapt")
    if start.usage.scale is not None:
        raise ValueError("a model that scales itself cannot adapt; train it on recorded noise")
    rng = np.random.default_rng(seed)
    with torch.inference_mode(False), torch.enable_grad():
        net = copy.deepcopy(start)
        stretches, errors, noise = _stretches(samples, settings, net)
        if len(stretches) < 2:
            return net, Verdict(
                True, "kept the starting model: too little noisy signal to adapt to"
            )
        held = np.arange(len(stretches)) % HELD_OUT == min(HELD_OUT // 2, len(stretches) - 1)
        # Several probes for each held-out stretch, if they are few, so that luck does not decide.
        judged = np.tile(np.flatnonzero(held), 1 + 30_000 // stretches[held].size)
        training = np.flatnonzero(~held)
        probes = rng.choice([-1.0, 1.0], stretches[judged].shape)

        ratio = ratio_for(net, settings.rate)

        def judge() -> float:
            with torch.no_grad():
                own = None if errors is None else errors[judged], noise[judged.tolist()]
                return _risk(net, ratio, stretches[judged], probes, *own).item()

        first = best = judge()
        weights = copy.deepcopy(net.state_dict())
        optimizer, scheduler = optimizer_for(net, LEARNING_RATE, steps)
        window = min(WINDOW, stretches.shape[1])
        expect_calls(net, 2 * steps * BATCH * window, learning=True)
        with progress_bar(progress, steps, "adapting", "steps") as advance:
            for step in range(1, steps + 1):
                offsets = rng.integers(stretches.shape[1] - window + 1, size=(BATCH, 1))
                chosen = training[rng.integers(len(training), size=BATCH)]
                place = chosen[:, None], offsets + np.arange(window)
                batch = stretches[place]
                own = None if errors is None else errors[place], noise[chosen.tolist()]
                signs = rng.choice([-1.0, 1.0], batch.shape)
                optimizer.zero_grad()
                _risk(net, ratio, batch, signs, *own).backward()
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


def _stretches(
    samples: Samples, settings: Settings, net: UnrolledADMM
) -> tuple[np.ndarray, np.ndarray | None, Any]:
    """Stretches that do not overlap, as rows in noise whose usual deviation is 1.

    With them come their stated errors in that unit, if any, and their spectra.
    """
    count, length = samples.shape
    if length * count < SHORTEST or length < 32:
        return np.empty((0, 0)), None, None
    size = min(2 * WINDOW, length, max(length * count // HELD_OUT, SHORTEST // 2))
    each, offsets = length // size, net.passthrough > 0
    chosen = np.unique(np.linspace(0, count * each - 1, MOST_STRETCHES).round().astype(int))
    stretches, errors, spectra = [], [], []
    for row in np.unique(chosen // each).tolist():
        noise, steady = in_steady_noise(samples, row, settings, offsets)
        sigma = float(noise.sigma)
        for first in (chosen[chosen // each == row] % each * size).tolist():
            stretch = steady(first, first + size)
            if sigma > 0 and np.isnan(stretch).sum() < size / 2 and np.nanstd(stretch) > sigma / 2:
                stretches.append((stretch - offsets * np.nanmean(stretch)) / sigma)
                spectra.append(noise.spectrum)
                y, seen = torch.from_numpy(stretch)[None], range(first, first + size)
                if (stated := settings.errors_in(slice(row, row + 1), seen, y)) is not None:
                    errors.append((stated[0] / float(noise.bars.typical)).nan_to_num(1, 1).numpy())
    stacked = Spectrum.stack(spectra) if spectra else None
    return np.array(stretches), np.array(errors) if errors else None, stacked


def _risk(
    net: UnrolledADMM,
    ratio: Fraction,
    stretches: np.ndarray,
    signs: np.ndarray,
    errors: np.ndarray | None,
    noise: Spectrum,
) -> Tensor:
    y, probe = (torch.from_numpy(a).float().to(net.atoms.device) for a in (stretches, signs))
    sigma, probe, spectrum = told(noise, probe)
    if errors is not None:  # an exact sample has no error to estimate
        relative = torch.from_numpy(errors).to(y)
        y, sigma = (
            y.where(relative > 0, torch.nan),
            sigma[:, None] * relative.where(relative > 0, 1),
        )
    mask = ~y.isnan() if y.isnan().any() else None
    spectrum = spectrum if takes_spectrum(net) else None
    return sure(at_ratio(net, ratio), y.nan_to_num(), sigma, probe, mask, spectrum).mean()
