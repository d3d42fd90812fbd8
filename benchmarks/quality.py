"""The errors of the pwc, signature and ecg models, beside their limits and their peers.

The first run trains the learned peers, which takes about 45 minutes.
"""

import argparse
import math
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import nn

import lgtorch as lg

from . import peers
from .learned import Preset
from .report import heading, row, size

SIGNALS, SEED = 1000, 2026
SIGMAS = {"pwc": (0.1, 0.3, 0.5, 0.9), "signature": (0.05, 0.1, 0.3, 0.5), "ecg": (0.05, 0.1, 0.2)}
BRIEF = 70  # seconds
RATE, LONG_RATE = 0.01, 0.005
PLAIN = {"features": 0, "transfer": False}
VARIANTS = {
    "pairwise agreement, soft threshold": PLAIN | {"agreement": "pairwise", "threshold": "soft"},
    "consensus, smooth threshold": PLAIN,
    "+ thresholds moved by neighbours": {"transfer": False},
    "+ transfer matrices": {},
}


def cnn(preset: Preset, seconds: float | None) -> tuple[str, nn.Module]:
    torch.manual_seed(0)
    net = peers.CNN()
    taken = preset.trained(f"cnn-{seconds or 'long'}", net, RATE if seconds else LONG_RATE, seconds)
    return f"CNN, {taken:.0f} s" + ("" if seconds else f" (as long as `{preset.name}`)"), net


def learned(name: str) -> Iterator[tuple[str, nn.Module]]:
    preset = Preset(name)
    yield f"**`{name}`**", lg.load(name)
    if name == "pwc":
        yield "**`pwc-small`**", lg.load("pwc-small")
    yield cnn(preset, None)
    yield cnn(preset, BRIEF)
    atoms = lg.dictionaries.unit_atoms(preset.data.signals.dictionary)[0].float()
    for index, (label, options) in enumerate(VARIANTS.items()):
        torch.manual_seed(0)
        net = lg.UnrolledADMM(atoms, passthrough=0 if name == "signature" else None, **options)
        preset.trained(f"variant-{index}", net, RATE, BRIEF)
        yield f"{label}, {BRIEF} s", net


def synthetic(name: str, seed: int) -> None:
    model, sigmas = Preset(name).data.signals, SIGMAS[name]
    clean, _, support = model.sample(SIGNALS, seed=seed)
    noise = np.random.default_rng([seed, 1]).normal(size=(len(sigmas), *clean.shape))
    cases = [
        (clean + sigma * part, sigma)
        for part, sigma in zip(torch.tensor(noise), sigmas, strict=True)
    ]

    def errors(estimate) -> np.ndarray:
        with torch.no_grad():
            return np.array([(estimate(y, s) - clean).square().mean() / s**2 for y, s in cases])

    def show(label: str, parameters: str, values: np.ndarray) -> None:
        row(label, parameters, *(f"{ratio:.3f}" for ratio in values / bayes))

    heading(
        f"`{name}`: error over the Bayes error", ["", "parameters", *(f"σ = {s}" for s in sigmas)]
    )
    bayes = errors(model.bayes)
    row("Bayes, as MSE/σ²", "", *(f"{error:.4f}" for error in bayes))
    show("oracle", "", errors(lambda y, _: lg.oracle(y, model.dictionary, support)))
    for label, net in learned(name):
        values = errors(
            lambda y, s, net=net: net(y.float(), torch.full((len(y),), s), boundary="periodic")
        )
        show(label, size(net), values)
    sparsity = support.sum(-1)
    show(
        "LPA, true sparsity", "", errors(lambda y, _: lg.lpa(y, model.dictionary, sparsity).signal)
    )
    for label, peer in (
        ("Potts", peers.potts),
        ("TV", peers.total_variation),
        ("wavelets", peers.wavelets),
    ):
        values = [
            peers.least_error(peer(y.numpy(), s, True), clean.numpy()) / s**2 for y, s in cases
        ]
        show(label, "", np.array(values))


def ecg(folder: Path, seed: int) -> None:
    records = [np.load(path).astype(float)[None] for path in sorted(folder.glob("test/*.npy"))]
    cnn_label, net = cnn(Preset("ecg", folder=str(folder / "wideband")), None)

    def run_cnn(noisy: np.ndarray, sigma: float) -> list[np.ndarray]:
        with torch.no_grad():
            return [net(torch.tensor(noisy).float(), torch.tensor([sigma])).numpy()]

    methods = {
        "**`ecg`**": lambda noisy, sigma: [lg.denoise(noisy, sigma, "ecg")],
        "`general`": lambda noisy, sigma: [lg.denoise(noisy, sigma)],
        cnn_label: run_cnn,
        "TV": peers.total_variation,
    }
    rng, gains = np.random.default_rng(seed), {label: [] for label in methods}
    for sigma in SIGMAS["ecg"]:
        for clean in records:
            noisy = clean + rng.normal(0, sigma, clean.shape)
            wavelets = peers.least_error(peers.wavelets(noisy, sigma), clean)
            for label, method in methods.items():
                error = peers.least_error(method(noisy, sigma), clean)
                gains[label].append(10 * math.log10(wavelets / error))
    title = f"`ecg`: dB gained over wavelets, mean of {len(records)} subjects (and the worst)"
    heading(title, ["", *(f"σ = {sigma} mV" for sigma in SIGMAS["ecg"])])
    for label, values in gains.items():
        by_sigma = np.reshape(values, (-1, len(records)))
        row(label, *(f"{part.mean():.2f} ({part.min():.2f})" for part in by_sigma))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ecg", type=Path, help="the folder that benchmarks.ecg_folders lays out")
    parser.add_argument("--only", choices=SIGMAS, help="one table")
    parser.add_argument("--seed", type=int, default=SEED)
    options = parser.parse_args()
    os.environ["LGTORCH_KERNELS"] = "always"
    for name in ("pwc", "signature"):
        if options.only in (None, name):
            synthetic(name, options.seed)
    if options.ecg and options.only in (None, "ecg"):
        ecg(options.ecg, options.seed)


if __name__ == "__main__":
    main()
