"""What every signal model offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..support.checks import as_sigma, as_signals, check_count, check_finite


class Sample(NamedTuple):
    """Periodic signals ``(count, N)``, their codes ``(count, N, m)``, and where those are not 0.

    Attributes:
        signal: ``(count, N)``.
        codes: ``(count, N, m)``.
        support: booleans, ``(count, N, m)``.

    Examples:
        >>> import lgtorch as lg
        >>> signal, codes, support = lg.signals.PiecewiseConstant().sample(3)
        >>> codes.shape
        torch.Size([3, 200, 20])
    """

    signal: Tensor
    codes: Tensor
    support: Tensor


class SignalModel(ABC):
    """A distribution of signals with ``R_i x = D α_i`` and sparse ``α_i``, in float64.

    Attributes:
        dictionary: ``D``, ``(n, m)``.
        length: ``N``, the samples in a signal.

    Examples:
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant()
        >>> model.dictionary.shape, model.length
        (torch.Size([20, 20]), 200)
    """

    dictionary: Tensor
    length: int

    def sample(self, count: int, *, seed: int | Sequence[int] = 0) -> Sample:
        """Draw ``count`` signals. The same seed gives the same ones.

        Args:
            count: how many.
            seed: a number, or several.

        Returns:
            The signals, their codes and their supports.
        """
        signal, codes = self.draw(check_count(count, "count"), np.random.default_rng(seed))
        return Sample(signal, codes, codes != 0)

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Signals and their codes: the one method that a model of your own has to have."""

    def _posterior_mean(
        self,
        y: Tensor,
        sigma: float | Tensor,
        solve: Callable[[Tensor, Tensor], Tensor],
        at_once: int,
    ) -> Tensor:
        """Run ``solve(y/σ, 1/σ²)`` in float64 on a few signals at a time, and scale back."""
        y = as_signals(y)
        check_finite(y, "y")
        if y.shape[-1] != self.length:
            raise ValueError(f"y has {y.shape[-1]} samples, but this model's have {self.length}")
        rows, sigmas = y.double().reshape(-1, self.length), as_sigma(sigma, y.double())
        scale = torch.where(sigmas > 0, sigmas, 1)
        pieces = zip((rows / scale).split(at_once), (scale**-2).split(at_once), strict=True)
        means = torch.cat([solve(*piece) for piece in pieces]) * scale
        return torch.where(sigmas > 0, means, rows).reshape(y.shape).to(y.dtype)
