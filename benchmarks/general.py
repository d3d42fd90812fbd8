"""The general model, without σ, against peers that are tuned on the clean signal."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pywt

import lgtorch as lg

from . import peers
from .noises import read, standardised
from .peers import decibels
from .report import heading, row

SIGMAS = (0.05, 0.2, 0.5)
DONOHO_LENGTH, DONOHO_DRAWS = 2048, 16


def clean_signals(data: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    for name in ("Blocks", "Bumps", "HeaviSine", "Doppler"):
        yield name, np.tile(pywt.data.demo_signal(name, DONOHO_LENGTH), (DONOHO_DRAWS, 1))
    if data:
        for path in [*sorted(data.glob("recordings/*")), *sorted(data.glob("ecg/test/*"))]:
            if not path.name.startswith("ionchannel"):
                yield "ECG " * (path.parent.name == "test") + path.name, read(path)


def against_wavelets(data: Path | None, model: str, rng: np.random.Generator) -> None:
    columns = [*(f"noise {sigma}" for sigma in SIGMAS), "estimated σ over 0.2"]
    heading("dB gained over wavelets; each signal has deviation 1", ["", *columns])
    for name, signal in clean_signals(data):
        clean, gains = standardised(signal), []
        for sigma in SIGMAS:
            noisy = clean + rng.normal(0, sigma, clean.shape)
            ours = peers.least_error([lg.denoise(noisy, model=model)], clean)
            gains.append(decibels(peers.least_error(peers.wavelets(noisy, sigma), clean), ours))
            if sigma == 0.2:
                estimate = lg.estimate_sigma(noisy).mean() / sigma
        row(name, *(f"{gain:.2f}" for gain in gains), f"{estimate:.3f}")


def ion_channel(data: Path, model: str) -> None:
    """The trace has its amplifier's own noise. Its truth is a count, scaled here to fit it."""
    noisy = read(data / "recordings/ionchannel_semisynth_1ch.npy")
    count = read(data / "recordings/ionchannel_semisynth_1ch_truth.npy")
    clean = np.polyval(np.polyfit(count[0], noisy[0], 1), count)
    potts = peers.least_error(peers.potts(noisy, np.std(noisy - clean)), clean)
    ours = peers.least_error([lg.denoise(noisy, model=model)], clean)
    dehummed = peers.least_error([lg.denoise(noisy, model=model, hum=50, rate=10_000)], clean)
    gains = f"{decibels(potts, ours):.2f} dB, and with hum=50 {decibels(potts, dehummed):.2f} dB"
    print(f"\nIon channel, gained over Potts: {gains}")


def gaps_and_adapting(data: Path, model: str, rng: np.random.Generator) -> None:
    columns = ["", "in gaps, dB over linear interpolation", "adapted, dB over `general`"]
    heading("ECG at noise 0.2; the gaps are 1 to 15 samples long", columns)
    for path in sorted(data.glob("ecg/test/*")):
        clean = standardised(read(path))[0]
        noisy, time = clean + rng.normal(0, 0.2, clean.shape), np.arange(len(clean))
        gaps = np.zeros(len(clean), bool)
        for first in rng.integers(len(clean), size=len(clean) // 200):
            gaps[first : first + rng.integers(1, 16)] = True
        filled = lg.denoise(np.where(gaps, np.nan, noisy), model=model)
        lines = np.interp(time, time[~gaps], noisy[~gaps])
        adapted = lg.adapt(noisy, model=model, progress=False)
        in_gaps = (np.mean((estimate - clean)[gaps] ** 2) for estimate in (lines, filled))
        tuned = (np.mean((lg.denoise(noisy, model=net) - clean) ** 2) for net in (model, adapted))
        row(path.name, f"{decibels(*in_gaps):.2f}", f"{decibels(*tuned):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with recordings/ and ecg/test/")
    parser.add_argument("--model", default="general")
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "filled|.*(the residual is|there (may be|is|are))")
    against_wavelets(options.data, options.model, np.random.default_rng(options.seed))
    if options.data:
        ion_channel(options.data, options.model)
        gaps_and_adapting(options.data, options.model, np.random.default_rng(options.seed))


if __name__ == "__main__":
    main()
