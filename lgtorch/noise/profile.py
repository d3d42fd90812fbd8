"""What is known of each signal's noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import torch
from torch import Tensor

from .spectra import median

BINS = 1025  # of a spectrum, from 0 to half the rate
DRIFT_BINS = 15


@dataclass(frozen=True)
class Profile:
    """Noise as ``sigma · level(t) · coloured(t)``. Each field has a row for each signal.

    Attributes:
        sigma: ``(B, 1)``, the deviation at a level of 1, in the signal's units.
        shape: ``(B, BINS)``, the spectrum, of mean 1.
        floor, floor_shape: the same two, of the part that is surely noise.
        doubtful: ``(B, 1)``, whether all above the floor was found blind, and so may be signal.
        risky_band: ``(B, 2)``, in cycles a sample, where even the floor may hold signal; or 0.
        gain, zero, span: ``(B, 1)``. If ``gain`` is above 0, the noise is that of counts worth
            ``gain`` each: the level at a value ``x`` is ``sqrt((x − zero)/span)``.
        reference_spectrum: ``(B, DRIFT_BINS)``. If the level drifts, it is measured against this,
            in units of ``sigma²``; if not, this is 0.
        followed: ``(B, 1)``, from 0 to 1: how much of such a level's logarithm is believed.
        leeway: ``(B, 1)``, the share by which noise that was sampled elsewhere may have grown.
    """

    sigma: Tensor
    shape: Tensor
    floor: Tensor
    floor_shape: Tensor
    doubtful: Tensor
    risky_band: Tensor
    gain: Tensor
    zero: Tensor
    span: Tensor
    reference_spectrum: Tensor
    followed: Tensor
    leeway: Tensor

    @classmethod
    def white(cls, sigma: Tensor) -> "Profile":
        sigma, none = sigma.reshape(-1, 1), sigma.new_zeros(sigma.numel(), 1)
        flat, band, steady = (none.float().expand(-1, size) for size in (BINS, 2, DRIFT_BINS))
        flat = (1 + flat[:, :1]).expand(-1, BINS)
        level = none, none, 1 + none, steady, 1 + none, none
        return cls(sigma, flat, sigma, flat, none > 0, band, *level)

    def __setstate__(self, state: dict[str, Tensor]) -> None:
        """Version 0.2 pickled a white floor, and one field under another name."""
        state = {name.replace("yardstick", "reference_spectrum"): state[name] for name in state}
        vars(self).update(vars(Profile.white(state["sigma"])) | state)

    def with_spectrum(self, sigma: Tensor, shape: Tensor) -> "Profile":
        """Of no doubt. The reference of a drifting level stays the same in the signal's units."""
        factor = (self.sigma / sigma).square().float().nan_to_num(0, 0)
        return replace(
            self,
            sigma=sigma,
            shape=shape,
            doubtful=torch.zeros_like(self.doubtful),
            reference_spectrum=self.reference_spectrum * factor,
        )

    @property
    def sure(self) -> "Profile":
        """Without what may be signal."""
        return self.with_spectrum(self.floor, self.floor_shape).where(self.doubtful, self)

    @staticmethod
    def combine(join: Callable[..., Tensor], profiles: Sequence["Profile"]) -> "Profile":
        names = [field.name for field in fields(Profile)]
        return Profile(*(join(*(getattr(one, name) for one in profiles)) for name in names))

    @staticmethod
    def stack(profiles: Sequence["Profile"]) -> "Profile":
        return Profile.combine(lambda *parts: torch.cat(parts), profiles)

    def __getitem__(self, rows: slice | list[int]) -> "Profile":
        return self.combine(lambda values: values[rows], [self])

    def where(self, condition: Tensor, other: "Profile") -> "Profile":
        return self.combine(lambda own, others: own.where(condition, others), [self, other])

    def beside(self, y: Tensor) -> "Profile":
        """On the device of the signals ``y``; what has their units also gets their dtype."""

        def move(values: Tensor) -> Tensor:
            in_units = values.is_floating_point() and values.shape[1] == 1
            return values.to(y.device, y.dtype if in_units else values.dtype).expand(len(y), -1)

        return self.combine(move, [self])

    @property
    def coloured(self) -> Tensor:
        return (self.shape != 1).any(1, keepdim=True)

    @property
    def counts(self) -> Tensor:
        return self.gain > 0

    @property
    def drifts(self) -> Tensor:
        return (self.reference_spectrum > 0).any(1, keepdim=True)

    @cached_property
    def plateau(self) -> Tensor:
        """The spectrum's height where its power lies, drift and lines aside. White noise has 1."""
        fast = median(self.shape[:, BINS // 50 :].unfold(1, 31, 8))[..., 0]
        return fast.square().sum(1, keepdim=True) / fast.sum(1, keepdim=True)

    def colour(self, white: Tensor) -> Tensor:
        """White noise of deviation 1, ``(N,)`` or ``(B, N)``, with this spectrum."""
        length = white.shape[-1]
        bins = (
            torch.arange(length // 2 + 1, device=white.device) * (2 * (BINS - 1) / length)
        ).round()
        return torch.fft.irfft(torch.fft.rfft(white) * self.shape[:, bins.long()].sqrt(), length)
