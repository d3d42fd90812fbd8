"""The README's picture: a neuron's voltage and a photograph, with noise added and removed."""

import numpy as np
from matplotlib.cbook import get_sample_data
from matplotlib.figure import Figure
from PIL import Image

import lgtorch as lg

rng = np.random.default_rng(0)
trace = np.fromfile(get_sample_data("membrane.dat", asfileobj=False), np.float32)
trace = trace + rng.normal(0, 0.04, len(trace))
photo = np.asarray(Image.open(get_sample_data("grace_hopper.jpg")))[90:330, 140:380]
photo = photo + rng.normal(0, 30, photo.shape)

figure = Figure(figsize=(10, 2.7), layout="constrained")
axes = figure.subplot_mosaic("acd;bcd", width_ratios=[2.2, 1, 1])
axes["a"].sharey(axes["b"])
axes["a"].plot(trace[700:2300], color="0.45", linewidth=0.6)
axes["b"].plot(lg.denoise(trace)[700:2300], linewidth=1.2)
axes["c"].imshow(photo.clip(0, 255) / 255)
axes["d"].imshow(lg.denoise_image(photo, channel_axis=-1).clip(0, 255) / 255)
for one, title in zip("abcd", ["noisy", "lg.denoise", "noisy", "lg.denoise_image"], strict=True):
    axes[one].set_title(title, loc="left", family="monospace", fontsize=10)
    axes[one].margins(x=0)
    axes[one].set_axis_off()
figure.savefig("before_after.png", dpi=100)
