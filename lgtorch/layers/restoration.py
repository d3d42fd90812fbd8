"""A denoiser as the prior of a linear inverse problem."""

from dataclasses import asdict
from typing import Any

import torch
from torch import Tensor, nn

from ..inverse.least_squares import LeastSquares
from ..inverse.linear import as_numbers, as_operator, check_linear, power
from ..support.execution import can_inspect, full_precision, uncompiled
from .network import UnrolledADMM
from .schedule import shipped_schedule

FAINTEST = 1e-4  # of the measurement's deviation: float32 cannot solve for less noise
SPAN = 4.5  # deviations from black to white, as networks for images know those from 0 to 1


class Restoration(nn.Module):
    """Finds ``x`` from ``y = A x + noise`` by plug-and-play ADMM, with ``net`` as the prior.

    From a first guess ``z``, with ``u = 0``, each iteration takes these steps::

        x = argmin ‖(A x − y) / σ‖² + λ/l² · ‖x − (z − u)‖²      conjugate gradients
        d = net(x + u, l)
        u = u + η (x − d)
        z = d + β (d − the d before)                             the last z is the result

    The levels ``l`` fall from the deviation of ``x`` to that of the noise. They, the weights
    ``λ``, the dual steps ``η`` and the momenta ``β`` are the parameters of ``schedule``. These
    start from values that were learned on random blurs and masks.

    Args:
        net: one of our networks; or any module ``net(x, level)`` that removes white noise of
            deviation ``level`` from the whole of ``x``. Training changes it too, unless it is
            frozen. It gets the real and the imaginary part of a complex ``x`` in turn.
        iterations: how often ``net`` is called.

    Examples:
        >>> import lgtorch as lg
        >>> restoration = lg.layers.Restoration(lg.load("general"))
        >>> x = torch.sin(torch.arange(300) / 20)
        >>> def every_third(x):
        ...     return x[::3]
        >>> result = restoration(every_third(x), every_third, 0.01, torch.zeros(300))
        >>> bool((result - x).std() < 0.03)
        True
    """

    def __init__(self, net: nn.Module, iterations: int = 8) -> None:
        super().__init__()
        if not callable(net):
            raise TypeError(f"net must be a module, such as lg.load('general'); got {net!r:.60}")
        self.net = net
        axes = len(self._ours.geometry.patch) if self._ours else 2
        self.schedule = shipped_schedule(axes, iterations)
        if self._ours:
            self.schedule.to(self._ours.atoms)

    @property
    def _ours(self) -> UnrolledADMM | None:
        net = uncompiled(self.net)
        return net if isinstance(net, UnrolledADMM) else None

    @property
    def config(self) -> dict[str, Any]:
        """What rebuilds it, as plain values. ``net`` is ``None`` for a module of your own."""
        ours = self._ours
        net = {"config": ours.config, "usage": asdict(ours.usage)} if ours else None
        return self.schedule.config | {"kind": "restoration", "net": net}

    def forward(
        self,
        y: Tensor,
        operator: Any,
        sigma: float | Tensor,
        start: Tensor | None = None,
        *,
        lowest: float | Tensor | None = None,
    ) -> Tensor:
        """Estimate ``x``. The result is differentiable in the tensors and the operator's weights.

        Args:
            y: the measurement, real or complex. NaN marks a gap.
            operator: a linear torch function, or an object with ``A`` and ``A_adjoint``.
            sigma: the noise's deviation, of each part if it is complex. A tensor's axes are the
                first ones of ``y``, or all of them; infinity marks a gap.
            start: a first guess, which gives the result's shape and dtype; zeros will do. By
                default those are of ``A_adjoint(y)``, or else of ``y``.
            lowest: a lower bound on a real ``x``.

        Returns:
            The estimate of ``x``.
        """
        y, start = as_numbers(y, "y"), None if start is None else as_numbers(start, "start")
        y, sigma, unit = _in_units(y, sigma)
        with full_precision(y.device):
            linear, z = as_operator(operator, y, None if start is None else start / unit)
            if lowest is not None and z.is_complex():
                raise ValueError("lowest needs a real unknown; give a real start")
            if linear is not operator and can_inspect(y):
                check_linear(linear, z, unit * y)
            data = LeastSquares(linear, y, sigma, z, self._batch_axes(z, y))
            z = data.with_best_offset(z)
            deviation, dual, before = data.deviation(z), torch.zeros_like(z), z
            last_level = data.noise_level.maximum(linear.faintest_level * deviation)
            for index, step in enumerate(self.schedule(deviation, last_level)):
                x = data.solve(z - dual, step.penalty)
                denoised = self._denoise(x + dual, step.level, deviation, unit, index)
                if lowest is not None:
                    denoised = denoised.clamp(min=lowest / unit)
                dual = dual + step.dual_step * (x - denoised)
                z, before = denoised + step.momentum * (denoised - before), denoised
        # Where the noise is fainter than the last level, the measurement gets its due again.
        result = unit * (x + data.noise_level / last_level * (z - x))
        return result if lowest is None else result.clamp(min=lowest)

    def _batch_axes(self, x: Tensor, y: Tensor) -> int:
        """How many leading axes ``x`` and ``y`` share, of those that the network takes alone."""
        if self._ours is None:
            return 0
        geometry = self._ours.geometry
        axes = len(geometry.patch) + (geometry.channels > 1)
        if (count := x.ndim - axes) < 0:
            raise ValueError(f"the prior is for {axes} axes, and x has shape {tuple(x.shape)}")
        while x.shape[:count] != y.shape[:count]:
            count -= 1
        return count

    def _denoise(
        self, x: Tensor, level: Tensor, deviation: Tensor, unit: Tensor, turn: int
    ) -> Tensor:
        if x.is_complex():
            parts = (self._denoise(one, level, deviation, unit, turn) for one in (x.real, x.imag))
            return torch.complex(*parts)
        if self._ours is None:
            return self.net(unit * x, unit * level.reshape(())) / unit
        geometry, span = self._ours.geometry, SPAN * deviation
        axes = tuple(range(-len(geometry.patch), 0))
        centre = x.mean(axes, keepdim=True) if self._ours.passthrough else 0
        scaled = ((x - centre) / span).to(self._ours.atoms.dtype)
        # A network errs differently on a mirror image, so in turns its errors partly cancel.
        flips = [axis for axis in axes if len(axes) > 1 and turn >> (-1 - axis) & 1]
        scaled = scaled.flip(flips)
        transposed = len(axes) == 2 and turn >> 2 & 1
        scaled = scaled.mT if transposed else scaled
        level = (level / span).reshape(level.shape[: x.ndim - len(axes) - (geometry.channels > 1)])
        change = self.net(scaled, level, boundary="open") - scaled
        return x + span * (change.mT if transposed else change).flip(flips).to(x.dtype)


def _in_units(y: Tensor, sigma: float | Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """``y`` with 0 in its gaps and a σ for each sample, both divided by the third: ``max |y|``."""
    if not isinstance(sigma, Tensor):
        sigma = y.real.new_full((), sigma)
    pairs = zip(sigma.shape, y.shape, strict=False)
    if sigma.ndim > y.ndim or any(have not in (1, want) for have, want in pairs):
        raise ValueError(f"sigma has shape {tuple(sigma.shape)}, and y has {tuple(y.shape)}")
    if can_inspect(sigma) and not (sigma >= 0).all():
        raise ValueError("sigma must not be negative or NaN; an infinite one makes a gap")
    sigma = sigma.to(y.real).reshape(sigma.shape + (1,) * (y.ndim - sigma.ndim))
    observed = ~y.isnan() & sigma.isfinite()
    y = y.where(observed, 0)
    if can_inspect(y) and not (y.isfinite().all() and observed.any()):
        raise ValueError("y must be finite, with NaN in any gaps, and must not be all gaps")
    unit = y.detach().abs().max()
    unit = unit.where(unit > 0, 1)
    y, count = y / unit, observed.sum()
    spread = (power((y - y.sum() / count) * observed).sum() / count).detach().sqrt()
    least = FAINTEST * spread + torch.finfo(spread.dtype).eps
    return y, (sigma.where(observed, 1) / unit).clamp(min=least).where(observed, torch.inf), unit
