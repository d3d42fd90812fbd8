"""Sums of shifts of a periodic base, and their Bayes estimator."""

import itertools
import math
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
import torch
from torch import Tensor

from ..dictionaries import cyclic_patches, signature
from ..support.checks import check_choice, check_count
from .model import SignalModel

Weights = Literal["normal", "uniform"]

# Its 15 × 20 dictionary has coherence 0.19.
BASE = (
    *(-0.2907, 0.1886, 0.1784, 0.0495, -0.0475, -0.8826, -0.1975, -0.1709, -0.0489, 0.0479),
    *(-0.2989, 0.1926, 0.1669, 0.0538, -0.0407, 0.2984, -0.1935, -0.1882, -0.0506, 0.0401),
)
MOST_SUPPORTS_FOR_BAYES = 1_000_000


class Signature(SignalModel):
    """``x = Σ ω_j shift(b, t_j)`` over distinct shifts of the tiled base ``b``.

    Args:
        base: one period, ``(m,)``.
        length: ``N``, a multiple of ``m``.
        patch_size: ``n``.
        sparsity: the number of shifts, or several numbers that are equally likely.
        weights: ``ω`` is ``N(0, 1)`` if ``"normal"``, and ``±U(1, 2)`` if ``"uniform"``.

    Examples:
        >>> import lgtorch as lg
        >>> lg.signals.Signature(length=40).sample(3).signal.shape
        torch.Size([3, 40])
    """

    def __init__(
        self,
        base: Sequence[float] = BASE,
        *,
        length: int = 100,
        patch_size: int = 15,
        sparsity: int | Sequence[int] = (1, 2, 3, 4),
        weights: Weights = "normal",
    ) -> None:
        check_choice(weights, "weights", get_args(Weights))
        self.base = torch.as_tensor(base, dtype=torch.float64, device="cpu")
        self.dictionary = signature(self.base, patch_size)
        self.length = check_periods(length, len(self.base))
        self.sparsities = check_sparsities(sparsity, min(self.dictionary.shape), "sparsity")
        self.weights = weights
        self._shifts = cyclic_patches(self.base, length).T
        self._norms = cyclic_patches(self.base, patch_size).norm(dim=0)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        shape = count, len(self.base)
        if self.weights == "normal":
            values = rng.normal(size=shape)
        else:
            values = rng.uniform(1, 2, shape) * rng.choice([-1, 1], shape)
        weights = torch.from_numpy(values * choose_shifts(shape, self.sparsities, rng))
        shift = (torch.arange(shape[1]) - torch.arange(self.length)[:, None]) % shape[1]
        return weights @ self._shifts, weights[:, shift] * self._norms

    def bayes(self, y: Tensor, sigma: float | Tensor) -> Tensor:
        """The posterior mean of ``x`` given ``y = x + σ·noise``: no estimator does better.

        It sums over every set of shifts, up to a million, and needs ``weights="normal"``.
        """
        if self.weights != "normal":
            raise ValueError("bayes has a closed form only for weights='normal'")
        period = len(self.base)
        total = sum(math.comb(period, size) for size in self.sparsities)
        if total > MOST_SUPPORTS_FOR_BAYES:
            raise ValueError(
                f"bayes sums over at most {MOST_SUPPORTS_FOR_BAYES:,} supports, and this model "
                f"has {total:,}; lower the sparsity"
            )
        shifts = self._shifts.to(y.device)
        gram, groups = shifts @ shifts.T, []
        for size in self.sparsities:
            sets = torch.tensor(list(itertools.combinations(range(period), size)), device=y.device)
            groups.append((sets, *torch.linalg.eigh(gram[sets[:, :, None], sets[:, None, :]])))

        def solve(rows: Tensor, precision: Tensor) -> Tensor:
            correlations, variance = rows @ shifts.T, precision[..., None]
            odds, means = [], []
            for sets, values, vectors in groups:
                rotated = torch.einsum("bsi,sij->bsj", correlations[:, sets], vectors)
                mean = rotated * variance / (1 + values * variance)
                evidence = (rotated * mean - torch.log1p(values * variance)).sum(-1) / 2
                odds.append(evidence - math.log(len(sets)))
                means.append(torch.einsum("bsj,sij->bsi", mean, vectors))
            posterior = torch.cat(odds, 1).softmax(1).split([part.shape[1] for part in odds], 1)
            weights = torch.zeros_like(correlations)
            for (sets, _, _), share, mean in zip(groups, posterior, means, strict=True):
                weights.index_add_(1, sets.flatten(), (share[..., None] * mean).flatten(1))
            return weights @ shifts

        return self._posterior_mean(y, sigma, solve, max(1, 200_000 // total))


def check_periods(length: int, period: int) -> int:
    if check_count(length, "length") % period:
        raise ValueError(f"length must be a multiple of the period, {period}; got {length}")
    return length


def check_sparsities(sparsity: int | Sequence[int], most: int, name: str) -> list[int]:
    values = [check_count(value, name) for value in np.atleast_1d(sparsity).tolist()]
    if not values or max(values) > most:
        raise ValueError(f"{name} must be between 1 and {most} for this model, got {sparsity}")
    return values


def choose_shifts(
    shape: tuple[int, int], sparsities: list[int], rng: np.random.Generator
) -> np.ndarray:
    """For each of ``shape[0]`` signals, a random subset of ``shape[1]`` shifts, as a mask."""
    return rng.random(shape).argsort(1) < rng.choice(sparsities, (shape[0], 1))
