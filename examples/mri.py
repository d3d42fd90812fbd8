"""An undersampled MRI slice: an operator of your own measures a third of its Fourier rows."""

import numpy as np
import torch
from matplotlib.cbook import get_sample_data

import lgtorch as lg

with get_sample_data("s1045.ima.gz") as file:
    slice_ = np.frombuffer(file.read(), ">u2").reshape(256, 256)
clean = torch.nn.functional.avg_pool2d(torch.tensor(slice_ / slice_.max()).float()[None], 2)[0]

torch.manual_seed(0)
frequencies = torch.fft.fftfreq(128).abs()
rows = (frequencies < 0.05) | (torch.rand(128) < 0.25)


def scanner(image):
    return torch.fft.fft2(image, norm="ortho")[rows]


sigma = 0.005
y = scanner(clean) + sigma * torch.complex(*torch.randn(2, int(rows.sum()), 128))

restored = lg.restore(y, scanner, sigma, start=torch.zeros(128, 128))

zero_filled = torch.zeros(128, 128, dtype=y.dtype).index_put((rows,), y)
plain = torch.fft.ifft2(zero_filled, norm="ortho").abs()
before, after = (float((one - clean).square().mean()) for one in (plain, restored))
print(f"{10 * np.log10(before / after):.1f} dB less error than the inverse transform")
lg.plots.images(plain, restored).savefig("mri.png", dpi=80)
