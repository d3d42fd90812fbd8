"""Which networks denoise a stack, and on which device."""

from dataclasses import dataclass
from typing import Any

from ...layers import UnrolledADMM
from ...models import Device, Model, network_on
from ...models.placement import Portable


@dataclass(frozen=True)
class Networks:
    """``frames`` is the caller's own model for single frames, if any.

    ``volume`` is the caller's or the name of the shipped one, if frames are to be joined.
    """

    device: Device
    frames: Any = None
    volume: Any = None

    @classmethod
    def for_stack(
        cls, shape: tuple[int, ...], model: Model | None, device: Device, joint: bool
    ) -> "Networks":
        """``shape`` is ``(..., C, H, W)``."""
        volume = "volume" if joint and len(shape) > 3 and shape[-4] > 1 else None
        if model is None:
            return cls(device, volume=volume)
        net = network_on(model, device, images=True)
        if net.geometry.channels not in (1, shape[-3]):
            raise ValueError(f"the model is for {net.geometry.channels} channels, not {shape[-3]}")
        if len(net.geometry.patch) == 2:
            return cls(net.atoms.device, net, volume)
        if len(shape) == 3:
            raise ValueError("that model is for volumes, and this is a single image")
        return cls(net.atoms.device, volume=net)

    @property
    def span_channels(self) -> bool:
        """Whether a model of the caller's takes all channels together."""
        own = (one for one in (self.frames, self.volume) if isinstance(one, UnrolledADMM))
        return any(net.geometry.channels > 1 for net in own)

    def portable(self, device: Device) -> "Networks":
        """For other processes, which each put them on their own ``device``."""
        frames, volume = (
            None if one is None else Portable(one, device, images=True)
            for one in (self.frames, self.volume)
        )
        return Networks(device, frames, volume)

    def for_frames(self, white: bool, colour: bool) -> UnrolledADMM:
        name = "image" if white else "camera"
        return self._placed(self.frames or (f"{name}-colour" if colour else name))

    def for_volumes(self) -> UnrolledADMM:
        return self._placed(self.volume)

    def _placed(self, model: Any) -> UnrolledADMM:
        if isinstance(model, Portable):
            return model.there
        return network_on(model, self.device, images=True)
