"""Where patches lie in a signal: extraction, averaging, neighbours and boundaries.

Inside the library signals are ``(B, N)``, and whatever belongs to patches is ``(F, B, P)``:
features, signals, patch positions. A dictionary then acts in one matrix product, and time stays
contiguous. Users see ``(..., P, F)``; ``to_columns`` and ``to_rows`` convert.
"""

from dataclasses import dataclass
from typing import Literal, get_args

import torch
import torch.nn.functional as F
from torch import Tensor

from ..support.checks import check_choice

Boundary = Literal["periodic", "open"]


@dataclass(frozen=True)
class Geometry:
    """Patch ``i`` holds samples ``i, i + dilation, ...``, ``size`` of them.

    A periodic signal has ``N`` patches, which wrap around. One with open ends has only the patches
    that lie inside it.
    """

    size: int
    boundary: Boundary = "periodic"
    dilation: int = 1

    def __post_init__(self) -> None:
        check_choice(self.boundary, "boundary", get_args(Boundary))

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def channels(self) -> int:
        return 1

    @property
    def overhang(self) -> int:
        """How far a patch reaches past its first sample."""
        return (self.size - 1) * self.dilation

    def count(self, length: int) -> int:
        """The number of patches, ``P``, in a signal of ``length`` samples."""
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
        count = self.count(signals.shape[-1])
        if self.periodic:
            signals = extend(signals, 0, self.overhang, "periodic")
        if torch.compiler.is_exporting():  # an exported unfold cannot have a dynamic size
            starts = torch.arange(self.size, device=signals.device) * self.dilation
            index = starts[:, None] + torch.arange(count, device=signals.device)
            return signals[:, index].transpose(0, 1).contiguous()
        return signals.unfold(1, count, self.dilation).transpose(0, 1).contiguous()

    def overlap_add(self, patches: Tensor) -> Tensor:
        """``Σ R_iᵀ p_i``, the adjoint of ``extract``: ``(n, B, P) -> (B, N)``."""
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

    def average(self, patches: Tensor, weights: Tensor | None = None) -> Tensor:
        """Each sample's mean over the patches that hold it: ``(n, B, P) -> (B, N)``."""
        if weights is not None:
            return self.overlap_add(patches * weights) / self.overlap_add(weights)
        if self.periodic:
            return self.overlap_add(patches) / self.size
        return self.overlap_add(patches) / self.overlap_add(torch.ones_like(patches[:, :1]))

    def neighbour(self, values: Tensor, hop: int) -> Tensor:
        """At position ``i``, what patch ``i + hop`` holds; zero where there is no such patch."""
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


def extend(signals: Tensor, before: int, after: int, boundary: Boundary) -> Tensor:
    """Continue signals past their ends, however far: around, or mirrored if the ends are open."""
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


def pieces(length: int, most: int) -> list[tuple[int, int]]:
    """``(start, stop)`` of equal stretches of at most ``most`` samples that cover ``length``."""
    count = -(-length // most)
    return [(length * index // count, length * (index + 1) // count) for index in range(count)]


def with_margins(start: int, stop: int, length: int, reach: int, boundary: Boundary) -> range:
    """The samples, modulo ``length``, that a stretch depends on, to be taken as an open signal."""
    if boundary == "periodic":
        return range(start - reach, stop + reach)
    return range(max(start - reach, 0), min(stop + reach, length))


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
