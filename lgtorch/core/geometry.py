"""Where patches lie in a signal, an image or a volume: extraction, averaging and neighbours.

Inside the library all of these are flat rows, ``(B, N)``, channel by channel and with the last axis
fastest; and so is a patch. Whatever belongs to patches is ``(F, B, P)``: features, batch, patch
positions. A dictionary then acts in one matrix product. Users see ``(..., P, F)``; ``to_columns``
and ``to_rows`` convert.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import torch
import torch.nn.functional as F
from torch import Tensor

from ..support.checks import check_choice, check_count

Boundary = Literal["periodic", "open"]


@dataclass(frozen=True, init=False)
class Geometry:
    """Where the patches lie, along one, two or three axes. A ``State`` has one as ``geometry``.

    Args:
        patch: a patch's length along each axis; one number for a signal.
        boundary: ``"periodic"`` patches wrap around; ``"open"`` ones lie inside.
        dilation: a signal's patches take every so many samples.
        stride: the samples from one patch to the next, along each axis.
        channels: how many channels a patch spans.
        shape: the length of each axis. A plain signal needs none.

    Examples:
        >>> cubes = Geometry((2, 2, 2), "open", shape=(3, 4, 5))
        >>> cubes.extract(torch.randn(1, 60)).shape, cubes.counts
        (torch.Size([8, 1, 24]), (2, 3, 4))
    """

    patch: tuple[int, ...]
    boundary: Boundary
    dilation: int
    stride: int
    channels: int
    shape: tuple[int, ...]

    def __init__(
        self,
        patch: int | Sequence[int],
        boundary: Boundary = "periodic",
        dilation: int = 1,
        stride: int = 1,
        channels: int = 1,
        shape: Sequence[int] = (),
    ) -> None:
        check_choice(boundary, "boundary", get_args(Boundary))
        sides = tuple(patch) if isinstance(patch, Sequence) else (patch,)
        values = sides, boundary, dilation, stride, channels, tuple(shape)
        names = "patch", "boundary", "dilation", "stride", "channels", "shape"
        for name, value in zip(names, values, strict=True):
            object.__setattr__(self, name, value)
        if not 1 <= len(sides) <= 3 or len(shape) not in (0, len(sides)):
            raise ValueError(
                f"patch and shape need the same one to three axes; got {sides}, {shape}"
            )
        if any(side % check_count(stride, "stride") for side in sides):
            raise ValueError(f"the stride, {stride}, must divide the patch's sides, {sides}")
        if dilation != 1 and not self.plain:
            raise ValueError("only the patches of a plain signal can have a dilation")

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def plain(self) -> bool:
        """Whether this is a signal of one channel, with a patch at every sample."""
        return len(self.patch) == self.channels == self.stride == 1

    @property
    def size(self) -> int:
        """The values in a patch, ``n``."""
        return self.channels * math.prod(self.patch)

    @property
    def overhang(self) -> int:
        """How far a patch reaches past its first sample, at most."""
        return (max(self.patch) - 1) * self.dilation

    @property
    def counts(self) -> tuple[int, ...]:
        """The patches along each axis; ``(-1,)`` for a plain signal, which may have any length."""
        if self.plain:
            return (-1,)
        if not self.shape:
            raise ValueError(f"patches of {self.patch} need the shape of what they lie in")
        return tuple(
            (side if self.periodic else side - own + self.stride) // self.stride
            for side, own in zip(self.shape, self.patch, strict=True)
        )

    def count(self, length: int) -> int:
        """The number of patches, ``P``, in a row of ``length`` values."""
        if not self.plain:
            if covering(self).shape != self.shape:
                raise ValueError(
                    f"patches of {self.patch} at a stride of {self.stride} do not cover a shape "
                    f"of {self.shape}; pad it to {covering(self).shape}"
                )
            return math.prod(self.counts)
        if self.periodic:
            return length
        if length < self.size * self.dilation:
            raise ValueError(
                f"open patches need {self.size * self.dilation} samples, and y has {length}; "
                "use boundary='periodic' or shorter atoms"
            )
        return length - self.overhang

    def extract(self, signals: Tensor) -> Tensor:
        """``R_i x`` for every ``i``: ``(B, N) -> (n, B, P)``."""
        if not self.plain:
            return self._extract_by_phase(signals)
        count = self.count(signals.shape[-1])
        if self.periodic:
            signals = extend(signals, 0, self.overhang, "periodic")
        if torch.compiler.is_exporting():  # an exported unfold cannot have a dynamic size
            starts = torch.arange(self.size, device=signals.device) * self.dilation
            index = starts[:, None] + torch.arange(count, device=signals.device)
            return signals[:, index].transpose(0, 1).contiguous()
        return signals.unfold(1, count, self.dilation).transpose(0, 1).contiguous()

    def _extract_by_phase(self, signals: Tensor) -> Tensor:
        """With samples sorted by their place between strides, each copy runs along a row."""
        axes, counts = len(self.patch), self.counts
        split = (part for side in self.shape for part in (side // self.stride, self.stride))
        order = 1, *range(3, 2 * axes + 2, 2), 0, *range(2, 2 * axes + 2, 2)
        values = (
            signals.reshape(signals.shape[0], self.channels, *split).permute(order).contiguous()
        )
        for axis in reversed(range(axes)):
            shifts, along = self.patch[axis] // self.stride, axis - axes
            if self.periodic:
                values = extend(values, 0, shifts - 1, "periodic", along)
            values = torch.stack(
                [values.narrow(along, k, counts[axis]) for k in range(shifts)], 1 + axis
            )
        return values.flatten(0, 2 * axes).flatten(2)

    def overlap_add(self, patches: Tensor) -> Tensor:
        """``Σ R_iᵀ p_i``, the adjoint of ``extract``: ``(n, B, P) -> (B, N)``."""
        if not self.plain:
            return self._add_by_phase(patches)
        size, batch, count = patches.shape
        length = count + self.overhang
        # Reading padded rows back at a shorter row length moves row j right by j·dilation.
        rows = F.pad(patches, (0, self.overhang + self.dilation)).transpose(0, 1).flatten(1)
        total = rows[:, : size * length].reshape(batch, size, length).sum(1)
        if not self.periodic:
            return total
        if self.overhang <= count:
            return total[:, :count] + F.pad(total[:, count:], (0, count - self.overhang))
        turns = -(-length // count)
        return F.pad(total, (0, turns * count - length)).reshape(batch, turns, count).sum(1)

    def _add_by_phase(self, patches: Tensor) -> Tensor:
        axes = len(self.patch)
        split = (part for side in self.patch for part in (side // self.stride, self.stride))
        values = patches.unflatten(0, (-1, *split)).unflatten(-1, self.counts)
        for axis in range(axes):
            parts, later = values.unbind(1 + axis), (0, 0) * (axes - 1 - axis)
            moved = [
                part.roll(k, axis - axes)
                if self.periodic
                else F.pad(part, (*later, k, len(parts) - 1 - k))
                for k, part in enumerate(parts)
            ]
            values = sum(moved[1:], moved[0])
        pairs = (place for axis in range(axes) for place in (axes + 2 + axis, 1 + axis))
        return values.permute(axes + 1, 0, *pairs).flatten(1)

    def average(
        self, patches: Tensor, weights: Tensor | None = None, guide: Tensor | None = None
    ) -> Tensor:
        """Each sample's mean over the patches that hold it: ``(n, B, P) -> (B, N)``.

        ``weights`` may be those of one channel, for all. A ``guide``, ``(B, N)``, weighs 1.
        """
        if weights is None and guide is None and self.plain and self.periodic:
            return self.overlap_add(patches) / self.size
        if weights is None:
            weights = torch.ones_like(patches[: self.size // self.channels, :1])
        elif weights.shape[0] == self.size:
            patches = patches * weights
        else:
            patches = (patches.unflatten(0, (-1, weights.shape[0])) * weights).flatten(0, 1)
        sums, totals = self.overlap_add(patches), self.overlap_add(weights)
        if guide is not None:
            sums, totals = sums + guide, totals + 1
        if weights.shape[0] == self.size:
            return sums / totals
        return (sums.unflatten(1, (self.channels, -1)) / totals[:, None]).flatten(1)

    def convolve(self, values: Tensor, weights: Tensor, bias: Tensor, hop: int) -> Tensor:
        """``weights``, ``(F', 3ᵏF)``, on each patch with those ``hop`` places away along k axes."""
        axes, images = len(self.patch), values.unflatten(2, self.counts).transpose(0, 1)
        for axis in range(2, 2 + axes * self.periodic):
            images = extend(images, hop, hop, "periodic", axis)
        kernel = weights.unflatten(1, (*[3] * axes, -1)).movedim(-1, 1)
        if hop > 1 and images.is_cpu and images.dtype == torch.bfloat16:
            # With features side by side, torch 2.13 gives NaN for this gradient, or crashes.
            images, kernel = images.contiguous(), kernel.contiguous()
        convolution = (F.conv1d, F.conv2d, F.conv3d)[axes - 1]
        mixed = convolution(images, kernel, bias, padding=0 if self.periodic else hop, dilation=hop)
        return mixed.flatten(2).transpose(0, 1)

    def neighbour(self, values: Tensor, hop: int) -> Tensor:
        """At position ``i`` of a signal, what patch ``i + hop`` holds; zero where there is none."""
        if len(self.patch) > 1:
            raise ValueError("only a signal's patches lie in one row; for more axes, use convolve")
        if self.periodic:
            return values.roll(-hop, -1)
        count, before, after = values.shape[-1], max(-hop, 0), max(hop, 0)
        if not torch.compiler.is_exporting() and abs(hop) < count:
            return F.pad(values, (-hop, hop))  # the same in one copy, where it is allowed
        return F.pad(values, (before, after))[..., after : after + count]

    def neighbourhood(self, values: Tensor, hop: int) -> Tensor:
        """``[v_{i-hop}; v_i; v_{i+hop}]``: ``(F, B, P) -> (3F, B, P)``."""
        return torch.cat([self.neighbour(values, -hop), values, self.neighbour(values, hop)])

    def recentre(self, values: Tensor, source: "Geometry") -> Tensor:
        """Hand each patch what the ``source`` patch with the nearest centre holds."""
        growth = self.overhang - source.overhang
        left, right = growth // 2, growth - growth // 2
        if self.periodic:
            return values.roll(-left, -1)
        if growth > 0:
            return values[..., left:-right]
        before, after = values[..., :1], values[..., -1:]
        return torch.cat([before.expand(-1, -1, -left), values, after.expand(-1, -1, -right)], -1)


def covering(geometry: Geometry) -> Geometry:
    """The same patches in the smallest shape that they cover and that holds this one."""
    pairs, stride = zip(geometry.shape, geometry.patch, strict=False), geometry.stride
    sides = (side if geometry.periodic else max(side, own) for side, own in pairs)
    return replace(geometry, shape=tuple(-(-side // stride) * stride for side in sides))


def resized(rows: Tensor, old: Geometry, new: Geometry) -> Tensor:
    """Cut or continued at the end of each axis, from one shape to another."""
    values = rows.reshape(rows.shape[0], old.channels, *old.shape)
    for axis, (have, want) in enumerate(zip(old.shape, new.shape, strict=True), 2):
        if want > have:
            values = extend(values, 0, want - have, old.boundary, axis)
        values = values.narrow(axis, 0, want)
    return values.flatten(1)


def extend(signals: Tensor, before: int, after: int, boundary: Boundary, axis: int = -1) -> Tensor:
    """Continue signals past their ends, however far: around, or mirrored if the ends are open."""
    if axis != -1:
        return extend(signals.movedim(axis, -1), before, after, boundary).movedim(-1, axis)
    length = signals.shape[-1]
    if boundary == "periodic" and max(before, after) <= length:
        return torch.cat([signals[..., length - before :], signals, signals[..., :after]], -1)
    if boundary == "open" and not torch.compiler.is_compiling() and max(before, after) <= length:
        ends = signals[..., :before].flip(-1), signals[..., length - after :].flip(-1)
        return torch.cat([ends[0], signals, ends[1]], -1)
    index = torch.arange(-before, length + after, device=signals.device)
    if boundary == "periodic":
        return signals[..., index % length]
    index = index % (2 * length)
    return signals[..., torch.minimum(index, 2 * length - 1 - index)]


def apply(matrix: Tensor, columns: Tensor, add: Tensor | None = None) -> Tensor:
    """``matrix @ v + add`` for every patch: ``(F, B, P) -> (F', B, P)``."""
    flat = columns.flatten(1)
    product = matrix @ flat if add is None else torch.addmm(add.flatten(1), matrix, flat)
    return product.view(matrix.shape[0], *columns.shape[1:])


def to_columns(rows: Tensor) -> Tensor:
    """``(..., P, F) -> (F, B, P)``."""
    return rows.reshape(rows.shape[:-2].numel(), *rows.shape[-2:]).permute(2, 0, 1)


def to_rows(columns: Tensor, batch: tuple[int, ...]) -> Tensor:
    """``(F, B, P) -> (*batch, P, F)``."""
    return columns.permute(1, 2, 0).reshape(*batch, columns.shape[2], columns.shape[0])
