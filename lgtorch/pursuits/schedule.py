"""The penalty ρ over the iterations."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from ..support.checks import check_count

Schedule = float | Sequence[float] | Tensor

# A small fixed ρ never agrees and a large one freezes wrong supports, so it has to rise.
RISING = (2.0, 300.0)


def expand_schedule(rho: Schedule, count: int | None, default_count: int, name: str) -> list[float]:
    """One ρ an iteration, from a number, a pair ``(first, last)``, or one an iteration."""
    values = np.array(rho.tolist() if isinstance(rho, Tensor) else rho, dtype=float, ndmin=1)
    if values.ndim != 1 or not values.size or not np.all((values > 0) & np.isfinite(values)):
        raise ValueError("rho must be a positive number, or a sequence of them")
    if count is None:
        count = len(values) if len(values) > 2 else default_count
    if check_count(count, name) == len(values):
        return values.tolist()
    if len(values) > 2:
        raise ValueError(f"rho has {len(values)} values for {count} {name}; give one each")
    return (values[0] * (values[-1] / values[0]) ** np.linspace(0, 1, count)).tolist()
