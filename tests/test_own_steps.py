"""Code steps of a user's own, on signals, images and volumes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.fft import dctn, idctn
from torch import nn

import lgtorch as lg
from lgtorch.layers import ADMMLayer, ContextStep, OMPStep, ProximalStep, ThresholdStep, start
from lgtorch_training.cli import run

from .helpers import close, mse, normal

PATCHES = [(8,), (4, 4), (2, 4, 4)]


def network(patch, step, layers=3, **options):
    atoms = lg.dictionaries.dct(patch, channels=1)
    return lg.UnrolledADMM(atoms, layers, patch=patch, channels=1, step=step, **options)


@pytest.mark.parametrize("patch", PATCHES)
def test_one_layer_of_disjoint_patches_is_a_threshold_on_cosines(patch):
    y = 5 + 3 * normal(*patch)
    net = network(patch, lambda _: ProximalStep(nn.Softshrink(2.0)), 1, boundary="open")
    codes = dctn(y.numpy(), norm="ortho")
    kept = np.sign(codes) * (abs(codes) - 2 * 0.5).clip(0)
    kept.flat[0] = codes.flat[0]
    close(net(y, 0.5), idctn(kept, norm="ortho"), 1e-8)


@pytest.mark.parametrize("patch", PATCHES)
@pytest.mark.parametrize("channels_first", [False, True])
def test_any_module_denoises_keeps_the_mean_and_learns(patch, channels_first):
    size, convolution = int(np.prod(patch)), (nn.Conv1d, nn.Conv2d, nn.Conv3d)[len(patch) - 1]
    mix = convolution(size, size, 3, padding=1) if channels_first else nn.Linear(size, size, False)
    net = network(
        patch, ProximalStep(nn.Sequential(nn.Tanhshrink(), mix), channels_first=channels_first)
    )
    y = 5 + 0.1 * normal(2, 1, *[round(700 ** (1 / len(patch)))] * len(patch))
    result = net(y, 0.1)
    assert float(result.detach().mean()) == pytest.approx(float(y.mean()), abs=1e-6)
    assert mse(result.detach(), 5) < 0.3 * 0.1**2
    result.square().sum().backward()
    weights = [layer.step.prox[1].weight for layer in net.layers]
    assert len({id(one) for one in weights}) == 3
    assert all(one.grad.any() for one in weights)


def test_an_overcomplete_dictionary_gets_the_codes_of_least_norm():
    state = start(normal(2, 30), lg.dictionaries.dct(8, 12), passthrough=0)
    after, patches = ADMMLayer(ProximalStep(nn.Identity()))(state), state.geometry.extract(state.y)
    close(after.codes.flatten(1), torch.linalg.pinv(state.dictionary) @ patches.flatten(1), 1e-8)
    close(after.estimate(), state.y, 1e-8)


class Forgetful(nn.Module):
    """It knows nothing of what passes through."""

    def __init__(self):
        super().__init__()
        self.size, self.fixed = nn.Parameter(torch.ones(())), nn.Parameter(torch.ones(()), False)

    def forward(self, state, dictionary, targets):
        codes = torch.einsum("nm,nbp->mbp", dictionary, targets).clamp(-self.size, self.size)
        return replace(state, codes=codes, patches=torch.einsum("nm,mbp->nbp", dictionary, codes))


@pytest.mark.parametrize("step", [Forgetful(), OMPStep(2)])
def test_the_layer_puts_the_mean_back(step):
    state = start(5 + normal(2, 200), lg.dictionaries.dct(8))
    close(ADMMLayer(step, rho=None)(state).estimate().mean(1), state.y.mean(1), 1e-8)


def frozen(net):
    return {name.split(".")[-1] for name, one in net.named_parameters() if not one.requires_grad}


def test_learn_asks_the_parts_and_leaves_what_the_user_froze():
    net = network((8,), Forgetful(), learn_thresholds=False)
    assert frozen(net) == {"size", "fixed"}
    net.learn(rho=False)
    assert frozen(net) == {"fixed", "log_rho_factor", "dual_step"}
    net.head = nn.ParameterDict({"threshold": torch.ones(1), "atoms": torch.ones(1)})
    net.layers[0].step = nn.Sequential(ContextStep((8,), 8), ThresholdStep(8, 8))
    net.learn(dictionary=False)
    assert frozen(net) == {"fixed", "atoms", "analysis_atoms", "synthesis_atoms"}
    assert not frozen(net.head)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": 8}, "features is an option of the built-in steps"),
        ({"step": lambda _: "soft"}, "step must be a module"),
        ({"step": ProximalStep(nn.Linear(8, 3))}, "must keep the shape"),
    ],
)
def test_errors(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        network((8,), **{"step": Forgetful()} | options)(normal(30), 1.0)


def test_it_trains_and_resumes_from_a_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.yaml").write_text("""
dictionary: {patch_size: 8}
network:
  layers: 2
  step:
    class_path: lgtorch.layers.ProximalStep
    init_args:
      prox: {class_path: torch.nn.PReLU, init_args: {init: 0.5}}
data:
  class_path: lgtorch_training.MixtureData
  init_args: {length: 64, batch_size: 2, batches: 2, val_batches: 1}
trainer: {max_epochs: 1, logger: false}
""")
    run(["fit", "--config", "own.yaml"])
    more = run(["fit", "--config", "own.yaml", "--ckpt_path", "last", "--trainer.max_epochs", "2"])
    assert more.trainer.global_step == 4
    net = torch.load(next(tmp_path.glob("runs/**/model.pt")), weights_only=False)
    assert float(net.layers[0].step.prox.weight.detach()) != 0.5
    assert lg.denoise(np.ones(100), 0.1, net).shape == (100,)
    with pytest.raises(ValueError, match="a step of your own"):
        lg.save(net, "model.safetensors")


def test_a_step_replaces_that_of_a_preset(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    step = "{class_path: lgtorch.layers.ProximalStep, init_args: {prox: torch.nn.Softshrink}}"
    Path("step.yaml").write_text(f"network: {{step: {step}}}")
    brief = "--data.batches 1 --data.val_batches 1 --trainer.max_epochs 1 --network.layers 2"
    done = run(["fit", "--config", "pwc", "--config", "step.yaml", *brief.split()])
    assert isinstance(done.model.network.layers[1].step.prox, torch.nn.Softshrink)


def test_a_bare_function_of_codes_is_sent_to_the_wrapper():
    with pytest.raises(TypeError, match="ProximalStep"):
        lg.UnrolledADMM(lg.dictionaries.dct(8), 2, step=torch.nn.Softshrink())
