"""The noise level of a short signal, which has too few frames for the features of a spectrum.

Each feature is a mean over all places, so a few more samples change it little. They belong to the
shipped ``noise-short`` model, and cannot change without it.
"""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from lgtorch.noise.spectra import closed, frames, known
from lgtorch.support.execution import full_precision

LONGEST = 160  # samples
TAPS = 2, 3, 4, 6, 9, 14, 22
PERIODS = range(2, 9)  # a fast pattern that repeats exactly is no noise
FAINTEST = 1e-7  # of the deviation


@cache
def _polynomials(taps: int) -> Tensor:
    """``(taps, taps − 1)``, orthonormal. Each is blind to those of lower degree."""
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, taps), taps - 1)
    return torch.from_numpy(np.linalg.qr(legendre)[0][:, 1:])


def short_features(y: Tensor) -> tuple[Tensor, Tensor]:
    """Of ``(B, N)`` signals of deviation 1; and the log level ``(B, 1)`` that they are relative to.

    Noise passes every filter alike, a smooth signal only those of low degree, and a step only in
    one place. So each filter's output is summed up by means that weigh its outliers differently.
    """
    y = closed(y)[:, :LONGEST]
    with full_precision(y.device):
        outputs = [frames(y, n, 1) @ _polynomials(n).to(y.dtype).to(y.device) for n in TAPS]
    outputs += [frames(y, n + 1, 1)[..., ::n].diff() / 2**0.5 for n in PERIODS]
    sizes = [(one.abs().mT + FAINTEST).float() for one in outputs]
    reference = 2 * sizes[2][:, -1].sqrt().nanmean(1, keepdim=True).log()
    features = [reference / 2 + 1, known(y).float().log() - 4]
    for size in sizes:
        size, count = size / reference.exp()[..., None], known(size)[..., 0]
        means = [(size**power).nanmean(-1).log() / power for power in (0.25, 1, 2.5)]
        means = [means[0], 3 * (means[1] - means[0]), 3 * (means[2] - means[1])]
        features += [(one - 0.5).clamp(-6, 8) * count / (count + 3) for one in means]
    return torch.cat(features, 1).nan_to_num(), reference.nan_to_num(-torch.inf)
