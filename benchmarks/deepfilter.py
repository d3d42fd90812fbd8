"""DeepFilter's benchmark: single heartbeats of the QT Database under baseline wander.

``score`` rates the two kept models, and ``train`` makes them anew. They suit this benchmark alone,
as its zero padding shows the bare noise, which no real recording does.
"""

import argparse
import runpy
import warnings
from pathlib import Path

import numpy as np
import torch
from lightning import Trainer, seed_everything
from numpy.random import Generator

import lgtorch as lg
from lgtorch.layers import Usage
from lgtorch_training import Denoising
from lgtorch_training.data.batches import Batch
from lgtorch_training.data.seeded import SeededData, as_float

from .report import heading, row, size

LENGTH, HALF = 512, 325_000
VALIDATION = 10  # one part in this many, of the training beats and of the training noise
NETWORK = {
    "layers": 12,
    "boundary": "open",
    "features": 24,
    "confidence": True,
    "residual": True,
    "passthrough": 0,
    "dilations": [1, 4, 16, 16, 8, 4, 12, 6, 2, 1, 1, 1],
    "hops": [3, 9, 4, 2, 9, 27, 6, 9, 27, 54, 9, 3],
}


class Beats(SeededData):
    """The protocol's training beats and noise, paired afresh in each batch."""

    def __init__(self, data: Path, version: int, batches: int) -> None:
        super().__init__(batch_size=16, batches=batches, val_batches=64)
        beats = runpy.run_path(str(data / "qt/protocol.py"))["beats"](test=False)
        noise = np.load(data / "noise/nstdb.npz")["bw"][:HALF, version - 1] / 200
        # Both are in order, so the last part has its own subjects and its own stretch.
        self.beats, self.noise = (
            {"train": part[: -len(part) // VALIDATION], "val": part[-len(part) // VALIDATION :]}
            for part in (beats, noise)
        )

    def usage(self) -> Usage:
        return Usage("DeepFilter's benchmark, and nothing else", 360, scale=0.1, drift=4096)

    def make_batch(self, stage: str, index: int, rng: Generator) -> Batch:
        clean = rng.choice(self.beats[stage], self.batch_size)
        noise = np.stack([self._noise(stage, rng) for _ in clean])
        ratios = rng.uniform(0.2, 2, len(clean)) * np.ptp(clean, axis=1) / np.ptp(noise, axis=1)
        # The network scales itself, so the unit of the errors only weighs the beats.
        unit = np.ptp(clean, axis=1) ** 0.5
        return Batch(as_float(clean + ratios[:, None] * noise), as_float(unit), as_float(clean))

    def _noise(self, stage: str, rng: Generator) -> np.ndarray:
        """At a random speed, and either way round, as there are only 15 minutes of it."""
        noise, speed = self.noise[stage], 1.5 ** rng.uniform(-1, 1) if stage == "train" else 1
        times = rng.integers(len(noise) - 2 * LENGTH) + (speed * np.arange(LENGTH)).astype(int)
        return noise[times[:: rng.choice([-1, 1])]] * rng.choice([-1, 1])


def model_file(version: int) -> Path:
    return Path(__file__).with_name(f"deepfilter{version}.safetensors")


def train(data: Path, version: int, steps: int, path: Path) -> None:
    seed_everything(0, verbose=False)
    torch.set_flush_denormal(True)
    net = lg.UnrolledADMM(lg.dictionaries.dct(24).float(), **NETWORK)
    trainer = Trainer(
        accelerator="cpu",
        max_epochs=1,
        gradient_clip_val=1.0,
        logger=False,
        enable_checkpointing=False,
        enable_model_summary=False,
    )
    trainer.fit(Denoising(net, learning_rate=0.006), Beats(data, version, steps))
    print(f"version {version}: validation error {trainer.callback_metrics['val_error']:.5f}")
    lg.save(net, path)


def score(data: Path, versions: list[int]) -> None:
    protocol = runpy.run_path(str(data / "qt/protocol.py"))
    clean, rows = protocol["beats"](test=True), []
    heading("DeepFilter's benchmark", ["", "parameters", "SSD", "MAD", "PRD", "cosine"])
    for version in versions:
        noisy = protocol["corrupt"](clean, protocol["TEST_RATIOS"], version, test=True)
        net = lg.load(model_file(version))
        scores = protocol["scores"](clean, lg.denoise(noisy, model=net))
        rows.append([values.mean() for values in scores.values()])
        row(f"version {version}", size(net), *(f"{value:.3f}" for value in rows[-1]))
    row("mean", "", *(f"{value:.3f}" for value in np.mean(rows, 0)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["score", "train"])
    parser.add_argument("--data", type=Path, required=True, help="with qt/ and noise/")
    parser.add_argument("--version", type=int, choices=[1, 2], help="default: both")
    parser.add_argument("--steps", type=int, default=10_000, help="of training")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*there (is|are) ")  # of spikes and tones in single beats
    versions = [options.version] if options.version else [1, 2]
    if options.task == "train":
        for version in versions:
            train(options.data, version, options.steps, model_file(version))
    else:
        score(options.data, versions)


if __name__ == "__main__":
    main()
