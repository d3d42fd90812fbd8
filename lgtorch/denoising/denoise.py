"""The one call that most users need."""

from dataclasses import replace
from typing import Any, overload

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ..core.geometry import Boundary
from ..layers import UnrolledADMM
from ..models import Device, Model, network_on
from ..support.orientation import as_times, moved, sigma_turned_like, time_last, turned_like
from ..support.progress import progress_bar
from ..support.samples import as_rows, float_dtype, room_for
from .disturbances import prepared_settings, undisturbed
from .measurements import denoise_into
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
    times: ArrayLike | None = None,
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

    NaN samples are filled, with a warning. What may be noise but was left, or may be signal but
    went, gets a warning that names the option for it.
    The result has no gradient; for that, call the network from ``lg.load``.

    Args:
        y: the signals, of any length and in any units; real or complex. Integers come back as
            floats.
        sigma: the deviation of white noise: one number, one a signal, or shaped like ``y``, as
            error bars are. There 0 keeps a sample, and infinity makes a gap. For a complex signal
            it is that of each part. By default the noise is measured.
        model: a shipped model's name, a model file, a checkpoint, or a network.
        axis: along which time runs. By default the last; in a DataFrame, down the rows, unless it
            is wider than it is tall, or ``sigma`` or the values show that its rows are signals.
        times: those of the samples, ``(N,)``: numbers or datetimes, in any order and with any
            spacing. By default a pandas index of times, if there is one.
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
    settings = Settings(sigma, noise, strength, hum, rate, spikes, boundary, joint)
    result, report = _run(y, times, axis, settings, model, device, progress)
    report.warn()
    return result


def derivative(
    y: Tensor | ArrayLike,
    order: int = 1,
    times: ArrayLike | None = None,
    rate: float | None = None,
    *,
    sigma: float | Tensor | ArrayLike | None = None,
    model: Model = "general",
    axis: int | None = None,
    noise: Any = None,
    strength: float = 1.0,
    hum: float | bool | None = None,
    spikes: bool = False,
    joint: bool = False,
    boundary: Boundary = "open",
    device: Device = None,
    progress: bool = False,
) -> Any:
    """The slope or the curvature of noisy signals ``(..., N)``, at each sample.

    The signals are denoised, and lose the faint roughness that is left; the derivative is that of
    the cubic spline through the result. Steps and peaks stay sharp.

    Args:
        y: the signals, as for ``denoise``.
        order: 1 for the slope, or 2 for the curvature.
        times: those of the samples, which give the unit; datetimes count in seconds.
        rate: samples a second, which gives the unit if there are no times. With neither, it is
            one sample.
        sigma: as for ``denoise``.
        model: as for ``denoise``.
        axis: as for ``denoise``.
        noise: as for ``denoise``.
        strength: as for ``denoise``.
        hum: as for ``denoise``.
        spikes: as for ``denoise``.
        joint: as for ``denoise``.
        boundary: as for ``denoise``.
        device: as for ``denoise``.
        progress: as for ``denoise``.

    Returns:
        The derivative, in the shape of ``y``: a tensor for a tensor, and else an array.

    Examples:
        >>> time = np.linspace(0, 10, 2000)
        >>> noisy = np.sin(time) + np.random.default_rng(0).normal(0, 0.05, 2000)
        >>> bool(np.std(derivative(noisy, times=time) - np.cos(time)) < 0.1)
        True
    """
    if isinstance(order, bool) or order not in (1, 2):
        raise ValueError(f"order must be 1 or 2, got {order!r:.60}")
    settings = Settings(sigma, noise, strength, hum, rate, spikes, boundary, joint)
    settings = replace(settings, derivative=int(order))
    result, report = _run(y, times, axis, settings, model, device, progress)
    report.warn()
    return result


def _run(
    given: Any,
    times: Any,
    axis: int | None,
    settings: Settings,
    model: Model,
    device: Device,
    progress: bool,
) -> tuple[Any, SignalReport]:
    y, axis = time_last(given, axis, settings.sigma, warn=True, stacklevel=4)
    rows, shape = as_rows(y, may_be_complex=True)
    settings = replace(
        settings,
        sigma=sigma_turned_like(settings.sigma, y, axis),
        noise=turned_like(settings.noise, axis),
        times=as_times(times, given, axis, needed=settings.derivative > 0),
    )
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
    return moved(out.reshape(shape), -1, axis), report
