"""A network as the plan runs it: in its own units, at its own rate, and on its own device."""

import inspect
from fractions import Fraction

import torch
from torch import Tensor

from ..core.geometry import Boundary
from ..layers import UnrolledADMM, weighting
from ..noise import Spectrum
from ..support.execution import widest_dtype
from .rates import at_ratio, ratio_for, reach_at

# float32 rounds a sample this many σ from the centre by σ/100. Beyond it we use float64.
WIDEST_IN_FLOAT32 = 1e5


class Prior:
    """``net``, for signals of that ``rate``. ``strength`` is a factor on every σ."""

    def __init__(self, net: UnrolledADMM, rate: float | None, strength: float) -> None:
        self.net, self.strength = net, strength
        self.ratio: Fraction = ratio_for(net, rate)
        self.reach = reach_at(net, self.ratio) + weighting.REACH
        self.scales_itself = bool(net.usage.scale)
        self.takes_sigma = not (net.is_exact or self.scales_itself)

    def residual(
        self, values: Tensor, mask: Tensor | None, sigma: Tensor, noise: Spectrum, ends: Boundary
    ) -> Tensor:
        """What the network takes from ``(B, N)`` values, in noise of the shape of ``noise``.

        ``sigma`` is ``(B, 1)`` or ``(B, N)``, and has the strength in it.
        """
        net, device = self.net, self.net.atoms.device
        sigma, (low, high) = sigma * noise.plateau.sqrt(), values.aminmax(dim=1, keepdim=True)
        offsets = net.passthrough or self.scales_itself
        centre = low / 2 + high / 2 if offsets else torch.zeros_like(low)
        peak = torch.maximum(high - centre, centre - low)
        finest = sigma.where(sigma > 0, torch.inf).amin(1, keepdim=True).nan_to_num(0, 0)
        scale = peak if self.scales_itself else torch.maximum(finest, 1e-15 * peak)
        scale = torch.where(scale > 0, scale, 1)
        wide = net.is_exact or ((peak > WIDEST_IN_FLOAT32 * scale) & (finest > 0)).any()
        dtype = widest_dtype(device) if wide else torch.float32
        y, level = ((part / scale).to(dtype).to(device) for part in (values - centre, sigma))
        with torch.no_grad():
            estimate = at_ratio(net, self.ratio)(
                y,
                None if self.scales_itself else level,
                mask=None if mask is None else mask.to(device),
                boundary=ends,
                **self.colour(noise),
            )
        residual = scale * (y - estimate).to(values.device).to(values.dtype)
        if self.scales_itself:
            return self.strength * (residual + centre if net.usage.drift else residual)
        return residual

    def colour(self, noise: Spectrum) -> dict[str, Tensor]:
        """The network's ``spectrum`` argument, if it needs one."""
        if not noise.coloured.any() or not takes_spectrum(self.net):
            return {}
        return {"spectrum": (noise.shape / noise.plateau).to(self.net.atoms.device)}


def takes_spectrum(net: UnrolledADMM) -> bool:
    """A subclass may lack the argument."""
    return "spectrum" in inspect.signature(net.forward).parameters
