"""What the caller says about the noise, checked once for functions and commands alike."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, get_args

import numpy as np
import torch
from torch import Tensor

from ..core.geometry import Boundary
from ..layers import Usage
from ..noise import NoiseEstimate
from ..noise.estimate import estimate_from_bars
from ..noise.hum import MAINS
from ..noise.model import Prepare, as_source, estimate_for
from ..noise.scatter import Bars
from ..support.checks import check_choice, check_errors, is_per_sample
from ..support.samples import (
    Finite,
    Samples,
    excerpt,
    groups,
    read,
    read_around,
    sigma_per_row,
    sigma_rows,
)


@dataclass(frozen=True)
class Settings:
    """``denoise``'s arguments of the same names.

    ``flags`` is how a command's options begin, such as ``--``, so that advice can name them.
    A command's ``noise`` may name a file or a stretch. After ``for_signals`` it is a kind to find,
    or a ``NoiseEstimate``.

    ``errors`` are ``(signals, N)``. With a ``sigma`` they are the noise's deviation; without, they
    are a file's error bars, whose size is checked. ``times`` are ``(N,)`` floats.
    """

    sigma: Any = None
    noise: Any = None
    strength: float = 1.0
    hum: float | bool | None = None
    rate: float | None = None
    spikes: bool = False
    boundary: Boundary = "open"
    joint: bool = False
    flags: str | None = None
    channels: int = 0  # of a recording, if they are denoised jointly
    errors: Any = None
    times: Any = None
    derivative: int = 0
    paired: bool = False  # whether each two rows are the parts of a complex signal

    def __post_init__(self) -> None:
        check_choice(self.boundary, "boundary", get_args(Boundary))
        white = self.noise is None or (isinstance(self.noise, str) and self.noise == "white")
        if self.sigma is not None and not white:
            raise ValueError(
                f"{self.spell('sigma')} means white noise of that level, so it cannot go with "
                f"{self.spell('noise')}; give one of them"
            )
        for name in ("spikes", "joint"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise TypeError(f"{self.spell(name)} must be True or False, got {value!r:.60}")
        if self.times is not None and not np.isfinite(self.times).all():
            raise ValueError("the times must all be known and finite")
        self._check_number("strength", may_be_zero=True)
        if self.rate is not None:
            self._check_number("rate")
        if isinstance(self.hum, bool | np.bool_):
            object.__setattr__(self, "hum", bool(self.hum))
        elif self.hum is not None:
            self._check_number("hum")

    def _check_number(self, name: str, may_be_zero: bool = False) -> None:
        value = getattr(self, name)
        if isinstance(value, np.ndarray | Tensor) and math.prod(value.shape) == 1:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"{self.spell(name)} must be a number, got {value!r:.60}")
        if not (0 < float(value) < math.inf or (may_be_zero and value == 0)):
            least = "not negative" if may_be_zero else "above 0"
            raise ValueError(f"{self.spell(name)} must be finite and {least}, got {value}")
        object.__setattr__(self, name, float(value))

    def spell(self, name: str, value: object = None) -> str:
        """An option as the user would write it."""
        if self.flags is None:
            written = f'"{value}"' if isinstance(value, str) else value
            return f"{name}={'' if value is None else written}"
        bare = value is None or (value is True and self.flags == "--")
        return f"{self.flags}{name}" + ("" if bare else f" {str(value).lower()}")

    def hums(self) -> list[float]:
        """The frequencies, in Hz, at one of which hum is to be removed."""
        if not self.hum:
            return []
        if self.rate is None:
            raise ValueError(
                f"{self.spell('hum')} needs the sampling rate: add {self.spell('rate')}"
            )
        wanted = MAINS if self.hum is True else (self.hum,)
        if 2 * wanted[0] > self.rate:
            raise ValueError(
                f"hum at {wanted[0]:g} Hz lies above half the sampling rate, {self.rate:g} Hz; "
                f"check {self.spell('rate')}, or give the frequency at which the hum appears"
            )
        return [hum for hum in wanted if 2 * hum <= self.rate]

    def check_model(self, usage: Usage) -> None:
        """A model that scales itself cannot be told the noise."""
        told = [name for name in ("sigma", "noise") if getattr(self, name) is not None]
        told += ["joint"] * bool(self.joint)
        if usage.scale and told:
            raise ValueError(
                f"this model judges the noise itself, so it cannot take {self.spell(told[0])}; "
                "leave that out, or choose another model"
            )
        if usage.scale and self.strength > 1:
            raise ValueError(
                f"this model removes at most what it finds; keep {self.spell('strength')} up to 1"
            )

    def for_signals(self, shape: tuple[int, ...], prepare: Prepare | None = None) -> "Settings":
        """With ``sigma`` and ``noise`` in the forms that ``estimate`` needs, for ``(..., N)``."""
        self.hums()  # refuses a hum that the rate does not allow
        sigma, errors = self.sigma, self.errors
        if is_per_sample(sigma, shape):
            sigma, errors = 1.0, sigma_rows(sigma, shape)
        if self.times is not None and len(self.times) != shape[-1]:
            raise ValueError(f"there are {len(self.times)} times for {shape[-1]} samples")
        sigma, noise = sigma_per_row(sigma, shape), as_source(self.noise, shape[:-1], prepare)
        channels = shape[-2] if self.joint and len(shape) > 1 else 0
        return replace(self, sigma=sigma, noise=noise, errors=errors, channels=channels)

    def of_rows(self, rows: slice | list[int]) -> "Settings":
        """For some of the signals that ``for_signals`` was told of."""
        each = isinstance(self.noise, NoiseEstimate) and len(self.noise.sigma) > 1
        sigma, errors = (None if one is None else one[rows] for one in (self.sigma, self.errors))
        noise = self.noise[rows] if each else self.noise
        return replace(self, sigma=sigma, noise=noise, errors=errors)

    def for_complex_parts(self, count: int) -> "Settings":
        """For the real and the imaginary part of each of ``count`` signals, which go together."""
        twice = self.of_rows([row // 2 for row in range(2 * count)])
        return replace(twice, channels=2 * max(self.channels, 1), paired=True)

    def estimate(self, samples: Samples, rows: slice) -> NoiseEstimate:
        """The noise of ``rows``: as it was given, or else found."""
        if self.errors is not None:
            return NoiseEstimate.stack(
                [self._stated(samples, few) for few in groups(samples, among=rows)]
            )
        if self.sigma is None:
            return estimate_for(self.noise, samples, rows)
        like = read(samples, slice(0, 0), 0, 0)
        return NoiseEstimate.white(self.sigma[rows].to(like.dtype).to(like.device))

    def _stated(self, samples: Samples, rows: slice) -> NoiseEstimate:
        y = excerpt(samples, rows)
        errors = self.usable(excerpt(samples, rows, Finite(self.errors)), y)
        errors = errors.where(y.isfinite(), torch.nan)
        if self.sigma is not None:
            bars = Bars.of(errors)
            return replace(NoiseEstimate.white(bars.typical), bars=bars)
        found = estimate_from_bars(y, errors, self.noise)
        if found.bars.found.all():
            return found
        return found.where(found.bars.found, estimate_for(self.noise, samples, rows))

    def errors_in(self, rows: slice, seen: range, y: Tensor) -> Tensor | None:
        """Those of the samples ``y``, which are numbers ``seen``. NaN where none is stated."""
        if self.errors is None:
            return None
        return self.usable(read_around(Finite(self.errors), rows, seen), y)

    def usable(self, errors: Tensor, y: Tensor) -> Tensor:
        """A block of ``errors``, checked and beside its samples ``y``."""
        errors = errors.to(y.dtype).to(y.device)
        if self.sigma is None:  # a file's bars, in which a negative one is a mark
            return errors.where(errors >= 0, torch.nan)
        return check_errors(errors, y)
