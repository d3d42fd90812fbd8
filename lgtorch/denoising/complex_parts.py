"""A complex signal as two real ones.

They lie along its principal axes, so that turning the input's phase only turns the result's.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..support.samples import BLOCK, EXCERPT_BLOCKS, Samples


def is_complex(samples: Samples) -> bool:
    some = samples[0:1, 0:1]
    return some.is_complex() if isinstance(some, Tensor) else np.iscomplexobj(some)


class Parts:
    """``(signals, N)`` complex samples as ``(2 · signals, N)`` real ones, to read and to write.

    ``turns`` has a phase factor for each signal; by default that which ``samples`` show.
    """

    def __init__(self, samples: Any, turns: Tensor | None = None) -> None:
        self.samples, self.shape = samples, (2 * samples.shape[0], samples.shape[1])
        if turns is None:
            head = slice(0, min(samples.shape[1], EXCERPT_BLOCKS * BLOCK))
            each = (self._block(slice(row, row + 1), head) for row in range(samples.shape[0]))
            turns = torch.cat([_principal_turn(block) for block in each])
        self.turns = turns

    def _block(self, rows: slice, time: slice) -> Tensor:
        block = self.samples[rows, time]
        if not isinstance(block, Tensor):
            block = torch.from_numpy(np.array(block, np.complex128))
        return block.to(torch.complex128 if block.is_cpu else block.dtype)

    def __getitem__(self, index: tuple[slice, slice]) -> Tensor:
        rows, time = index
        own = slice(rows.start // 2, (rows.stop + 1) // 2)
        block = self._block(own, time)
        turned = block * self.turns[own].conj_physical()
        parts = torch.stack([turned.real, turned.imag], 1)
        parts = parts.masked_fill(block.isinf()[:, None], torch.inf).flatten(0, 1)
        return parts[rows.start % 2 :][: rows.stop - rows.start]

    def __setitem__(self, index: tuple[slice, slice], values: Any) -> None:
        """Of both parts of each signal."""
        rows, time = index
        own, values = slice(rows.start // 2, rows.stop // 2), torch.as_tensor(values)
        values = values.to(self.turns.device)
        block = torch.complex(values[0::2], values[1::2]) * self.turns[own]
        tensor = isinstance(self.samples, Tensor)
        self.samples[own, time] = block.to(self.samples.device) if tensor else block.cpu().numpy()


def _principal_turn(y: Tensor) -> Tensor:
    """``(1, 1)``: the direction in which a signal varies most, and is skewed to."""
    y = y[y.isfinite()]
    y = (y - y.mean()) / y.abs().sum().clamp(min=1e-30) * len(y)
    turn = torch.polar(y.real.new_ones(1, 1), y.square().sum().angle().view(1, 1) / 2)
    return turn.where((y * turn.conj_physical()).real.pow(3).sum() >= 0, -turn)
