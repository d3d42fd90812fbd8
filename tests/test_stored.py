"""What users of a release may have stored. The files in format*/ must never be made again."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

import lgtorch as lg
from lgtorch_training.cli import run

from .helpers import close, wave

FORMAT_1 = Path(__file__).parent / "format1"
RECORDED = dict(np.load(FORMAT_1 / "stored.npz"))


@pytest.mark.parametrize("name", ["learned", "pairwise", "exact"])
def test_a_pickled_network_runs_trains_and_saves(tmp_path, name):
    net = torch.load(FORMAT_1 / "networks.pt", weights_only=False)[name]
    y = torch.tensor(RECORDED["y"])
    close(net(y, 0.3), RECORDED[name], 1e-5)
    net(y, 0.3).square().sum().backward()
    assert net.atoms.grad.abs().sum() > 0
    lg.save(net, tmp_path / "again")
    close(lg.load(tmp_path / "again")(y, 0.3), RECORDED[name], 1e-5)


def test_a_state_dict_of_a_shipped_model_keeps_its_meaning():
    net = lg.load("pwc-small")
    net.load_state_dict(torch.load(FORMAT_1 / "pwc-small.state_dict.pt"))
    close(net(torch.tensor(RECORDED["y"]), 0.3), RECORDED["state_dict"], 1e-5)
    for name, config in json.loads((FORMAT_1 / "shipped.json").read_text()).items():
        assert lg.load(name).config == config


@pytest.mark.parametrize(("name", "layers"), [("pwc", 2), ("recordings", 2), ("noisy", 5)])
def test_the_config_of_a_run_still_trains(tmp_path, monkeypatch, name, layers):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    for seed in range(3):
        np.save(f"data/{seed}.npy", wave(1200, 0.2, seed))
    cli = run(["fit", "--config", str(FORMAT_1 / f"{name}.config.yaml")])
    assert (cli.trainer.global_step, len(cli.model.network.layers)) == (2, layers)


def test_a_model_of_format_2_that_scales_itself():
    folder = FORMAT_1.with_name("format2")
    net, recorded = lg.load(folder / "scaled.safetensors"), np.load(folder / "outputs.npz")
    assert net.usage == lg.layers.Usage("a fixture", 100, 0.1, 50)
    close(net(torch.tensor(recorded["y"])), recorded["scaled"], 1e-4)


def test_a_network_for_images_of_format_2_as_a_file_and_pickled():
    folder = FORMAT_1.with_name("format2")
    recorded, pickled = (
        np.load(folder / "image_outputs.npz"),
        torch.load(folder / "image.pt", weights_only=False),
    )
    for net in (lg.load(folder / "image.safetensors"), pickled):
        close(net(torch.tensor(recorded["y"]), 0.3), recorded["result"], 1e-5)
        net.learn(dictionary=False)
        assert not net.layers[0].step.analysis_atoms.requires_grad
        assert lg.denoise_image(recorded["y"][0], 0.3, 0, model=net).shape == (3, 7, 9)


def test_a_guided_model_for_volumes_of_format_3():
    folder = FORMAT_1.with_name("format3")
    net, recorded = lg.load(folder / "volume.safetensors"), np.load(folder / "outputs.npz")
    y = torch.tensor(recorded["y"])
    assert net.usage.guided
    close(net(y, 0.3, guide=y / 2), recorded["volume"], 1e-5)


def test_a_restoration_of_format_4():
    folder = FORMAT_1.with_name("format4")
    net, recorded = lg.load(folder / "restoration.safetensors"), np.load(folder / "restoration.npz")
    close(net(torch.tensor(recorded["y"]), lambda x: x, 0.3), recorded["result"], 1e-5)


def test_a_level_estimator_of_format_4():
    folder = FORMAT_1.with_name("format4")
    net, recorded = lg.load(folder / "level.safetensors"), np.load(folder / "outputs.npz")
    inputs = (torch.tensor(recorded[name]) for name in ("fine", "coarse", "present"))
    close(net(*inputs)[0], recorded["level"], 1e-5)
