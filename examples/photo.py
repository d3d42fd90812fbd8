"""A scanned photograph with its own grain, which no option describes."""

import numpy as np
from matplotlib.cbook import get_sample_data
from PIL import Image

import lgtorch as lg

photo = np.asarray(Image.open(get_sample_data("grace_hopper.jpg")))[130:330, 160:360]

denoised = lg.denoise_image(photo, channel_axis=-1)

print(f"removed grain of deviation {np.std(photo - denoised):.1f}, of 255")
lg.plots.images(photo, denoised).savefig("photo.png", dpi=80)
