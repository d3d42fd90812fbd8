"""The network is an ordinary module, also at sizes where the kernels would take over."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.nn.utils import parametrize, prune
from torch.utils.checkpoint import checkpoint
from torch.utils.flop_counter import FlopCounterMode

import lgtorch as lg
from lgtorch.layers import ADMMLayer, Consensus, OMPStep, ThresholdStep, start

from .helpers import ARCHITECTURES, close, normal, shaken, unit, wave

Y = normal(2, 60).float()


@pytest.fixture(autouse=True)
def _kernels_wherever_they_may_run(monkeypatch):
    monkeypatch.setenv("LGTORCH_KERNELS", "always")


def network(name="everything"):
    return shaken(lg.UnrolledADMM(unit(5, 6).float(), 4, **ARCHITECTURES[name]))


class Checkpointed(torch.nn.Module):
    def __init__(self, layer):
        super().__init__()
        self.layer = layer

    def forward(self, state):
        return checkpoint(self.layer, state, use_reentrant=False)


class Doubled(torch.nn.Module):
    def forward(self, weight):
        return 2 * weight


BENDS = {
    "forward": lambda net: setattr(net.layers[1], "forward", lambda state: state),
    "method": lambda net: setattr(net.layers[1].step, "_kept", lambda values, *_: values),
    "step": lambda net: setattr(net.layers[1], "step", OMPStep(2)),
    "hop": lambda net: setattr(net.layers[1].step, "hop", 7),
    "threshold": lambda net: setattr(net.layers[1].step, "threshold", "soft"),
    "rho": lambda net: setattr(net.layers[1], "initial_rho", 0.1),
    "dilation": lambda net: setattr(net.layers[3], "dilation", 3),
    "no transfer": lambda net: setattr(net.layers[1].step, "transfer", None),
    "no context": lambda net: [setattr(one.step, "to_threshold", None) for one in net.layers],
    "passthrough": lambda net: setattr(net, "passthrough", 2),
    "data term": lambda net: setattr(net.layers[1], "data_term", lambda state, x, rho: x),
    "pruned": lambda net: prune.l1_unstructured(net.layers[1].step, "transfer", 0.5),
    "wrapped": lambda net: net.layers.__setitem__(1, Checkpointed(net.layers[1])),
}


@pytest.mark.parametrize("bend", BENDS.values(), ids=BENDS)
def test_a_bent_network_computes_as_torch_would_and_is_not_saved_as_another(
    monkeypatch, tmp_path, bend
):
    net = network()
    bend(net)
    result = net(Y, 0.5)
    monkeypatch.setenv("LGTORCH_KERNELS", "never")
    close(result, net(Y, 0.5), 1e-4)
    with pytest.raises(ValueError, match=r"different one|does not match"):
        lg.save(net, tmp_path / "model")
    assert not (tmp_path / "model").exists()


def test_a_subclass_is_saved_only_if_it_computes_the_same(tmp_path):
    class Named(lg.UnrolledADMM):
        label = "mine"

    class Halved(lg.UnrolledADMM):
        def forward(self, y, sigma, mask=None, boundary=None):
            return super().forward(y, sigma) / 2

    lg.save(net := Named(unit(5, 6).float(), 2), tmp_path / "model")
    close(lg.load(tmp_path / "model")(Y, 1.0), net(Y, 1.0))
    with pytest.raises(ValueError, match="its own forward"):
        lg.save(Halved(unit(5, 6), 2), tmp_path / "model")


def test_hooks_modes_and_patches_see_the_layers(monkeypatch, kernel_calls):
    net, seen = network(), []
    net(Y, 1.0)
    assert kernel_calls == ["estimate"]
    handle = torch.nn.modules.module.register_module_forward_hook(lambda m, *_: seen.append(m))
    try:
        net(Y, 1.0)
    finally:
        handle.remove()
    assert set(net.layers) < set(seen)
    with FlopCounterMode(display=False) as counter:
        net(Y, 1.0)
    assert counter.get_total_flops() > 4 * 2 * 5 * 6 * Y.numel()
    monkeypatch.setattr(ThresholdStep, "_kept", lambda self, values, *_: values)
    net(Y, 1.0)
    assert kernel_calls == ["estimate"]


def test_another_dictionary(monkeypatch):
    net = network("default")
    net.atoms = torch.nn.Parameter(unit(5, 9).float())
    with pytest.raises(ValueError, match="built for 6 atoms"):
        net(Y, 1.0)
    net.atoms = torch.nn.Parameter(unit(9, 6).float())
    result = net(Y, 1.0)
    monkeypatch.setenv("LGTORCH_KERNELS", "never")
    close(result, net(Y, 1.0), 1e-4)


def test_longer_atoms_that_the_confidence_cannot_serve_are_refused():
    net = network()
    net.atoms = torch.nn.Parameter(unit(9, 6).float())
    with pytest.raises(RuntimeError, match="size"):
        net(Y, 1.0)


def test_vmap():
    net, scales = network(), torch.tensor([1.0, 2.0, 3.0])
    close(torch.vmap(lambda a: a * net(Y, 0.5))(scales), scales[:, None, None] * net(Y, 0.5), 1e-4)
    close(torch.vmap(lambda y: net(y, 0.5))(Y), net(Y, 0.5), 1e-4)


def test_tied_layers(monkeypatch, tmp_path):
    net, results = network("default"), []
    net.layers[1].step = net.layers[0].step
    net.layers[2] = net.layers[0]
    before = list(net.parameters())
    for choice in ("always", "never"):
        monkeypatch.setenv("LGTORCH_KERNELS", choice)
        y = Y.clone().requires_grad_()
        (slope,) = torch.autograd.grad(net(y, 1.0).square().sum(), y, create_graph=True)
        results.append(torch.autograd.grad(slope.square().sum(), net.layers[0].step.transfer)[0])
        assert all(old is new for old, new in zip(before, net.parameters(), strict=True))
    close(*results, 1e-3)
    alike = shaken(lg.UnrolledADMM(unit(5, 6).float(), 3, hops=[2]))
    alike.layers[1].step = alike.layers[0].step
    lg.save(alike, tmp_path / "model")
    close(lg.load(tmp_path / "model")(Y, 1.0), alike(Y, 1.0), 1e-5)


def test_wrapped_layers_keep_their_reach_and_a_compiled_network_denoises():
    net, y = network(), wave(200, 0.2)
    reach, span, wanted = net.reach, net.span, lg.denoise(y, 0.2, net)
    close(lg.denoise(y, 0.2, torch.compile(net, backend="eager")), wanted)
    net.layers[0].step = torch.compile(net.layers[0].step, backend="eager")
    net.layers[1] = torch.compile(net.layers[1], backend="eager")
    net.layers[2] = Checkpointed(net.layers[2])
    assert (net.reach, net.span) == (reach, span)


@pytest.mark.parametrize(
    "change",
    [
        lambda part, name: parametrize.register_parametrization(part, name, Doubled()),
        lambda part, name: prune.l1_unstructured(part, name, 0.2),
    ],
)
def test_freezing_reaches_parametrised_and_pruned_weights(change):
    net = network()
    change(net, "atoms")
    change(net.layers[0].step, "to_threshold")
    for option, word in ("dictionary", "atoms"), ("thresholds", "0.step.*to_threshold"):
        net.learn(**{option: False})
        (found,) = (p for key, p in net.named_parameters() if re.search(word, key))
        assert not found.requires_grad
        assert net.layers[0].step.transfer.requires_grad


def test_sigma_as_a_list_and_one_dtype():
    net = network()
    for sigma in [0.5, 2], np.array([0.5, 2]):
        close(net(Y, sigma), net(Y, torch.tensor([0.5, 2])))
    with pytest.raises(TypeError, match="sigma must be a number"):
        net(Y, "loud")
    for made in lg.UnrolledADMM(unit(5, 6), 3), lg.UnrolledADMM.exact(unit(5, 6), 2, layers=3):
        assert {parameter.dtype for parameter in made.parameters()} == {torch.float64}


@pytest.mark.parametrize("choice", ["always", "never"])
@pytest.mark.parametrize("name", ARCHITECTURES)
def test_every_parameter_gets_a_gradient_without_gaps_as_ddp_needs(monkeypatch, choice, name):
    monkeypatch.setenv("LGTORCH_KERNELS", choice)
    net = network(name)
    net(Y, 0.3).square().sum().backward()
    assert [key for key, parameter in net.named_parameters() if parameter.grad is None] == []


def test_an_agreement_or_a_data_term_of_ones_own():
    class Trusting(Consensus, torch.nn.Module):
        def agree(self, state, proposals, rho):
            return super().agree(state, proposals, 1e-9 * rho)

    step, state = ThresholdStep(5, 6), start(Y, unit(5, 6))
    assert not torch.allclose(ADMMLayer(step)(state).x, Y, atol=1e-3)
    close(ADMMLayer(step, agreement=Trusting())(state).x, Y, 1e-6)
    result = ADMMLayer(step, data_term=lambda state, average, rho: average)(state)
    close(result.x, result.estimate(), 1e-6)
    with pytest.raises(ValueError, match="data_term needs"):
        ADMMLayer(step, agreement="pairwise", data_term=print)


@pytest.mark.parametrize(
    "name", ["_C._len_torch_dispatch_stack", "_C._functorch.maybe_current_level"]
)
def test_a_private_function_that_goes_missing_costs_only_speed(monkeypatch, kernel_calls, name):
    net = network()
    wanted = net(Y, 1.0)
    with monkeypatch.context() as patch:
        patch.delattr(f"torch.{name}")
        close(net(Y, 1.0), wanted, 1e-4)
    assert kernel_calls == ["estimate"]


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-P", "-c", code], env=os.environ | environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout.decode(errors="replace")


def test_without_numbas_compiler():
    code = "import torch, lgtorch as lg; print(lg.omp(torch.eye(3), torch.eye(3), 1).sum().item())"
    assert python(code, NUMBA_DISABLE_JIT="1").strip() == "3.0"


def test_a_changed_helper_is_not_taken_from_numbas_cache(tmp_path):
    copy = tmp_path / "lgtorch"
    shutil.copytree(Path(lg.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    head = "from .runtime import inline, kernel\n"
    (copy / "kernels/outer.py").write_text(
        f"{head}from .inner import inner\n@kernel\ndef outer(): return inner()\n"
    )
    for value in ("1", "22"):
        (copy / "kernels/inner.py").write_text(f"{head}@inline\ndef inner(): return {value}\n")
        code = "from lgtorch.kernels.outer import outer; print(outer())"
        assert python(code, PYTHONPATH=str(tmp_path)).strip() == value


@pytest.mark.parametrize(
    ("module", "arguments"), [("lgtorch", ["denoise"]), ("lgtorch_training", ["fit"])]
)
def test_help_prints_on_a_windows_console(module, arguments):
    code = f"import sys, {module}.cli as c; sys.argv[1:] = {[*arguments, '--help']}; c.main()"
    assert "usage:" in python(code, PYTHONIOENCODING="cp1252")
