"""A velocity from a noisy position: a ball that bounces, tracked at 200 frames a second."""

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import savgol_filter

import lgtorch as lg

RATE, GRAVITY = 200, 9.81
speeds = 5 * 0.8 ** np.arange(8)  # with which it leaves the floor
bounces = np.r_[0, np.cumsum(2 * speeds / GRAVITY)]
seconds = np.arange(0, 3.5, 1 / RATE)
flight = np.searchsorted(bounces, seconds, "right") - 1
since = seconds - bounces[flight]
height, truth = speeds[flight] * since - GRAVITY / 2 * since**2, speeds[flight] - GRAVITY * since
noisy = np.random.default_rng(0).normal(height, 0.01)

velocity = lg.derivative(noisy, rate=RATE)

filtered = savgol_filter(noisy, 11, 2, deriv=1, delta=1 / RATE)
before, after = (np.mean((one - truth) ** 2) for one in (filtered, velocity))
print(f"the error is {10 * np.log10(before / after):.1f} dB below a Savitzky-Golay filter's")
figure = Figure(figsize=(10, 5), layout="constrained")
above, below = figure.subplots(2, sharex=True)
above.plot(seconds, noisy, color="0.5", linewidth=0.8)
above.set_ylabel("height, m")
below.plot(seconds, filtered, color="0.7", label="Savitzky-Golay")
below.plot(seconds, velocity, label="lg.derivative")
below.set(xlabel="seconds", ylabel="velocity, m/s")
below.legend()
figure.savefig("velocity.png", dpi=80)
