"""Plug-and-play deblurring: a shipped denoiser is the prior in half-quadratic splitting."""

import numpy as np
import torch

import lgtorch as lg

SIGMA, LENGTH = 0.05, 200

torch.manual_seed(0)
clean = lg.signals.PiecewiseConstant(length=LENGTH).sample(20, seed=0).signal.float()
kernel = torch.exp(-torch.arange(LENGTH) / 6)  # a slow sensor
blur = torch.fft.rfft(kernel / kernel.sum())
measured = torch.fft.irfft(blur * torch.fft.rfft(clean)) + SIGMA * torch.randn_like(clean)

prior = lg.load("pwc").requires_grad_(False)
x = measured
for level in np.geomspace(0.6, 0.1, 12).tolist():
    # Fit the measurement while staying near x, then pull the result back towards the model.
    weight = (SIGMA / level) ** 2
    spectrum = blur.conj() * torch.fft.rfft(measured) + weight * torch.fft.rfft(x)
    x = prior(torch.fft.irfft(spectrum / (blur.abs() ** 2 + weight)), level)

before, after = ((estimate - clean).square().mean().item() for estimate in (measured, x))
print(f"mean squared error: {before:.5f} measured, {after:.5f} deblurred")
lg.plots.denoising(measured[0], x[0], clean=clean[0]).savefig("deblur.png")
