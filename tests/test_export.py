import pytest
import torch
from torch.export.passes import move_to_device_pass

import lgtorch as lg
from lgtorch.cli import run
from lgtorch.models.export import shortest_input

from .helpers import ARCHITECTURES, close, normal, shaken, unit


@pytest.mark.parametrize(
    ("suffix", "name", "boundary"),
    [
        (".pt2", "everything", "periodic"),
        (".onnx", "residual", "open"),
        (".onnx", "default", "periodic"),
    ],
)
def test_exports_equal_torch_at_any_batch_and_length(tmp_path, suffix, name, boundary):
    net = shaken(
        lg.UnrolledADMM(unit(4, 5).float(), 4 if name == "residual" else 2, **ARCHITECTURES[name])
    )
    lg.save(net, model := tmp_path / "model.safetensors")
    path = tmp_path / f"out{suffix}"
    if suffix == ".onnx":
        onnxruntime = pytest.importorskip("onnxruntime")
    assert run(["export", "--model", str(model), "-o", str(path), "--boundary", boundary]) == 0
    for batch, length in (1, shortest_input(net)), (2, 101), (5, 700):
        y, sigma = normal(batch, length).float(), torch.linspace(0.2, 1, batch)
        if suffix == ".pt2":
            got = torch.export.load(path).module()(y, sigma)
        else:
            (got,) = onnxruntime.InferenceSession(path).run(
                None, {"y": y.numpy(), "sigma": sigma.numpy()}
            )
        close(got, net(y, sigma, boundary=boundary), 1e-4)
    if suffix == ".pt2":  # as the command advises for a GPU
        moved = move_to_device_pass(torch.export.load(path), "meta").module()
        assert moved(y.to("meta"), sigma.to("meta")).shape == y.shape
