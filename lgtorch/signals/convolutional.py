"""Waveforms placed sparsely along the signal."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..core.geometry import Geometry, to_rows
from ..dictionaries import convolutional, unit_atoms
from ..support.checks import as_dictionary, check_count
from .model import SignalModel


class Convolutional(SignalModel):
    """``x = Σ_j d_j ∗ ψ_j`` with sparse maps ``ψ_j`` of ``N(0, 1)`` values, coded in ``Θ(D′)``.

    Waveforms are dropped at random places, and kept unless a patch would then see too many.

    Args:
        waveforms: ``D′``, ``(n, k)``; or a number ``k`` of random ones of norm 1.
        patch_size: ``n``, for random waveforms.
        length: ``N``, at least ``2n − 1``.
        sparsity: the most waveforms that touch one patch.
        seed: of the random waveforms.

    Examples:
        >>> import lgtorch as lg
        >>> lg.signals.Convolutional(length=60).sample(3).signal.shape
        torch.Size([3, 60])
    """

    def __init__(
        self,
        waveforms: int | Sequence[Sequence[float]] = 2,
        *,
        patch_size: int = 8,
        length: int = 100,
        sparsity: int = 2,
        seed: int = 0,
    ) -> None:
        if isinstance(waveforms, int):
            shape = check_count(patch_size, "patch_size"), check_count(waveforms, "waveforms")
            random = np.random.default_rng(seed).normal(size=shape)
            self.waveforms = unit_atoms(torch.from_numpy(random))[0]
        else:
            self.waveforms = as_dictionary(
                torch.as_tensor(waveforms, dtype=torch.float64, device="cpu")
            )
        self.dictionary = convolutional(self.waveforms)
        self.length = check_count(length, "length", 2 * len(self.waveforms) - 1)
        self.sparsity = check_count(sparsity, "sparsity")

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        size, kinds = self.waveforms.shape
        maps, stripe = np.zeros((count, kinds, self.length)), np.arange(1 - size, size)
        for signal in maps:
            crowd = np.zeros(self.length, int)
            tries = max(1, self.sparsity * self.length // len(stripe))
            for start in rng.permutation(self.length)[:tries]:
                touched = (start + stripe) % self.length
                if crowd[touched].max() < self.sparsity:
                    crowd[touched] += 1
                    signal[rng.integers(kinds), start] = rng.normal()
        rows = torch.from_numpy(maps).roll(size - 1, -1).flatten(0, 1)
        stripes = to_rows(Geometry(len(stripe)).extract(rows), (count, kinds))
        codes = stripes.permute(0, 2, 3, 1).flatten(2) * self.dictionary.any(0)
        return codes @ self.dictionary[0], codes
