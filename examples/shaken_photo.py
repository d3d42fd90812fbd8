"""A shaken photograph: the camera moved along an arc while the shutter was open."""

import numpy as np
from matplotlib.cbook import get_sample_data
from PIL import Image
from scipy import ndimage

import lgtorch as lg

scene = np.asarray(Image.open(get_sample_data("grace_hopper.jpg")).reduce(2), float)
time, psf = np.linspace(-1, 1, 200), np.zeros((15, 15))
np.add.at(psf, (np.rint(5 + 6 * time**2).astype(int), np.rint(7 + 6 * time).astype(int)), 1 / 200)
frame = np.s_[50:170, 70:190]  # light from outside blurs into it
clean, blurred = scene[frame], ndimage.convolve(scene, psf[..., None])[frame]
photo = blurred + np.random.default_rng(0).normal(0, 2, blurred.shape)

sharp = lg.deconvolve(photo, psf, channel_axis=-1)

before, after = (np.mean((one - clean) ** 2) for one in (photo, sharp))
print(f"the error fell by {10 * np.log10(before / after):.1f} dB")
lg.plots.images(photo, sharp).savefig("shaken_photo.png", dpi=80)
