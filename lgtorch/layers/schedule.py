"""What a restoration does at each of its iterations."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..support.checks import check_count

WEIGHTS = Path(__file__).parent.parent / "models" / "weights"
SHIPPED = {1: "schedule", 2: "schedule-image", 3: "schedule-volume"}  # by a patch's axes


class Iteration(NamedTuple):
    level: Tensor
    penalty: Tensor
    dual_step: Tensor
    momentum: Tensor


class Schedule(nn.Module):
    """Levels that fall from the unknown's deviation ``s`` to the noise's ``σ``, and their steps.

    With one of each parameter an iteration, ``level = c · s^(1 − t) · σ^t`` and
    ``penalty = λ / level²``. So the schedule has no units.
    """

    def __init__(self, iterations: int = 8) -> None:
        super().__init__()
        iterations = check_count(iterations, "iterations")
        self.progress = nn.Parameter(torch.linspace(1, 0, iterations).flip(0))  # t
        self.log_level = nn.Parameter(torch.zeros(iterations))  # log c
        self.log_weight = nn.Parameter(torch.full((iterations,), -1.0))  # log λ
        self.dual_step = nn.Parameter(torch.zeros(iterations))
        self.momentum = nn.Parameter(torch.zeros(iterations))

    @property
    def config(self) -> dict[str, Any]:
        return {"kind": "schedule", "iterations": len(self.progress)}

    def forward(self, deviation: Tensor, sigma: Tensor) -> Iterator[Iteration]:
        columns = self.progress, self.log_level, self.log_weight, self.dual_step, self.momentum
        rows = torch.stack(columns, 1).to(sigma.dtype)
        for progress, log_level, log_weight, dual_step, momentum in rows:
            level = (log_level + torch.lerp(deviation.log(), sigma.log(), progress)).exp()
            yield Iteration(level, log_weight.exp() / level**2, dual_step, momentum)


def shipped_schedule(axes: int, iterations: int) -> Schedule:
    """The one that was learned for that many ``axes``, stretched to ``iterations``."""
    from safetensors.torch import load_file

    schedule, learned = Schedule(iterations), load_file(WEIGHTS / f"{SHIPPED[axes]}.safetensors")
    for name, values in learned.items():
        backwards = values.flip(0)[None, None]  # so that a lone iteration is the last one
        stretched = F.interpolate(backwards, iterations, mode="linear", align_corners=True)
        learned[name] = stretched.flatten().flip(0)
    schedule.load_state_dict(learned)
    return schedule
