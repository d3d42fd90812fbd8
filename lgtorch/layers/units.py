"""Between the caller's units and the layers', in which the noise has deviation 1."""

from typing import Any

import torch
from torch import Tensor

from ..core.gaps import interpolate_gaps
from ..core.geometry import Boundary
from ..core.repeats import repeated, repeats_reach
from ..core.smoothing import smoothed
from ..support.checks import as_real, as_sigma, as_sigma_per_sample
from ..support.execution import working_dtype
from .usage import Usage
from .weighting import Weighting, first_guess, weighting

# A model that scales itself measures its input with ``smoothed`` at this width. Files rely on it.
WIDTH = 1024


class NoiseUnits:
    """Signals ``(..., N)`` as a batch ``(B, N)``, centred if wanted, and divided by σ.

    Only the layers' *correction* is scaled back and added to the input. So σ = 0 returns the input
    itself, and a large offset never meets the rounding of the layers. Without a σ, ``usage`` may
    say how the signals give their own, which then varies along them. With a σ for each sample,
    they are divided by the typical one, and ``weighting`` has the rest.
    """

    def __init__(
        self,
        y: Tensor,
        sigma: Any,
        mask: Tensor | None,
        *,
        per_sample: bool,
        centre: bool,
        usage: Usage,
        repeats: int | None,
        boundary: Boundary,
    ) -> None:
        self._shape, self._dtype = y.shape, y.dtype
        self.batch = tuple(y.shape[:-1])
        y = y.to(working_dtype(y))
        rows = y.reshape(-1, y.shape[-1])
        self.mask = None
        if mask is not None:
            if not isinstance(mask, Tensor):
                raise TypeError(
                    f"mask must be a torch.Tensor, got {type(mask).__name__}; use torch.as_tensor"
                )
            if mask.shape != y.shape or mask.dtype != torch.bool:
                raise ValueError(
                    f"mask must be boolean and shaped like y, {tuple(y.shape)}; "
                    f"got {mask.dtype} {tuple(mask.shape)}"
                )
            self.mask = mask.reshape(rows.shape)
        self.weighting: Weighting | None = None
        if per_sample:
            sigma = as_sigma_per_sample(sigma, y)
            self.mask = sigma.isfinite() if self.mask is None else self.mask & sigma.isfinite()
            self.weighting = weighting(sigma, self.mask, boundary)
        if self.mask is not None:
            rows = interpolate_gaps(rows, self.mask)
        self._rows = rows
        if sigma is None and usage.scale is None:
            self.y, self.scale = rows, rows.new_ones(len(rows), 1)
            self._sigma, self._measured = self.scale, rows
            return

        if centre or sigma is None:
            fixed = rows.detach()
            rows = rows - (fixed.amax(1, keepdim=True) / 2 + fixed.amin(1, keepdim=True) / 2)
        if sigma is None and usage.scale is not None:
            rows = rows - smoothed(rows, usage.drift or WIDTH, boundary)
            self._rows = rows if usage.drift else self._rows
            self._sigma = usage.scale * _deviation(rows, boundary)
        else:
            self._sigma = self.weighting.typical if self.weighting else as_sigma(sigma, y)
        rounding = torch.finfo(y.dtype).eps * rows.detach().abs().amax(1, keepdim=True)
        scale = torch.maximum(self._sigma, rounding)
        self.scale = torch.where(scale > 0, scale, 1)
        if repeats:
            baseline = 0 if sigma is None else smoothed(rows, WIDTH)
            rows = rows - repeated(rows - baseline, repeats)
        self.y = self._measured = rows / self.scale
        if self.weighting:
            self.y = first_guess(self.y, self.weighting, boundary)
            self._sigma = self._sigma * self.weighting.freedom

    def for_each(self, spectrum: Tensor) -> Tensor:
        """A spectrum for every row of ``self.y``, from one for all signals or one for each."""
        spectrum, batch = as_real(spectrum, "spectrum"), self._shape[:-1]
        if spectrum.ndim == 0 or spectrum.shape[-1] < 2 or spectrum.shape[:-1] not in ((), batch):
            raise ValueError(
                f"spectrum has shape {tuple(spectrum.shape)}; give at least two frequencies, "
                f"for all signals or for each of {tuple(batch)}"
            )
        return spectrum.to(self.y).expand(*batch, -1).reshape(len(self.y), -1)

    def restore(self, estimate: Tensor) -> Tensor:
        """An estimate of ``self.y``, as one of the caller's signals."""
        correction = estimate[:, : self.y.shape[1]] - self._measured
        return (self._rows + self._sigma * correction).reshape(self._shape).to(self._dtype)


def own_reach(usage: Usage, repeats: int | None) -> int:
    """How far a model looks to scale itself, and for repeats."""
    scaling = 0 if usage.scale is None else 2 * (WIDTH + (usage.drift or WIDTH))
    return scaling + (repeats_reach(repeats) + 2 * WIDTH * (not scaling) if repeats else 0)


def _deviation(rows: Tensor, boundary: Boundary) -> Tensor:
    peak = rows.detach().abs().amax(1, keepdim=True)  # squares might leave the range
    unit = rows / torch.where(peak > 0, peak, 1)
    return peak * (smoothed(unit.square(), WIDTH, boundary) + 1e-20).sqrt()
