"""The README's picture: a synthetic signal, denoised with no options."""

import numpy as np
from matplotlib.figure import Figure

import lgtorch as lg

time = np.linspace(0, 1, 2000)
steps = np.interp(np.floor(time * 14), range(5), [0, 1.5, -0.8, 0.7, 0]) * (time < 0.3)
peaks = sum(2.2 / (1 + ((time - at) / 0.003) ** 2) for at in (0.38, 0.45, 0.48))
chirp = np.sin(900 * (time - 0.55) ** 2) * (time > 0.55) * np.minimum(1, 8 * (1 - time))
noisy = steps + peaks + chirp + np.random.default_rng(0).normal(0, 0.25, len(time))

figure = Figure(figsize=(10, 2.8), layout="constrained")
before, after = figure.subplots(2, sharey=True)
before.plot(noisy, color="0.45", linewidth=0.6)
after.plot(lg.denoise(noisy), color="tab:blue", linewidth=1.2)
for axes, label in (before, "noisy"), (after, "lg.denoise(noisy)"):
    axes.text(
        0.995, 0.97, label, transform=axes.transAxes, ha="right", va="top", family="monospace"
    )
    axes.margins(x=0)
    axes.set_axis_off()
figure.savefig("before-after.png", dpi=100)
