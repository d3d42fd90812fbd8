"""``lg.denoise`` under the noise that instruments make, beside peers that are told the noise."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import noisereduce
import numpy as np
import soundfile
from numpy.random import Generator
from scipy import signal
from skimage.restoration import denoise_wavelet

import lgtorch as lg

from . import noises, peers
from .noises import read, standardised
from .peers import decibels, least_error
from .report import heading, row

LEVEL = 0.2
MAINS_RATE, RAIN_RATE = 400, 44100

Signals = list[tuple[str, np.ndarray]]


def error(noisy: np.ndarray, clean: np.ndarray, **options: object) -> float:
    return least_error([lg.denoise(noisy, **options)], clean)


def best_peer(clean: np.ndarray, noise: np.ndarray) -> float:
    noisy, noise = (clean + noise)[None], noise[None]
    return min(least_error(peer(noisy, noise), clean) for peer in (peers.wavelets, peers.gates))


def table(title: str, signals: Signals, rows: Iterator[tuple[str, list[float]]]) -> None:
    heading(title, ["", *(name for name, _ in signals), "mean", "median"])
    for label, values in rows:
        row(label, *(f"{value:.2f}" for value in (*values, np.mean(values), np.median(values))))


def coloured(signals: Signals, data: Path, rng: Generator) -> None:
    def rows() -> Iterator[tuple[str, list[float]]]:
        for kind, draw in {"white": noises.white, **noises.COLOURED}.items():
            cases = [(x, LEVEL * standardised(draw(len(x), rng))) for _, x in signals]
            others = [best_peer(x, n) for x, n in cases]
            for option in (None, "coloured")[: 1 + kind.startswith("1/f")]:
                ours = [error(x + n, x, noise=option) for x, n in cases]
                label = f'the same, with `noise="{option}"`' if option else kind
                yield label, list(map(decibels, others, ours))

    table("No options: dB over the best peer", signals, rows())


def rain(signals: Signals, data: Path, rng: Generator) -> None:
    """The first two seconds of a clip are the sample, and what follows is the noise."""

    def gain(clean: np.ndarray, path: Path, given: bool) -> float:
        clip = soundfile.read(path)[0]
        alone, noise = clip[: 2 * RAIN_RATE], clip[2 * RAIN_RATE :][: len(clean)]
        alone, noise = (LEVEL * part / noise.std() for part in (alone, noise))
        ours = error(clean + noise, clean, noise=alone if given else None)
        return decibels(best_peer(clean, noise), ours)

    clips = sorted(data.glob("noise/rain/*.ogg"))
    every = np.array([[gain(clean, clip, True) for clip in clips] for _, clean in signals])
    own = np.arange(len(signals)) % len(clips)
    blind = [gain(clean, clips[k], False) for k, (_, clean) in zip(own, signals, strict=True)]
    rows = [
        ("given two seconds of it", every[range(len(own)), own].tolist()),
        ("no options", blind),
    ]
    rows += [(f"given, all in {one.stem}", every[:, k].tolist()) for k, one in enumerate(clips)]
    table("Rain: dB over the best peer", signals, iter(rows))


def counts(signals: Signals, data: Path, rng: Generator) -> None:
    columns = ["background, in counts", "neighbours", '`noise="counts"`', "no options"]
    heading("Poisson counts of six spectra: dB over tuned Savitzky-Golay", columns)
    for background in (0.3, 5, 100, 2000):
        for label, taps in (("independent", [1]), ("correlated", [0.25, 0.5, 0.25])):
            gains = []
            for _ in range(6):
                gain, mean = (
                    10 ** rng.uniform(-3, 3),
                    background * (1 + 20 * noises.peaks(4000, rng)),
                )
                draws = rng.poisson(mean), mean
                noisy, clean = (gain * np.convolve(part, taps, "valid") for part in draws)
                peer = least_error(peers.savitzky_golay(noisy), clean)
                gains.append(
                    [decibels(peer, error(noisy, clean, noise=n)) for n in ("counts", None)]
                )
            row(background, label, *(f"{gain:.2f}" for gain in np.mean(gains, 0)))


def disturbances(signals: Signals, data: Path, rng: Generator) -> None:
    mains, losses = sorted(data.glob("noise/mains/*.wav")), []
    for index, (_, x) in enumerate(signals):
        white, time = rng.normal(size=len(x)), np.arange(len(x))
        level = np.exp(np.sin(time / 900))
        level /= np.sqrt(np.mean(level**2))
        hum = 0.3 * standardised(read(mains[index % len(mains)])[0, : len(x)])
        sizes = rng.uniform(2, 6, len(x)) * rng.choice([-1, 1], len(x))
        spikes = (rng.random(len(x)) < 0.004) * sizes
        plain, faint = error(x + LEVEL * white, x), error(x + 0.05 * white, x)
        losses.append(
            [
                decibels(error(x + LEVEL * level * white, x), plain),
                decibels(error(x + 0.05 * white + hum, x, hum=50, rate=MAINS_RATE), faint),
                decibels(error(x + LEVEL * white + spikes, x, spikes=True), plain),
            ]
        )
    labels = "a sevenfold level, no options", "mains, `hum=50`", "spikes, `spikes=True`"
    table(
        "dB lost to a disturbance", signals, zip(labels, np.transpose(losses).tolist(), strict=True)
    )


def harm(signals: Signals, data: Path, rng: Generator) -> None:
    def removed(y: np.ndarray, **options: object) -> np.ndarray:
        return 100 * np.var(lg.denoise(y, **options) - y, -1) / np.var(y, -1)

    heading("Per cent of the variance removed, with no options", ["", "most"])
    row("the clean signals", f"{max(removed(x) for _, x in signals):.3f}")
    designs = [(4, 0.05), (8, 0.3), (4, [0.1, 0.3], "band"), (6, 0.6)]
    random = [signal.lfilter(*signal.butter(*one), rng.normal(size=20_000)) for one in designs]
    row("band-limited random signals", f"{removed(np.array(random)).max():.3f}")
    eeg = np.load(data / "channels/eeg.npy").astype(float)
    beyond = removed(eeg) - removed(eeg, sigma=lg.estimate_sigma(eeg))
    row("an EEG channel, beyond what its white floor costs", f"{beyond.max():.3f}")


def joint(signals: Signals, data: Path, rng: Generator) -> None:
    heading("dB gained by `joint=True` over one by one", ["", "σ given", "no σ"])
    ecgs = sorted(data.glob("ecg/test/*.npy"))
    recordings = {
        "12-lead ECG": np.load(data / "channels/ecg_12_lead.npy"),
        "EEG, 22 channels": np.load(data / "channels/eeg.npy"),
        "four unrelated ECGs": np.stack([np.load(path)[:16384] for path in ecgs]),
    }
    for name, clean in recordings.items():
        sigma = LEVEL * np.sqrt(clean.var(1).mean())
        noisy = clean + rng.normal(0, sigma, clean.shape)
        errors = (
            [error(noisy, clean, sigma=s, joint=j) for j in (False, True)] for s in (sigma, None)
        )
        row(name, *(f"{decibels(*pair):.2f}" for pair in errors))


def in_common_use(signals: Signals, data: Path, rng: Generator) -> None:
    """Each tool's first setting is its default; Savitzky-Golay has none, and gets 11 and 2."""
    tools = {
        "Savitzky-Golay": lambda y: [signal.savgol_filter(y, 11, 2), *peers.savitzky_golay(y)],
        "`denoise_wavelet`": lambda y: [
            denoise_wavelet(y, sigma, wavelet)
            for wavelet in ("db1", "sym4", "sym8")
            for sigma in (None, 0.14, 0.2, 0.28, 0.4)
        ],
        "`noisereduce`": lambda y: [
            noisereduce.reduce_noise(y, 16000, stationary=steady, prop_decrease=share, n_fft=size)
            for steady in (False, True)
            for share in (1, 0.6, 0.3, 0.1)
            for size in (1024, 512)
        ],
    }
    columns = [f"{name}, {how}" for name in tools for how in ("default", "tuned")]
    heading(
        "dB gained over the noisy input, mean over the signals", ["", "**`lg.denoise`**", *columns]
    )
    bessel = next(iter(noises.COLOURED.items()))
    for kind, draw in (("white", noises.white), bessel):
        errors = []
        for _, x in signals:
            noisy = x + LEVEL * standardised(draw(len(x), rng))
            results = [tool(noisy) for tool in tools.values()]
            others = [least_error(part, x) for every in results for part in (every[:1], every)]
            errors.append([decibels(LEVEL**2, one) for one in (error(noisy, x), *others)])
        row(kind, *(f"{gain:.1f}" for gain in np.mean(errors, 0)))


TABLES = {
    one.__name__: one for one in (coloured, rain, counts, disturbances, harm, in_common_use, joint)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "--data", type=Path, required=True, help="with recordings/, ecg/test/, noise/ and channels/"
    )
    add("--only", choices=TABLES, action="append", help="one table; repeat it for more")
    add("--length", type=int, default=32768, help="the most samples of each signal")
    add("--seed", type=int, default=2026)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*(there (may be|is|are)|the residual is|channels share)")
    signals = list(
        noises.signals(options.data, options.length, np.random.default_rng(options.seed))
    )
    for number, (name, run) in enumerate(TABLES.items()):
        if name in (options.only or TABLES):
            run(signals, options.data, np.random.default_rng([options.seed, number]))


if __name__ == "__main__":
    main()
