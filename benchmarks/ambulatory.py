"""``ecg-ambulatory`` under real artefacts, and what it does to the R peaks and the ST level."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import neurokit2
import numpy as np
from matplotlib.figure import Figure
from scipy.signal import butter, filtfilt, resample_poly

import lgtorch as lg

from .peers import decibels, gates, wavelets
from .report import heading, row

RATE, EDGE = 360, 500
ARTEFACTS = {"bw": "baseline wander", "ma": "muscle", "em": "electrode motion"}

Records = dict[str, np.ndarray]


def high_passed(values: np.ndarray, rate: float = RATE) -> np.ndarray:
    return filtfilt(*butter(2, 0.67, "high", fs=rate), values)


def error(estimate: np.ndarray, clean: np.ndarray, rate: int = RATE) -> float:
    edge = EDGE * rate // RATE
    return float(np.mean(high_passed(estimate - clean, rate)[..., edge:-edge] ** 2))


def ours(noisy: np.ndarray, rate: int = RATE) -> np.ndarray:
    return lg.denoise(noisy, model="ecg-ambulatory", rate=rate)


def cases(records: Records, noise: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each record with its own stretch of the noise's second half, at half its deviation."""
    for index, clean in enumerate(records.values()):
        part = noise[len(noise) // 2 :, index % 2][index // 2 * len(clean) :][: len(clean)]
        part = high_passed(part.astype(float))
        yield clean, part * clean.std() / 2 / part.std()


def gains(records: Records, noises: Records) -> None:
    heading("dB gained: the mean (and the worst) of the subjects", ["", *ARTEFACTS.values()])
    found = {"**`ecg-ambulatory`**": [], "the best peer": [], "NeuroKit2's `ecg_clean`": []}
    for kind in ARTEFACTS:
        own = []
        for clean, noise in cases(records, noises[kind]):
            noisy = clean + noise
            peers = (one for peer in (wavelets, gates) for one in peer(noisy[None], noise[None]))
            errors = (
                error(ours(noisy), clean),
                min(error(estimate, clean) for estimate in peers),
                error(neurokit2.ecg_clean(noisy, RATE), clean),
            )
            own.append([decibels(error(noisy, clean), one) for one in errors])
        for values, column in zip(found.values(), np.transpose(own), strict=True):
            values.append(column)
    found["ours over the best peer"] = np.subtract(*list(found.values())[:2])
    for label, values in found.items():
        row(label, *(f"{np.mean(one):.2f} ({np.min(one):.2f})" for one in values))


def harm(records: Records, noises: Records) -> None:
    heading("A clean ECG: dB from its power down to that of the change", list(records))
    row(*(f"{decibels(error(0 * x, x), error(ours(x), x)):.1f}" for x in records.values()))


def rates(records: Records, noises: Records) -> None:
    heading("dB gained at other rates, in µV and upside down", ["Hz", *ARTEFACTS.values()])
    for rate in (360, 130, 250, 500, 1000):
        cells = []
        for kind in ARTEFACTS:
            own = []
            for pair in cases(records, noises[kind]):
                clean, noise = -1000 * resample_poly(pair, rate, RATE, 1)[:, : 120 * rate]
                errors = (error(y, clean, rate) for y in (clean + noise, ours(clean + noise, rate)))
                own.append(decibels(*errors))
            cells.append(f"{np.mean(own):.2f}")
        row(rate, *cells)


def beats(ecg: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Near each true R peak: its time in ms, and its height and the ST level over the PQ level."""
    near = peaks[:, None] + np.arange(-14, 15)
    tops = near[np.arange(len(peaks)), ecg[near].argmax(1)]
    level, st = (ecg[peaks[:, None] + np.arange(*span)].mean(1) for span in ((-29, -21), (33, 41)))
    return np.array([1000 * tops / RATE, 1000 * (ecg[tops] - level), 1000 * (st - level)])


def waves(records: Records, noises: Records) -> None:
    methods: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "none": lambda y: y,
        "**`ecg-ambulatory`**": ours,
        "`ecg_clean`": lambda y: neurokit2.ecg_clean(y, RATE),
    }
    columns = ["artefact", "method", "R time, ms", "R height, µV", "ST level, µV"]
    heading("The mean size of the errors (and their mean)", columns)
    found = (neurokit2.ecg_peaks(x, RATE)[1]["ECG_R_Peaks"] for x in records.values())
    peaks = [
        own[(own > EDGE) & (own < len(x) - EDGE)]
        for own, x in zip(found, records.values(), strict=True)
    ]
    for kind, name in {"": "none", **ARTEFACTS}.items():
        pairs = [(x, noise * bool(kind)) for x, noise in cases(records, noises[kind or "bw"])]
        for label, method in list(methods.items())[not kind :]:
            errors = [
                beats(method(x + noise), own) - beats(x, own)
                for (x, noise), own in zip(pairs, peaks, strict=True)
            ]
            cells = (f"{np.abs(one).mean():.1f} ({one.mean():+.1f})" for one in np.hstack(errors))
            row(name, label, *cells)


def draw(clean: np.ndarray, noises: Records, path: Path) -> None:
    figure = Figure(figsize=(16, 10), layout="constrained")
    shown, seconds = slice(60 * RATE, 72 * RATE), np.arange(12 * RATE) / RATE
    for axes, kind in zip(figure.subplots(4, sharex=True), ["", *ARTEFACTS], strict=True):
        noisy = clean + next(cases({"": clean}, noises[kind or "bw"]))[1] * bool(kind)
        curves = {"input": (noisy, "0.7"), "truth": (clean, "C1"), "denoised": (ours(noisy), "C0")}
        for label, (values, colour) in curves.items():
            axes.plot(seconds, values[shown], color=colour, linewidth=0.9, label=label)
        axes.set(ylabel="mV", title=ARTEFACTS.get(kind, "no artefact"))
    axes.legend(ncols=3)
    figure.savefig(path)


TABLES = {one.__name__: one for one in (gains, harm, rates, waves)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="with ecg/test/ and noise/")
    parser.add_argument("--only", choices=TABLES, action="append", help="one table; repeat it")
    parser.add_argument("--plot", type=Path, help="draw the last record, which has ectopic beats")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    paths = sorted(options.data.glob("ecg/test/*.npy"))
    records = {path.stem: high_passed(np.load(path).astype(float)) for path in paths}
    noises = dict(np.load(options.data / "noise/nstdb.npz"))
    if options.plot:
        draw(records[paths[-1].stem], noises, options.plot)
    for name in options.only or TABLES:
        TABLES[name](records, noises)


if __name__ == "__main__":
    main()
