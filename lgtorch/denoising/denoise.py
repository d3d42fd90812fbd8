"""The one call that most users need."""

from typing import Any, overload

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ..core.geometry import Boundary
from ..layers import UnrolledADMM
from ..models import Device, Model, network_on
from ..support.orientation import moved, time_last, turned_like
from ..support.progress import progress_bar
from ..support.samples import as_rows, float_dtype, room_for
from .disturbances import prepared_settings, undisturbed
from .pieces import denoise_into
from .report import SignalReport
from .settings import Settings


@overload
def denoise(y: Tensor, sigma: Any = ..., model: Model = ..., **options: Any) -> Tensor: ...
@overload
def denoise(y: ArrayLike, sigma: Any = ..., model: Model = ..., **options: Any) -> np.ndarray: ...
def denoise(  # type: ignore[misc]
    y: Tensor | ArrayLike,
    sigma: float | Tensor | ArrayLike | None = None,
    model: Model = "general",
    *,
    axis: int | None = None,
    noise: Any = None,
    strength: float = 1.0,
    hum: float | bool | None = None,
    rate: float | None = None,
    spikes: bool = False,
    joint: bool = False,
    boundary: Boundary = "open",
    device: Device = None,
    progress: bool = False,
) -> Tensor | np.ndarray:
    """Remove the noise from signals ``(..., N)``. NumPy in, NumPy out; tensor in, tensor out.

    NaN samples are filled, with a warning. Whatever may be noise but was left gets a warning that
    names the option which removes it. The result has no gradient; for that, call the network from
    ``lg.load``.

    Args:
        y: the signals, of any length and in any units. Integers come back as floats.
        sigma: the deviation of white noise, one number or one a signal. By default the noise
            is measured, and spectral gates are blended with the network.
        model: a shipped model's name, a model file, a checkpoint, or a network.
        axis: along which time runs. By default the last; in a DataFrame, down the rows, unless it
            is wider than it is tall, or ``sigma`` or the values show that its rows are signals.
        noise: by default its spectrum and its level are found, and what is surely noise is
            removed. ``"coloured"`` removes all that may be. ``"white"`` removes only a steady white
            floor, which suits signals that look like noise. ``"counts"`` is for noise that grows
            with the signal. Or give samples of the noise alone, or a ``Noise``.
        strength: a factor on the noise's deviation: above 1 removes more.
        hum: the frequency of mains hum to remove, with its harmonics, in Hz; ``True`` for 50 or 60.
        rate: samples a second, which ``hum`` needs. For a model that was trained at another
            rate, the signals are resampled, and back.
        spikes: replace outliers of up to three samples.
        joint: let the channels of a recording, ``(..., channels, N)``, help each other. Their
            units and noise levels may differ.
        boundary: ``"periodic"`` if the signal's end continues at its start.
        device: where the network runs; pieces are moved there one by one. By default where the
            network is, or for a name or a file where ``y`` is.
        progress: show a progress bar.

    Returns:
        The denoised signals, in the shape and units of ``y``.

    Examples:
        >>> clean = np.sin(np.arange(2000) / 30)
        >>> noisy = clean + np.random.default_rng(0).normal(0, 0.2, 2000)
        >>> bool(np.std(denoise(noisy) - clean) < 0.06)
        True
    """
    y, axis = time_last(y, axis, sigma, warn=True)
    (rows, shape), noise = as_rows(y), turned_like(noise, axis)
    settings = Settings(sigma, noise, strength, hum, rate, spikes, boundary, joint)
    settings = prepared_settings(settings, shape)
    if device is None and isinstance(y, Tensor) and not isinstance(model, UnrolledADMM):
        device = y.device
    net = network_on(model, device)
    report = SignalReport(rows.shape, settings, net)
    out: Any
    if isinstance(rows, Tensor):
        out = torch.empty(rows.shape, dtype=rows.dtype, device=rows.device)
    else:
        out = np.empty(rows.shape, float_dtype(rows.dtype))
    samples = undisturbed(rows, settings, report, lambda: room_for(rows))
    with progress_bar(progress, rows.shape[0] * rows.shape[1], "denoising", "samples") as advance:
        try:
            denoise_into(out, samples, net, settings, report, advance)
        except torch.OutOfMemoryError as error:
            error.add_note('lg.denoise needs up to 3 GiB free there; or pass y.cpu(), device="cpu"')
            raise

    report.warn()
    return moved(out.reshape(shape), -1, axis)
