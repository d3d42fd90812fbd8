"""Runs with a user's own parts and optimiser, and the model that they leave."""

import sys
from pathlib import Path

import pytest
import torch
from lightning import Trainer
from torch import nn
from torch.nn.utils.parametrizations import spectral_norm, weight_norm

import lgtorch as lg
from lgtorch_training import Denoising, MixtureData, SaveModel
from lgtorch_training.cli import run

from ..helpers import close, normal
from ..layers.test_own_parts import Smoothing, network

BRIEF = "--data.batches=1 --data.val_batches=1 --data.batch_size=2 --trainer.max_epochs=1"
QUIET = "--trainer.logger=false --trainer.enable_progress_bar=false --trainer.accelerator=cpu"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [one for one in sys.path if one])


def train(options):
    return run(f"fit --config pwc-small {BRIEF} {QUIET} {options}".split())


def model_after_a_run(net):
    saver, data = SaveModel(), MixtureData(length=64, batch_size=2, batches=1, val_batches=1)
    trainer = Trainer(max_epochs=1, logger=False, accelerator="cpu", callbacks=[saver])
    trainer.fit(Denoising(net), data)
    return saver.path


def built_in(data_term=None):
    net = lg.UnrolledADMM(lg.dictionaries.dct(8).float(), 2)
    net.layers[0].data_term = data_term
    return net


@pytest.mark.parametrize(
    "build",
    [
        lambda: built_in(Smoothing()),
        lambda: network(nn.Sequential(spectral_norm(nn.Linear(8, 8)), nn.Dropout(0.5))),
        lambda: network(weight_norm(nn.Linear(8, 8))),
    ],
)
def test_own_parts_are_pickled_in_evaluation_mode(build):
    net, y = build(), normal(50).float()
    saved = torch.load(model_after_a_run(net), weights_only=False)
    close(saved(y, 0.3), net.eval()(y, 0.3), 1e-6)


def test_a_parametrised_dictionary_still_gives_a_model_file():
    net, y = weight_norm(built_in(), "atoms", 1), normal(50).float()
    close(lg.load(model_after_a_run(net))(y, 0.3), net(y, 0.3), 1e-6)


def test_what_cannot_be_pickled_leaves_its_weights():
    net = built_in(lambda state, average, rho: average)
    torch.testing.assert_close(torch.load(model_after_a_run(net)), net.state_dict())
    assert not Path("model.pt").exists()


def test_another_optimiser_trains_the_network_that_was_loaded():
    cli = train("--weights=pwc-small --optimizer=SGD --optimizer.lr=0.01")
    trained, start = cli.model.network, lg.load("pwc-small")
    assert type(cli.trainer.optimizers[0]) is torch.optim.SGD
    pairs = zip(trained.parameters(), start.parameters(), strict=True)
    moved = torch.cat([(one - other).flatten() for one, other in pairs]).norm()
    assert 0 < moved <= 0.01 + 1e-6  # one step, with the gradient's norm clipped at 1


def test_a_scheduler_needs_an_optimiser():
    with pytest.raises(ValueError, match="needs an --optimizer"):
        train("--lr_scheduler=ConstantLR")


def test_a_step_is_found_in_the_current_folder():
    Path("my_steps.py").write_text("import torch\nclass Shrink(torch.nn.Tanhshrink): ...")
    step = "{class_path: lgtorch.layers.ProximalStep, init_args: {prox: my_steps.Shrink}}"
    Path("step.yaml").write_text(f"network: {{step: {step}}}")
    prox = train("--config step.yaml").model.network.layers[0].step.prox
    assert type(prox).__module__ == "my_steps"
