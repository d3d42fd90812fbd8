"""An instrument's trace: a neuron's voltage, in the filtered noise of a poor amplifier."""

import numpy as np
from matplotlib.cbook import get_sample_data
from scipy import signal

import lgtorch as lg

clean = np.fromfile(get_sample_data("membrane.dat", asfileobj=False), np.float32)[:4000]
hiss = np.random.default_rng(0).normal(0, 0.04, len(clean))
noisy = clean + signal.lfilter(*signal.bessel(4, 0.4), hiss)

noise = lg.estimate_noise(noisy)
denoised = lg.denoise(noisy)

before, after = (np.mean((one - clean) ** 2) for one in (noisy, denoised))
print(f"found {noise}; the error fell by {10 * np.log10(before / after):.1f} dB")
lg.plots.denoising(noisy, denoised, noise=noise).savefig("instrument.png", dpi=80)
