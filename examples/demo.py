"""Train a small network briefly, denoise with it, and save a picture."""

import logging
import warnings

import torch
from lightning import Trainer, seed_everything

import lgtorch as lg
from lgtorch_training import Denoising, SignalData

SIGMA = 0.3

warnings.filterwarnings("ignore", module="lightning")  # its advice is for longer runs
logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
seed_everything(0, verbose=False)
signals = lg.signals.PiecewiseConstant()
net = lg.UnrolledADMM(lg.dictionaries.heaviside(20).float(), layers=5, confidence=True)
trainer = Trainer(
    max_epochs=1,
    devices=1,
    gradient_clip_val=1.0,
    logger=False,
    enable_checkpointing=False,
    enable_model_summary=False,
)
trainer.fit(Denoising(net), SignalData(signals, batches=400, val_batches=2))

clean, _, support = signals.sample(100, seed=1)
noisy = clean + SIGMA * torch.randn_like(clean)
estimates = {
    "noisy input": noisy,
    "trained just now": lg.denoise(noisy, SIGMA, net, boundary="periodic"),
    "shipped pwc model": lg.denoise(noisy, SIGMA, "pwc", boundary="periodic"),
    "the lowest possible": signals.bayes(noisy, SIGMA),
    "oracle, told the jumps": lg.oracle(noisy, signals.dictionary, support),
}
print(f"\nMean squared error on 100 new signals, at sigma = {SIGMA}:")
for name, estimate in estimates.items():
    print(f"  {name:24}{(estimate - clean).square().mean():.4f}")
lg.plots.denoising(noisy[0], estimates["trained just now"][0], clean=clean[0]).savefig("demo.png")
print("The picture is in demo.png")
