"""A slow sensor: a neuron's spikes, through a probe that lags by 8 samples and adds noise."""

import numpy as np
from matplotlib.cbook import get_sample_data

import lgtorch as lg

clean = np.fromfile(get_sample_data("membrane.dat", asfileobj=False), np.float32)[1000:2500]
times = np.arange(-60, 61)  # the middle of a psf is its origin
psf = np.where(times >= 0, np.exp(-abs(times) / 8), 0)
lagging = np.convolve(np.pad(clean, 60, "edge"), psf / psf.sum(), "valid")
measured = lagging + np.random.default_rng(0).normal(0, 0.005, len(clean))

sharp = lg.deconvolve(measured, psf)

before, after = (np.mean((one - clean) ** 2) for one in (measured, sharp))
print(f"the error fell by {10 * np.log10(before / after):.1f} dB")
lg.plots.denoising(measured, sharp, clean=clean).savefig("slow_sensor.png", dpi=80)
