"""Records that describe a batch of signals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Self

import torch
from torch import Tensor


@dataclass(frozen=True)
class Rows:
    """Each field is a tensor with a row for each signal, or another such record."""

    @classmethod
    def combine(cls, join: Callable[..., Tensor], records: Sequence[Self]) -> Self:
        """Each tensor is ``join`` of those that the ``records`` have in its place."""
        joined = []
        for field in fields(cls):
            parts = [getattr(record, field.name) for record in records]
            nested = isinstance(parts[0], Rows)
            joined.append(parts[0].combine(join, parts) if nested else join(*parts))
        return cls(*joined)

    @classmethod
    def stack(cls, records: Sequence[Self]) -> Self:
        return records[0] if len(records) == 1 else cls.combine(lambda *p: torch.cat(p), records)

    def __getitem__(self, rows: slice | list[int]) -> Self:
        return self.combine(lambda values: values[rows], [self])

    def where(self, condition: Tensor, other: Self) -> Self:
        return self.combine(lambda own, others: own.where(condition, others), [self, other])

    def repeated(self, count: int) -> Self:
        """Each row ``count`` times."""
        return self.combine(lambda values: values.repeat_interleave(count, 0), [self])

    def to(self, y: Tensor) -> Self:
        """For each of the signals ``y``, on their device. Single numbers also get their dtype."""

        def move(values: Tensor) -> Tensor:
            dtype = y.dtype if values.shape[1] == 1 else values.dtype
            return values.to(y.device, dtype).expand(len(y), -1)

        return self.combine(move, [self])
