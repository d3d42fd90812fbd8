"""The faint roughness that denoising leaves. No picture shows it, but a derivative magnifies it."""

from torch import Tensor

from ..core.geometry import Boundary
from ..noise import Spectrum
from .prior import Prior
from .stabilise import Block


def roughness(
    prior: Prior, block: Block, residual: Tensor, noise: Spectrum, ends: Boundary
) -> Tensor:
    import os

    import torch

    k, c, w = map(float, os.environ.get("V", "0.3,0,0").split(","))
    x = block.values - residual
    r = prior.residual(x, None, k * block.level, noise, ends) if k else 0 * x
    if c:
        w = int(w)
        x = (x - r) / block.level
        n = x.shape[1]
        xe = torch.cat(
            [2 * x[:, :1] - x[:, 1 : w + 1].flip(1), x, 2 * x[:, -1:] - x[:, -w - 1 : -1].flip(1)],
            1,
        )
        win = torch.hann_window(w, dtype=x.dtype)
        S = torch.stft(xe, w, w // 4, window=win, return_complex=True)
        P = S.abs().square() / win.square().sum()
        P = torch.nn.functional.avg_pool2d(P[:, None], (3, 5), 1, (1, 2), count_include_pad=False)[
            :, 0
        ]
        r = (
            r
            + block.level
            * torch.istft(S * c / (P + c), w, w // 4, window=win, length=n + 2 * w)[:, w:-w]
        )
    return r
