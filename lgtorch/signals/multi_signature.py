"""Sums of shifts of mixtures of several periodic bases."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..dictionaries import cyclic_patches, multi_signature
from ..support.checks import check_count
from .model import SignalModel
from .signature import check_periods, check_sparsities, choose_shifts


class MultiSignature(SignalModel):
    """``x = Σ shift(X ω_j, t_j)``, with ``ω_j ~ N(0, I)``; a shift takes ``bases`` atoms a patch.

    Args:
        bases: how many base signals ``X`` has.
        period: their length; the dictionary has ``period · bases`` atoms.
        length: ``N``, a multiple of ``period``.
        patch_size: ``n``.
        shifts: the number of shifts, or several numbers that are equally likely.
        seed: of the Gaussian bases, and of the rotations that mix each group of atoms.

    Examples:
        >>> import lgtorch as lg
        >>> len(lg.signals.MultiSignature().sample(3).signal)
        3
    """

    def __init__(
        self,
        *,
        bases: int = 2,
        period: int = 6,
        length: int = 24,
        patch_size: int = 10,
        shifts: int | Sequence[int] = 1,
        seed: int = 0,
    ) -> None:
        rng = np.random.default_rng(seed)
        shape = check_count(period, "period"), check_count(bases, "bases")
        self.bases = torch.from_numpy(rng.normal(size=shape))
        self.mixing = torch.from_numpy(np.linalg.qr(rng.normal(size=(*shape, bases)))[0])
        self.dictionary = multi_signature(self.bases, self.mixing, patch_size)
        self.length = check_periods(length, period)
        self.shifts = check_sparsities(shifts, min(period, patch_size // bases), "shifts")
        patches = cyclic_patches(self.bases.T, patch_size)
        self._norms = torch.einsum("kni,ikl->nil", patches, self.mixing).norm(dim=0)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        period, bases = self.bases.shape
        chosen = choose_shifts((count, period), self.shifts, rng)
        weights = torch.from_numpy(rng.normal(size=(count, period, bases)) * chosen[..., None])
        signals = torch.einsum("btk,knt->bn", weights, cyclic_patches(self.bases.T, self.length))
        shift = (torch.arange(period) - torch.arange(self.length)[:, None]) % period
        codes = torch.einsum("bpik,ikl->bpil", weights[:, shift], self.mixing) * self._norms
        return signals, codes.flatten(2)
