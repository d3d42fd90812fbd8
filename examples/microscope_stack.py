"""A microscope's stack: photon counts of made-up vesicles, blurred most along the depth."""

import numpy as np
from scipy import ndimage

import lgtorch as lg

rng, shape, widths = np.random.default_rng(0), (32, 20, 48), (2.5, 1.2, 1.2)
clean = np.full(shape, 5.0)
for centre in (9, 10, 10), (21, 9, 22), (11, 11, 37), (25, 10, 40):
    radii = np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) - centre, axis=-1)
    clean += 400 * np.exp(-((radii - rng.uniform(4, 7)) ** 2) / 2)
point = np.zeros((21, 11, 11))
point[10, 5, 5] = 1
psf = ndimage.gaussian_filter(point, widths)
counts = rng.poisson(ndimage.gaussian_filter(clean, widths))

sharp = lg.deconvolve(counts, psf, nonnegative=True)

before, after = (np.mean((one - clean) ** 2) for one in (counts, sharp))
print(f"the error fell by {10 * np.log10(before / after):.1f} dB")
lg.plots.images(counts[:, 10], sharp[:, 10]).savefig("microscope_stack.png", dpi=80)
