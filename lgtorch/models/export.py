"""Networks as programs that run without lgtorch."""

import importlib.util
from collections.abc import Iterable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from ..core.geometry import Boundary
from ..layers import ADMMLayer, UnrolledADMM
from ..layers.replicas import cast_weights, without_parametrizations
from ..support.atomic import PathLike, check_writable, replacing
from ..support.checks import check_choice
from .placement import Model, network_on


def shortest_input(net: UnrolledADMM) -> int:
    """An exported program has no branch for short signals, so it needs this many samples a side."""
    if not net.geometry.plain:
        return 2 * max(net.geometry.patch)
    layers = [layer for layer in net.layers if isinstance(layer, ADMMLayer)]
    hops = (getattr(layer.step, "hop", 1) * layer.dilation for layer in layers)
    return max(net.span, *hops, net.config.get("repeats", 0)) + 2


def _axes(net: UnrolledADMM) -> tuple[str, ...]:
    sides = len(net.geometry.patch)
    own = ("depth", "height", "width")[-sides:] if sides > 1 else ("length",)
    return "batch", *["channels"] * (not net.geometry.plain), *own


def _channels(net: UnrolledADMM) -> int | None:
    """How many the input must have, unless each is taken alone."""
    geometry = net.geometry
    spanned = geometry.channels > 1 or len(net.patch or ()) > len(geometry.patch)
    return geometry.channels if spanned else None


def about_program(net: UnrolledADMM, boundary: Boundary) -> list[str]:
    """What it takes and gives, and what else its user has to know."""
    least, usage = shortest_input(net), net.usage
    geometry, limits = net.geometry, f"length must be at least {least}"
    shape = ", ".join(_axes(net)[1:])
    if not geometry.plain:
        shape = shape.replace("channels", str(_channels(net) or "channels"))
        limits = f"each side must be a multiple of {geometry.stride}, and at least {least}"
    lines = [f"float32 y (batch, {shape}){'' if usage.scale else ', sigma (batch,)'} -> denoised"]
    lines += [f"it {'joins' if boundary == 'periodic' else 'does not join'} the ends, and {limits}"]
    lines += (
        [f"it is for {usage.rate:g} samples a second, and resamples nothing"] if usage.rate else []
    )
    if "repeats" in net.config:
        lines += ["its memory grows with the square of the length: 200 MB at 30,000 samples"]
    return lines


def export(net: Model, path: PathLike, boundary: Boundary = "open") -> None:
    """Write ``net`` as a program that runs without lgtorch, and without the code of your own parts.

    The program takes float32 ``y``, ``(batch, length)`` or ``(batch, channels, *sides)``, and
    ``sigma``, ``(batch,)``, unless the model scales itself. It is the network in evaluation mode.

    Args:
        net: a network, a shipped name or a model file. It is not changed.
        path: ends in ``.pt2``, for ``torch.export.load``, or in ``.onnx``.
        boundary: ``"periodic"`` makes a program that joins the ends.

    Examples:
        >>> import lgtorch as lg
        >>> import tempfile
        >>> step = lg.layers.ProximalStep(torch.nn.Softshrink(2.0))
        >>> net = lg.UnrolledADMM(lg.dictionaries.dct(4), 1, step=step)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     lg.export(net, f"{folder}/mine.pt2")
        ...     program = torch.export.load(f"{folder}/mine.pt2").module()
        >>> program(torch.randn(2, 50), torch.ones(2)).shape
        torch.Size([2, 50])
    """
    net = network_on(net, "cpu", images=None)
    suffix = Path(path).suffix.lower()
    check_choice(suffix, "the output's extension", (".pt2", ".onnx"))
    check_writable(path)
    if net.is_exact:
        raise ValueError("only learned networks can be exported, not the exact mode")
    if suffix == ".onnx" and not importlib.util.find_spec("onnxscript"):
        raise ImportError("ONNX needs three libraries: pip install onnx onnxscript onnxruntime")

    example, shapes = _example(net)
    program = torch.export.export(
        _Program(net, boundary, example), example, dynamic_shapes=shapes, strict=False
    )
    with replacing(path) as scratch:
        if suffix == ".pt2":
            torch.export.save(program, scratch)
        else:
            axes = _axes(net)
            names = {name: {axis: axes[axis] for axis in own} for name, own in shapes.items()}
            converted = torch.onnx.export(
                program, output_names=["denoised"], dynamic_shapes=names, dynamo=True, verbose=False
            )
            assert converted is not None
            converted.save(scratch, external_data=False)


def _example(net: UnrolledADMM) -> tuple[tuple[Tensor, ...], dict[str, dict[int, Any]]]:
    """Arguments to trace with, and which of their sizes may vary."""
    least, free = shortest_input(net), torch.export.Dim.DYNAMIC
    if net.geometry.plain:
        y = torch.zeros(3, 2 * least + 1)
    else:
        sides = range(2 * least, (2 + len(net.geometry.patch)) * least, least)
        y = torch.zeros(5, _channels(net) or 2, *sides)
    axes = [axis for axis in range(y.ndim) if axis != 1 or not _channels(net)]
    shapes = {"y": dict.fromkeys(axes, free), "sigma": {0: free}}
    if net.usage.scale:
        return (y,), {"y": shapes["y"]}
    return (y, torch.ones(len(y))), shapes


class _Program(nn.Module):
    """The network with its matrix inverses, which ONNX cannot compute, as constants."""

    def __init__(self, net: UnrolledADMM, boundary: Boundary, example: tuple[Tensor, ...]) -> None:
        super().__init__()
        self.net = without_parametrizations(net).requires_grad_(False)
        cast_weights(self.net, torch.float32)
        self.boundary = boundary
        with _Inverses([]) as recorded:
            self.net.trace(*example, boundary=boundary)
        for index, inverse in enumerate(recorded.inverses):
            self.register_buffer(f"inverse{index}", inverse.contiguous())
        self.eval()

    def forward(self, y: Tensor, sigma: Tensor | None = None) -> Tensor:
        with _Inverses(self.buffers(recurse=False)):
            return self.net(y, sigma, boundary=self.boundary)


class _Inverses(TorchFunctionMode):
    """Plays the given inverses back in order, and records any beyond them."""

    def __init__(self, inverses: Iterable[Tensor]) -> None:
        super().__init__()
        self.inverses, self.used = list(inverses), 0

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func is not torch.linalg.inv_ex:
            return func(*args, **(kwargs or {}))
        if self.used == len(self.inverses):
            self.inverses.append(func(*args).inverse)
        self.used += 1
        return SimpleNamespace(inverse=self.inverses[self.used - 1])
