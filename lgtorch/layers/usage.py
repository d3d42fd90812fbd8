"""What a trained network knows of how it is to be used."""

import math
from dataclasses import dataclass
from numbers import Real

from ..support.checks import check_count


@dataclass(frozen=True)
class Usage:
    """A network's ``usage``. Training sets it, and the model file keeps it.

    Args:
        purpose: a line on what the model is for.
        rate: the samples a second that it was trained at; ``None`` if any rate suits it.
        scale: ``None`` if it takes a noise level. Otherwise it scales itself: for σ it takes this
            share of the input's own deviation over the nearest few thousand samples.
        drift: a model that scales itself also removes the input's baseline, which is its mean over
            about twice this many samples. ``None`` keeps the baseline.
        guided: whether a model for volumes learned to start from the result of single frames.

    Examples:
        >>> Usage("pulse waves from a wrist band", rate=100).rate
        100.0
    """

    purpose: str = ""
    rate: float | None = None
    scale: float | None = None
    drift: int | None = None
    guided: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.purpose, str):
            raise TypeError(f"purpose must be text, got {self.purpose!r:.60}")
        for name in ("rate", "scale"):
            if (value := getattr(self, name)) is not None:
                if not isinstance(value, Real) or not 0 < float(value) < math.inf:
                    raise ValueError(f"{name} must be a positive number, got {value!r:.60}")
                object.__setattr__(self, name, float(value))
        if self.drift is not None:
            object.__setattr__(self, "drift", check_count(self.drift, "drift", 2))
            if self.scale is None:
                raise ValueError("only a model that scales itself removes drift; give a scale")
