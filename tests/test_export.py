import pytest
import torch
from torch.export.passes import move_to_device_pass

import lgtorch as lg
from lgtorch.cli import run
from lgtorch.layers import units
from lgtorch.models.export import shortest_input

from .helpers import ARCHITECTURES, close, normal, shaken, unit


@pytest.mark.parametrize(
    ("suffix", "name", "boundary"),
    [
        (".pt2", "everything", "periodic"),
        (".onnx", "residual", "open"),
    ],
)
def test_exports_equal_torch_at_any_batch_and_length(tmp_path, suffix, name, boundary):
    net = shaken(
        lg.UnrolledADMM(unit(4, 5).float(), 3 if name == "residual" else 2, **ARCHITECTURES[name])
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


def test_a_program_for_grey_images_takes_just_one(tmp_path):
    net = lg.UnrolledADMM(unit(16, 5).float(), 2, patch=(4, 4), stride=2, features=4)
    lg.save(shaken(net), model := tmp_path / "model.safetensors")
    assert run(["export", "--model", str(model), "-o", str(tmp_path / "a.pt2")]) == 0
    given = normal(1, 1, 8, 10).float(), torch.ones(1)
    close(
        torch.export.load(tmp_path / "a.pt2").module()(*given), net(*given, boundary="open"), 1e-5
    )


@pytest.mark.parametrize("kind", ["images", "volumes", "repeats"])
def test_exports_of_other_networks(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(units, "WIDTH", 4)  # which is fewer operations to trace
    onnxruntime = pytest.importorskip("onnxruntime")
    if kind == "images":
        net = lg.UnrolledADMM(unit(8, 5).float(), 1, patch=(2, 2, 2), stride=2, features=2)
        inputs = [
            {"y": normal(*shape), "sigma": torch.ones(shape[0])}
            for shape in [(1, 2, 4, 6), (3, 2, 10, 8)]
        ]
    elif kind == "volumes":
        net = lg.UnrolledADMM(unit(8, 5).float(), 1, patch=(2, 2, 2), channels=1, features=2)
        inputs = [{"y": normal(1, 1, 4, 6, 5), "sigma": torch.ones(1)}]
    else:
        net = lg.UnrolledADMM(unit(4, 5).float(), 1, repeats=24)
        net.usage = lg.layers.Usage(scale=0.1, drift=2)
        inputs = [{"y": normal(*shape)} for shape in [(1, 26), (2, 701)]]
    lg.save(shaken(net), model := tmp_path / "model.safetensors")
    assert run(["export", "--model", str(model), "-o", str(tmp_path / "a.onnx")]) == 0
    session = onnxruntime.InferenceSession(tmp_path / "a.onnx")
    for given in inputs:
        (got,) = session.run(None, {name: value.float().numpy() for name, value in given.items()})
        close(got, net(**given, boundary="open"), 1e-3)
