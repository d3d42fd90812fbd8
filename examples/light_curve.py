"""An uneven series with error bars: a star that flares, seen at random times and in any weather."""

import numpy as np

import lgtorch as lg

rng = np.random.default_rng(0)
days = np.sort(rng.uniform(0, 100, 400))
flare = (days > 60) * np.exp(-abs(days - 60) / 4)
clean = 10 + 0.5 * np.sin(days / 4) + 2 * flare
errors = 0.15 * np.exp(rng.uniform(-1, 1, len(days)))
noisy = rng.normal(clean, errors)

denoised = lg.denoise(noisy, errors, times=days)

before, after = (np.mean((one - clean) ** 2) for one in (noisy, denoised))
print(f"the error fell by {10 * np.log10(before / after):.1f} dB")
figure = lg.plots.denoising(noisy, denoised, errors=errors, x=days, x_label="days")
figure.savefig("light_curve.png", dpi=80)
