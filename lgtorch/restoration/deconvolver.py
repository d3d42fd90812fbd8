"""Deconvolving data of any size, a tile at a time."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, get_args

import numpy as np
import torch
from torch import Tensor

from ..core.geometry import Boundary
from ..core.tiles import Tile, tiles
from ..inverse.blur import Blur
from ..layers import Restoration
from ..layers.fused import expect_calls
from ..support.checks import check_choice
from ..support.execution import widest_dtype
from .noise import find_variance

ITERATIONS = 8
PRIORS = {1: "general", 2: "image", 3: "volume"}
MOST_VALUES = {1: 1 << 20, 2: 1 << 21, 3: 1 << 22}  # in a tile, with its margins
GROUP = 1 << 18  # values, over all the small items that go through together
CONTEXT = {1: 128, 2: 24, 3: 8}  # samples that a tile sees beyond the blur, for the prior's sake
# No psf is exact, and its error acts as noise. The noise is at least this share of its effect.
PSF_ERROR = 0.2
MISFIT = 1.5  # times the noise; a result whose blur is further from the data gets a warning


class Deconvolver:
    """For data ``(..., *sides)``, or with ``colour`` for ``(..., 3, H, W)``.

    ``misfit`` is the most by which the blur of any result so far missed its data, in units of σ.
    """

    def __init__(
        self,
        psf: Tensor,
        restoration: Restoration,
        *,
        colour: bool = False,
        nonnegative: bool = False,
        boundary: Boundary = "open",
    ) -> None:
        check_choice(boundary, "boundary", get_args(Boundary))
        self.restoration, self.nonnegative, self.boundary = restoration, nonnegative, boundary
        self.psf = psf.float().to(restoration.schedule.progress.device)
        self.item_axes, self.misfit, self.gaps = psf.ndim + colour, 0.0, 0

    def into(self, out: Any, y: Any, sigma: Any, advance: Callable[[int], object]) -> None:
        """``out``, ``y`` and any ``sigma`` have one shape, and need only take slices."""
        expect_calls(self.restoration.net, ITERATIONS * math.prod(y.shape))
        sides = tuple(y.shape[-self.psf.ndim :])
        whole, *others = pieces = self._tiles(sides, y.shape[-self.item_axes :])
        if not others:
            pieces = [Tile(whole.own, whole.own, whole.own)]
        for items, (own, seen, inner) in itertools.product(self._groups(y.shape), pieces):
            block, level = (
                None if one is None else self._read(one, items, seen) for one in (y, sigma)
            )
            assert block is not None
            result = self._solve(block, level, "open" if others else self.boundary)[..., *inner]
            self.gaps += int(block[..., *inner].isnan().sum())
            result = result if len(y.shape) > self.item_axes else result[0]
            is_tensor = isinstance(out, Tensor)
            out[*items, *own] = result.to(out.device) if is_tensor else result.cpu().numpy()
            advance(result.numel())

    def warnings(self) -> list[str]:
        found = []
        if self.misfit > MISFIT:
            found.append(
                f"the psf does not explain the data: blurred again, the result misses them by "
                f"{self.misfit:.1f} times the noise, and it may ring. Is the psf too wide, or σ "
                "too low?"
            )
        if self.gaps:
            found.append(f"{self.gaps} samples were missing, and were estimated from the rest")
        return found

    def _groups(self, shape: Sequence[int]) -> Iterator[tuple[Any, ...]]:
        """Indices of all axes but the blurred ones, for items that go through together."""
        batch, channels = shape[: -self.item_axes], [slice(None)] * (self.item_axes - self.psf.ndim)
        if not batch:
            yield tuple(channels)
            return
        size = max(GROUP // math.prod(shape[-self.item_axes :]), 1)
        for outer, first in itertools.product(np.ndindex(*batch[:-1]), range(0, batch[-1], size)):
            yield *outer, slice(first, min(first + size, batch[-1])), *channels

    def _tiles(self, sides: Sequence[int], item: Sequence[int]) -> list[Tile]:
        """The axis with the least share of margins is cut again, until a tile is small enough."""
        kernel, counts = np.array(self.psf.shape), np.ones(len(sides), int)
        reach = kernel // 2 + CONTEXT[len(sides)]
        most = MOST_VALUES[len(sides)] * math.prod(sides) // math.prod(item)
        while True:
            own = -(-np.array(sides) // counts)
            cut = counts > 1 if self.boundary == "open" else counts.max() > 1
            if np.prod(own + 2 * reach * cut + kernel) <= most or (own <= 2 * reach).all():
                return tiles(sides, own.tolist(), reach.tolist(), self.boundary)
            counts[np.argmax(own / reach)] += 1

    def _read(self, values: Any, items: tuple[Any, ...], seen: Sequence[slice]) -> Tensor:
        """``(B, ...)``. What lies beyond the ends is taken from around them."""
        for axis, place in enumerate(seen, -len(seen)):
            length = values.shape[axis]
            if place.start < 0 or place.stop > length:
                parts = []
                for lap in range(place.start // length * length, place.stop, length):
                    part = list(seen)
                    part[axis] = slice(max(place.start - lap, 0), min(place.stop - lap, length))
                    parts.append(self._read(values, items, part))
                return torch.cat(parts, axis)
        block = values[*items, *seen]
        if not isinstance(block, Tensor):
            if np.iscomplexobj(block):
                raise TypeError("complex data cannot be deconvolved; see lg.restore")
            block = torch.from_numpy(np.ma.filled(np.ma.array(block, np.float64), np.nan).copy())
        block = block.to(widest_dtype(self.psf.device)).to(self.psf.device)
        return block.reshape(-1, *block.shape[-self.item_axes :])

    @torch.no_grad()
    def _solve(self, y: Tensor, sigma: Tensor | None, boundary: Boundary) -> Tensor:
        if y.isinf().any():
            raise ValueError("the data hold infinity; set it to NaN to have it filled")
        each = tuple(range(1, y.ndim))
        y = y if sigma is None else y.where(sigma != torch.inf, torch.nan)
        if y.isnan().flatten(1).all(1).any():
            raise ValueError("a signal or an image is all gaps (NaN), or a whole tile of it is")
        # In these units, float32 loses nothing to an offset.
        offset = y.nanmean(each, keepdim=True)
        scale = (y - offset).nan_to_num().abs().amax(each, keepdim=True)
        scale = scale.where(scale > 0, 1)
        variance = find_variance(y, self.psf.ndim) if sigma is None else sigma.square()
        y, variance = ((y - offset) / scale).float(), (variance / scale.square()).float()

        blur = Blur(self.psf, y.shape[-self.psf.ndim :], boundary)
        start = blur.extended(y.nan_to_num())
        effect = (blur(start) - y).square().nanmean(each, keepdim=True)
        sigma = variance.maximum(PSF_ERROR**2 * effect).nan_to_num(1).sqrt()
        lowest = (-offset / scale).float() if self.nonnegative else None
        x = self.restoration(y, blur, sigma, start, lowest=lowest)
        misfits = ((blur(x) - y) / sigma.clamp(min=1e-3)).square().nanmean(each).sqrt()
        self.misfit = max(self.misfit, float(misfits.nan_to_num().max()))
        result = offset + scale * _with_total(x, blur, y, lowest)[blur.measured]
        return result.clamp(min=0) if self.nonnegative else result


def _with_total(x: Tensor, blur: Blur, y: Tensor, lowest: Tensor | None) -> Tensor:
    """``x`` plus the constant that gives its blur the total of ``y``, and not below ``lowest``."""
    shares = blur.adjoint(y.isfinite().to(x.dtype))  # of each sample, that the measurement holds
    total, shifted, shift = y.nansum(blur.axes, keepdim=True), x, x.new_zeros(())
    for _ in range(1 if lowest is None else 6):  # Newton's method
        free = shares if lowest is None else shares * (x + shift >= lowest)
        excess = (shares * shifted).sum(blur.axes, keepdim=True) - total
        shift = shift - excess / free.sum(blur.axes, keepdim=True).clamp(min=1)
        shifted = x + shift if lowest is None else (x + shift).maximum(lowest)
    return shifted
