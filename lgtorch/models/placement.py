"""A model, however it is named, as a network on a device."""

import copy
from functools import cache

import torch

from ..atomic import PathLike
from ..layers import UnrolledADMM
from .files import load, shipped

Model = PathLike | UnrolledADMM
Device = str | torch.device | None


def network_on(model: Model, device: Device) -> UnrolledADMM:
    """The model as a network on ``device``. It may be shared, so copy it before changing it."""
    if isinstance(model, torch.nn.Module):
        if not isinstance(model, UnrolledADMM):
            raise TypeError(f"model must be an UnrolledADMM, got {type(model).__name__}")
        net = model
    else:
        net = _shipped(model) if model in shipped() else load(model)
    if device is None:
        return net
    try:
        probe = torch.zeros(1, device=device)
        probe.cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).partition("\n")[0][:120]
        raise ValueError(f"cannot compute on device '{device}': {cause}") from None
    return net if net.atoms.device == probe.device else copy.deepcopy(net).to(probe.device)


@cache
def _shipped(name: str) -> UnrolledADMM:
    with torch.inference_mode(False):
        return load(name)
