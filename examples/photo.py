"""A photograph in dim light: each pixel counts a few dozen photons, so bright ones are noisier."""

import numpy as np
from matplotlib.cbook import get_sample_data
from PIL import Image

import lgtorch as lg

photo = Image.open(get_sample_data("grace_hopper.jpg")).convert("L")
clean = 1 + np.asarray(photo)[90:330, 140:380] / 8
noisy = np.random.default_rng(0).poisson(clean)

denoised = lg.denoise_image(noisy)

before, after = (np.mean((one - clean) ** 2) for one in (noisy, denoised))
print(f"the error fell by {10 * np.log10(before / after):.1f} dB")
lg.plots.images(noisy, denoised).savefig("photo.png", dpi=60)
