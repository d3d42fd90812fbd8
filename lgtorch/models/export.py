"""Networks as programs that run without lgtorch."""

import copy
import importlib.util
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from ..atomic import PathLike, check_writable, replacing
from ..checks import check_choice
from ..core.geometry import Boundary
from ..layers import ADMMLayer, UnrolledADMM


def shortest_input(net: UnrolledADMM) -> int:
    """An exported program has no branch for short signals, so it needs this many samples."""
    layers = [layer for layer in net.layers if isinstance(layer, ADMMLayer)]
    return max(net.span, *(getattr(layer.step, "hop", 1) * layer.dilation for layer in layers)) + 2


def export(net: UnrolledADMM, path: PathLike, boundary: Boundary) -> None:
    """Write ``(y, sigma) -> denoised`` for float32 ``(batch, length)`` and ``(batch,)``."""
    suffix = Path(path).suffix.lower()
    check_choice(suffix, "the output's extension", (".pt2", ".onnx"))
    check_writable(path)
    if net.is_exact:
        raise ValueError("only learned networks can be exported, not the exact mode")
    if suffix == ".onnx" and not importlib.util.find_spec("onnxscript"):
        raise ImportError("ONNX needs lgtorch's onnx extra: pip install onnx onnxscript")

    shortest = shortest_input(net)
    example = torch.zeros(3, 2 * shortest + 1), torch.ones(3)
    most = 1 << 40  # torch 2.7 needs a bound
    batch = torch.export.Dim("batch", max=most)
    length = torch.export.Dim("length", min=shortest, max=most)
    shapes = {"y": {0: batch, 1: length}, "sigma": {0: batch}}
    program = torch.export.export(
        _Program(net, boundary, example), example, dynamic_shapes=shapes, strict=False
    )
    with replacing(path) as scratch:
        if suffix == ".pt2":
            torch.export.save(program, scratch)
        else:
            names = {"y": {0: "batch", 1: "length"}, "sigma": {0: "batch"}}
            converted = torch.onnx.export(
                program, output_names=["denoised"], dynamic_shapes=names, dynamo=True, verbose=False
            )
            assert converted is not None
            converted.save(scratch, external_data=False)


class _Program(nn.Module):
    """The network with its matrix inverses, which ONNX cannot compute, as constants."""

    def __init__(
        self, net: UnrolledADMM, boundary: Boundary, example: tuple[Tensor, Tensor]
    ) -> None:
        super().__init__()
        self.net = copy.deepcopy(net).float().cpu().requires_grad_(False)
        self.boundary = boundary
        with _Inverses([]) as recorded:
            self.net.trace(*example, boundary=boundary)
        self.inverses = nn.Buffer(torch.stack(recorded.inverses))
        self.eval()

    def forward(self, y: Tensor, sigma: Tensor) -> Tensor:
        with _Inverses(list(self.inverses)):
            return self.net(y, sigma, boundary=self.boundary)


class _Inverses(TorchFunctionMode):
    """Plays the given inverses back in order, and records any beyond them."""

    def __init__(self, inverses: list[Tensor]) -> None:
        super().__init__()
        self.inverses, self.used = inverses, 0

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func is not torch.linalg.inv_ex:
            return func(*args, **(kwargs or {}))
        if self.used == len(self.inverses):
            self.inverses.append(func(*args).inverse)
        self.used += 1
        return SimpleNamespace(inverse=self.inverses[self.used - 1])
