"""A model, however it is named, as a network on a device."""

from functools import cache, cached_property
from typing import Any

import torch

from ..layers import Restoration, UnrolledADMM
from ..layers.replicas import for_inference, replica
from ..layers.steps import FIXED
from ..support.atomic import PathLike
from ..support.execution import uncompiled
from .files import HELPERS, load, shipped

Model = PathLike | UnrolledADMM
Device = str | torch.device | None


def as_denoiser(net: torch.nn.Module) -> UnrolledADMM:
    net = uncompiled(net)
    if type(net) in HELPERS.values():
        raise ValueError(f"that model only helps a denoiser; choose one of {', '.join(shipped())}")
    if isinstance(net, Restoration):
        raise ValueError("that model is a Restoration; give it to lg.restore or lg.deconvolve")
    if not isinstance(net, UnrolledADMM):
        raise TypeError(f"model must be an UnrolledADMM, got {type(net).__name__}")
    return net


class Portable:
    """A model that can be sent to other processes. Each puts it on its own ``device``, once."""

    def __init__(self, model: Model, device: Device, images: bool = False) -> None:
        self.device, self.images = device, images
        named = isinstance(model, str) and model in shipped()
        self.model = model if named else replica(network_on(model, "cpu", images))

    @property
    def here(self) -> UnrolledADMM:
        """On the CPU, as the process that sends it may have no other device."""
        return network_on(self.model, "cpu", self.images)

    @cached_property
    def there(self) -> UnrolledADMM:
        return network_on(self.model, self.device, self.images)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "there"}


def network_on(model: Model, device: Device, images: bool | None = False) -> UnrolledADMM:
    """The model as a network on ``device``, in evaluation mode. Calling it changes no original.

    It may be shared, so copy it before changing it.
    """
    net = _placed(model, device)
    return net if images is None else check_model_kind(net, images)


def check_model_kind(net: UnrolledADMM, images: bool) -> UnrolledADMM:
    if images and len(net.geometry.patch) == 1:
        raise ValueError(
            "that model is for signals; leave the model out, and one for images is chosen"
        )
    if not (images or net.geometry.plain):
        raise ValueError("that model is for images: lg.denoise_image, an image file, or --image")
    return net


def _placed(model: Model, device: Device) -> UnrolledADMM:
    place = None if device is None else usable_device(device)
    if isinstance(model, str) and model in shipped():
        return shipped_on(model, place or torch.device("cpu"))
    net = as_denoiser(model if isinstance(model, torch.nn.Module) else load(model))
    if place in (None, net.atoms.device):
        return for_inference(net)
    return replica(net).to(place).eval()


@cache
def shipped_on(name: str, device: torch.device) -> Any:
    """One copy for each device, which nothing may change."""
    with torch.inference_mode(False):
        net = load(name).to(device)
    FIXED.update({part: {} for part in net.modules()})
    return net


def usable_device(device: str | torch.device) -> torch.device:
    try:
        probe = torch.zeros(1, device=device)
        probe.cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).partition("\n")[0][:120]
        raise ValueError(f"cannot compute on device '{device}': {cause}") from None
    return probe.device
