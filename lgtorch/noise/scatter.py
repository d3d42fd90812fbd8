"""The scatter of samples that have error bars or uneven times, by divided differences."""

from dataclasses import dataclass

import torch
from torch import Tensor

from .rows import Rows
from .spectra import frames, known, standardised
from .white import lowest_level

ORDERS = 1, 2, 3, 5


@dataclass(frozen=True)
class Bars(Rows):
    """A signal's stated errors: their ``typical`` size, and the ``scatter`` in units of them.

    Each is ``(B, 1)``. ``typical`` is 0 if there are none, and ``scatter`` if it was not measured.
    """

    typical: Tensor
    scatter: Tensor

    @classmethod
    def none(cls, like: Tensor) -> "Bars":
        return cls(*like.new_zeros(2, len(like), 1))

    @classmethod
    def of(cls, errors: Tensor) -> "Bars":
        """``errors`` are NaN where none is stated."""
        typical = errors.where(errors > 0, torch.nan).log().nanmean(1, keepdim=True).exp()
        return cls(typical.nan_to_num(), torch.zeros_like(typical))

    @property
    def found(self) -> Tensor:
        return self.typical > 0


def contrasts(y: Tensor, errors: Tensor, places: Tensor, order: int) -> Tensor:
    """Divided differences of ``(B, N)`` samples, scaled so that their errors give a deviation of 1.

    ``places`` rise. The result is shorter by ``order``.
    """
    y, errors, places = (frames(one, order + 1, 1) for one in (y, errors, places))
    places = (places - places[..., :1]) / (places[..., -1:] - places[..., :1])
    apart = places[..., None] - places[..., None, :] + torch.eye(order + 1).to(places)
    weights = 1 / apart.prod(-1)
    return (weights * (y - y[..., :1])).sum(-1) / (weights * errors).norm(dim=-1)


def scatter(y: Tensor, errors: Tensor, places: Tensor | None = None) -> Tensor:
    """``(B, 1)``: the deviation of white noise in ``y``, in units of its ``errors``.

    Samples that are NaN or exact are left out. ``places`` are ``(N,)`` and rise; by default evenly.
    """
    if places is None:
        places = torch.arange(y.shape[1], dtype=y.dtype, device=y.device)
    unit, size = standardised(y)
    unit = unit.where(errors > 0, torch.nan)
    order = unit.isnan().to(torch.int8).argsort(dim=1, stable=True)
    samples = unit.gather(1, order), (errors / size).gather(1, order), places[order]
    outputs = [(contrasts(*samples, k)[:, None], 0.0, 1 + k / 2) for k in ORDERS]
    return lowest_level(outputs, torch.zeros_like(size)) * (known(unit) >= 3) * (size > 0)


def believed(ratio: Tensor, count: Tensor) -> Tensor:
    """The factor on error bars whose ``count`` samples scatter by ``ratio`` times them.

    It is at most 1, as the rest may be signal; and 1 where the ratio is lower only by chance.
    """
    return (ratio * (1 + 2 / count.sqrt())).clamp(max=1)
