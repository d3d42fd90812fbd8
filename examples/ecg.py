"""An ECG from a wearer who moves: `python ecg.py FILE RATE`, or without them a simulated one."""

import sys

import numpy as np
from scipy import signal

import lgtorch as lg

# The P, Q, R, S and T waves: seconds from the beat, width in seconds, height in mV.
WAVES = (
    (-0.17, 0.025, 0.12),
    (-0.03, 0.008, -0.12),
    (0, 0.01, 1.1),
    (0.03, 0.009, -0.25),
    (0.26, 0.05, 0.3),
)

if sys.argv[1:]:  # one column of text
    noisy, rate, clean = np.loadtxt(sys.argv[1]), float(sys.argv[2]), None
else:
    rng, rate = np.random.default_rng(0), 360
    time, beats = np.arange(60 * rate) / rate, np.cumsum(rng.normal(0.85, 0.04, 75))
    clean = sum(
        height * np.exp(-(((time[:, None] - beats - at) / width) ** 2) / 2).sum(1)
        for at, width, height in WAVES
    )
    clean -= clean.mean()  # the model removes the offset with the baseline
    wander, muscle = (
        signal.sosfilt(
            signal.butter(2, band, "band", fs=rate, output="sos"), rng.normal(size=len(time))
        )
        for band in ([0.05, 0.7], [5, 100])
    )
    noisy = clean + 4 * wander + 0.06 * np.exp(np.sin(time)) * muscle

denoised = lg.denoise(noisy, model="ecg-ambulatory", rate=rate)

if clean is not None:
    before, after = (np.mean((one - clean) ** 2) for one in (noisy, denoised))
    print(f"the error fell by {10 * np.log10(before / after):.1f} dB")
shown = np.arange(len(noisy))[len(noisy) // 2 :][: int(8 * rate)]
figure = lg.plots.denoising(noisy[shown], denoised[shown], x=shown / rate, x_label="seconds")
figure.savefig("ecg.png", dpi=80)
