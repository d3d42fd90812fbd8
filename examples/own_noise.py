"""Training on your own noise. Bursts of ringing look like signal, until a model has seen them."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from lightning import Trainer, seed_everything
from scipy import signal

import lgtorch as lg
from lgtorch_training import Denoising, RecordedNoiseData

warnings.filterwarnings("ignore", module="lightning")  # its advice is for longer runs
seed_everything(0)
rng = np.random.default_rng(0)


def steps(seed):
    return lg.signals.PiecewiseConstant().sample(20, seed=seed).signal.flatten().numpy()


def ringing(length):
    knocks = rng.normal(size=length) * (rng.random(length) < 0.015)
    return signal.lfilter([1], [1, -1.2, 0.9], knocks) + rng.normal(0, 0.03, length)


with tempfile.TemporaryDirectory() as clean_files, tempfile.TemporaryDirectory() as noise_files:
    for number in range(5):
        np.save(Path(clean_files, f"{number}.npy"), steps(number))
    np.save(Path(noise_files, "ringing.npy"), ringing(40_000))

    data = RecordedNoiseData(
        clean_files,
        noise=noise_files,
        snr=(5, 15),
        length=512,
        batch_size=4,
        batches=150,
        val_batches=1,
    )
    net = lg.UnrolledADMM(
        lg.dictionaries.dct(16).float(), 4, residual=True, confidence=True, boundary="open"
    )
    quiet = {"logger": False, "enable_checkpointing": False, "enable_model_summary": False}
    Trainer(max_epochs=1, devices=1, gradient_clip_val=1.0, **quiet).fit(Denoising(net), data)

clean = steps(99)
noisy = clean + ringing(len(clean))
denoised = lg.denoise(noisy, model=net)

before, shipped, after = (
    np.mean((one - clean) ** 2) for one in (noisy, lg.denoise(noisy, noise="white"), denoised)
)
print(f"mean squared error: {before:.4f} noisy, {shipped:.4f} shipped model, {after:.4f} own model")
lg.plots.denoising(noisy[:600], denoised[:600], clean=clean[:600]).savefig("own_noise.png", dpi=80)
