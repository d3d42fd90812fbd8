"""What ``UnrolledADMM.trace`` returns."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class Trace:
    """A forward pass, laid open.

    Attributes:
        signal: the output, ``(..., N)``.
        codes: the last layer's, ``(..., P, m)``, in ``net.dictionary`` and the input's units.
        estimates: the output after each layer, ``(layers, ..., N)``.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> lg.load("pwc").trace(torch.randn(2, 100), 0.5).estimates.shape
        torch.Size([11, 2, 100])
    """

    signal: Tensor
    codes: Tensor
    estimates: Tensor
