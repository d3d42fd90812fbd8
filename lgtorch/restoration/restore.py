"""``restore``: any linear operator, with a shipped prior."""

from typing import Any, cast

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from ..inverse.linear import as_numbers, as_operator, check_linear
from ..layers import Restoration, UnrolledADMM
from ..layers.fused import expect_calls
from ..layers.replicas import for_inference, replica, weights
from ..models import Device, Model, load, network_on, shipped
from ..models.files import Helper
from ..support.atomic import PathLike
from ..support.checks import refuse_path
from ..support.execution import uncompiled

ITERATIONS = 16  # what an operator does not measure at all is filled in more slowly than a blur


def restore(
    y: Tensor | ArrayLike,
    operator: Any,
    sigma: float | Tensor | ArrayLike,
    start: Tensor | ArrayLike | None = None,
    *,
    model: PathLike | nn.Module | None = None,
) -> Any:
    """Find ``x`` from ``y = A x + noise``, for any linear ``A``. It runs on the device of ``y``.

    The shape of ``x`` chooses the prior: ``(N,)`` is a signal, ``(H, W)`` or ``(1, H, W)`` a grey
    image, ``(3, H, W)`` a colour one, and other ``(D, H, W)`` a volume. ``(B, C, H, W)`` is a batch
    of images, and ``(B, C, D, H, W)`` of volumes. The result has no gradient; for that, call a
    ``lg.layers.Restoration``.

    Args:
        y: the measurement, real or complex, of any shape. NaN marks a gap.
        operator: a linear torch function, whose adjoint autograd finds; or an object with the
            methods ``A`` and ``A_adjoint``, as deepinv's operators have.
        sigma: the deviation of the white noise, of each part if it is complex: one number, or
            shaped like ``y`` or like its first axes.
        start: a first guess, which gives the result's shape and dtype; zeros will do. By default
            those are of ``A_adjoint(y)``, or else of ``y``.
        model: another prior, such as ``"general"`` for a batch of signals; or a ``Restoration``
            that you have trained, or its file.

    Returns:
        The estimate of ``x``: a tensor if ``y`` is one, and else an array.

    Examples:
        >>> x = torch.sin(torch.arange(400) / 20)
        >>> def binned(x):
        ...     return x.reshape(-1, 4).mean(1)
        >>> y = binned(x) + 0.02 * torch.randn(100)
        >>> bool((restore(y, binned, 0.02, start=torch.zeros(400)) - x).std() < 0.03)
        True
    """
    measured = _as_tensor(y, "y")
    first = None if start is None else _as_tensor(start, "start").to(measured.device)
    with torch.no_grad():
        linear, first = as_operator(operator, measured.nan_to_num(), first)
        check_linear(linear, first, measured)
        model = _prior_for(first.shape) if model is None else model
        restoration = restoration_on(model, measured.device, ITERATIONS)
        expect_calls(restoration.net, ITERATIONS * first.numel())
        result = restoration(measured, linear, _as_tensor(sigma, "sigma"), first)
    return result if isinstance(y, Tensor) else result.cpu().numpy()


def restoration_on(model: PathLike | nn.Module, device: Device, iterations: int) -> Restoration:
    """``model``, or a ``Restoration`` around it, on ``device``. Calling it changes no original."""
    if not isinstance(model, nn.Module) and model not in shipped():
        model = load(model)
    net = uncompiled(model)
    if isinstance(net, str | UnrolledADMM | Helper):  # a helper is refused there
        return Restoration(network_on(cast(Model, net), device, images=None), iterations)
    restoration = net if isinstance(net, Restoration) else Restoration(net, iterations)
    if device is None or all(one.device == torch.device(device) for one in weights(restoration)):
        return for_inference(restoration)
    return replica(restoration).to(device).eval()


def _prior_for(shape: torch.Size) -> str:
    if not 1 <= len(shape) <= 5:
        raise ValueError(
            f"no shipped prior is for an unknown of shape {tuple(shape)}; give a model"
        )
    if len(shape) == 1:
        return "general"
    if len(shape) == 5 or (len(shape) == 3 and shape[0] not in (1, 3)):
        return "volume"
    return "image-colour" if shape[-3:-2] == (3,) else "image"


def _as_tensor(values: Any, name: str) -> Tensor:
    refuse_path(values, name)
    if not isinstance(values, Tensor):
        array = np.asanyarray(values)
        if array.dtype.kind not in "fiubc":
            raise TypeError(f"{name} must hold numbers, got {values!r:.60}")
        if np.ma.is_masked(array):
            array = np.ma.filled(array * 1.0, np.nan)
        values = torch.from_numpy(np.array(array, array.dtype.newbyteorder("="), order="C"))
    return as_numbers(values, name).detach()
