import copy

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import lgtorch as lg
from lgtorch.layers import ADMMLayer, ThresholdStep, start

from . import dense
from .helpers import ARCHITECTURES, close, normal, shaken, unit

EVERY = pytest.mark.parametrize("name", ARCHITECTURES)


def network(name="default", **options):
    return shaken(lg.UnrolledADMM(unit(5, 6), 4, **ARCHITECTURES[name], **options).double())


def test_plain_layers_follow_their_equations(device):
    net, y, sigma = network("plain", threshold="soft"), normal(12), 0.5
    R = torch.stack([torch.tensor(r) for r in dense.extractors(5, 12)])
    D = net.atoms / net.atoms.norm(dim=0)
    x, a, u = y / sigma, torch.zeros(12, 6).double(), 0
    for layer in net.layers:
        q, theta = layer.step.log_ridge.exp(), (layer.step.log_threshold.T / 2).exp()
        b = ((R @ x - u) @ D + q * a) @ (D.T @ D + q * torch.eye(6).double()).inverse()
        a = b.sign() * (b.abs() - theta).relu()
        p = a @ D.T
        if layer is not net.layers[-1]:
            x = (y / sigma + layer.rho() * torch.einsum("pij,pi->j", R, p + u) / 5) / (
                1 + layer.rho()
            )
            u = u + layer.dual_step * (p - R @ x)
    close(net.to(device)(y.to(device), sigma), sigma * torch.einsum("pij,pi->j", R, p) / 5)


@EVERY
@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_any_batch_shape_and_length(device, name, boundary):
    net = network(name, boundary=boundary).to(device)
    for length in (2, 5, 31):
        y, sigma = normal(2, 3, length).to(device), normal(2, 3).exp().to(device)
        close(net(y, sigma)[1, 2], net(y[1, 2], float(sigma[1, 2])))
    assert net(y[:0], 1.0).shape == (0, 3, 31)


@EVERY
def test_every_parameter_gets_a_gradient(device, name):
    net = network(name).to(device)
    mask = None if name == "pairwise" else (normal(2, 40, seed=1) > -1).to(device)
    net(normal(2, 40).to(device), 0.3, mask=mask).square().sum().backward()
    assert [
        key for key, p in net.named_parameters() if p.grad is None or not p.grad.isfinite().all()
    ] == []


def test_gradcheck(device):
    inputs = (part.to(device).requires_grad_() for part in (normal(16), torch.tensor(0.8).double()))
    assert torch.autograd.gradcheck(network("everything").to(device), tuple(inputs))


@EVERY
def test_periodic_networks_commute_with_shifts(device, name):
    net, y = network(name).to(device), normal(40).to(device)
    close(net(y.roll(7), 0.5), net(y, 0.5).roll(7))


@EVERY
def test_nothing_beyond_the_reach_matters(device, name):
    net = network(name, boundary="open", hops=[1, 3]).to(device)
    y = (9 * normal(2 * net.reach + 41)).to(device).requires_grad_()
    net(y, 1.0)[len(y) // 2].backward()
    assert y.grad[20:-20].any()
    assert not y.grad[:20].any() | y.grad[-20:].any()


@pytest.mark.parametrize(
    ("option", "word"), [("dictionary", "atoms"), ("rho", "rho"), ("thresholds", "log_threshold")]
)
def test_freezing(option, word):
    learning = {
        key: p.requires_grad for key, p in network(**{f"learn_{option}": False}).named_parameters()
    }
    for other in ("atoms", "rho", "log_threshold"):
        assert {value for key, value in learning.items() if other in key} == {other != word}


def test_trace(device):
    net, y = network("plain").to(device), normal(2, 3, 20).to(device)
    trace = net.trace(y, 0.4)
    close(trace.signal, net(y, 0.4))
    close(trace.estimates[-1], trace.signal)
    assert trace.estimates.shape == (4, 2, 3, 20)
    close(lg.operators.synthesize(trace.codes, net.dictionary), trace.signal)


def test_layers_compose_into_the_network(device):
    net, y = network().to(device), normal(2, 30).to(device)
    close(torch.nn.Sequential(*net.layers)(start(y, net.atoms)).estimate(), net(y, 1.0))
    layer = ADMMLayer(ThresholdStep(5, 6)).to(device)
    assert layer(layer(start(y, net.atoms))).x.shape == y.shape


def test_masked_samples_are_never_read(device):
    net, y, mask = (
        network("everything").to(device),
        normal(40).to(device),
        normal(40, seed=1).to(device) > -1,
    )
    close(net(y.masked_fill(~mask, torch.nan), 1.0, mask=mask), net(y, 1.0, mask=mask))


class OneDevice(TorchDispatchMode):
    """Refuses what CUDA would: tensors on two devices, but for numbers and explicit moves."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        tensors = [t for t in tree_leaves((args, kwargs)) if torch.is_tensor(t)]
        devices = {t.device for t in tensors if t.ndim or t.is_meta}
        assert len(devices) <= 1, f"{func} mixes {devices}"
        return func(*args, **(kwargs or {}))


@pytest.mark.parametrize("name", [*ARCHITECTURES, "exact"])
@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_runs_on_the_meta_device(name, boundary):
    """A meta tensor has no values, so any step that waits for the device raises."""
    net = lg.UnrolledADMM.exact(unit(5, 6), 2, layers=3) if name == "exact" else network(name)
    net, y = net.to("meta"), torch.empty(2, 30, device="meta", requires_grad=True)
    mask = y > 0 if net.config.get("gaps") else None
    with OneDevice():
        for sigma in (0.1, y.new_empty(2)):
            net(y, sigma, mask=mask, boundary=boundary).sum().backward()
    assert net.atoms.grad.is_meta
    assert y.grad.shape == y.shape


def test_compiles_without_a_graph_break(device):
    net, y = network("everything").float().to(device), normal(2, 40).float().to(device)
    compiled = torch.compile(net, fullgraph=True, backend="eager")
    close(compiled(y, y.new_ones(2), mask=y > -1), net(y, 1.0, mask=y > -1), 1e-5)
    with torch.no_grad():
        close(compiled(y, 0.5), net(y, 0.5), 1e-5)


def test_nothing_goes_stale(device, monkeypatch):
    monkeypatch.setenv("LGTORCH_KERNELS", "always")
    net, y = network("everything").float(), normal(60).float()
    with torch.no_grad():
        before = net(y, 0.5)
    net.to(device, torch.float64)(y.to(device).double(), 0.5).square().sum().backward()
    torch.optim.SGD(net.parameters(), 0.01).step()
    fresh = lg.UnrolledADMM(unit(5, 6).float(), **net.config)
    fresh.load_state_dict(copy.deepcopy(net.to("cpu", torch.float32).state_dict()))
    with torch.no_grad():
        assert torch.equal(net(y, 0.5), fresh(y, 0.5))
        assert not torch.allclose(net(y, 0.5), before)


@pytest.mark.parametrize(
    "options",
    [
        {"layers": 0},
        {"threshold": "firm"},
        {"agreement": "vote"},
        {"boundary": "wrap"},
        {"hops": []},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        lg.UnrolledADMM(unit(5, 6), **options)


def test_in_a_gap_the_patches_alone_decide():
    mask = torch.arange(40)[None] % 10 > 2
    state = lg.layers.start(normal(1, 40), unit(4, 6), mask=mask)
    state = lg.layers.ADMMLayer(lg.layers.OMPStep(1), rho=3.0)(state)
    average = state.estimate()
    close(state.x, torch.where(mask, (state.y + 3 * average) / 4, average))
