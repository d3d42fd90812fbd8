import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import save_file

import lgtorch as lg
from lgtorch.models.files import shipped

from .helpers import ARCHITECTURES, close, normal, shaken, unit

FORMAT_1 = Path(__file__).parent / "format1"


@pytest.mark.parametrize("name", [*ARCHITECTURES, "exact"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_round_trip(tmp_path, device, name, dtype):
    if name == "exact":
        net = lg.UnrolledADMM.exact(unit(5, 6), 1 + torch.arange(30) % 2, layers=3)
    else:
        net = lg.UnrolledADMM(unit(5, 6), 3, boundary="open", **ARCHITECTURES[name])
    net, y = shaken(net).to(dtype), normal(30).to(dtype)
    wanted = net(y, 0.5)
    lg.save(net.to(device), tmp_path / "model.safetensors")
    loaded = lg.load(tmp_path / "model.safetensors")
    assert loaded.config == net.config
    assert torch.equal(loaded(y, 0.5), wanted)


@pytest.mark.parametrize("file", ["learned.safetensors", "exact.safetensors", "checkpoint.ckpt"])
def test_format_1_still_opens(file):
    """These files and outputs must never be made again: they stand for those of users."""
    recorded = np.load(FORMAT_1 / "outputs.npz")
    close(lg.load(FORMAT_1 / file)(torch.tensor(recorded["y"]), 0.3), recorded[file], 1e-5)


def test_shipped_models_are_small():
    sizes = {name: sum(p.numel() for p in lg.load(name).parameters()) for name in shipped()}
    assert sizes.pop("general") < 150_000
    assert sizes.pop("volume") < 200_000
    assert sizes.pop("camera-colour") < sizes.pop("image-colour") < 150_000
    assert sizes.pop("image") == sizes.pop("camera") < 100_000
    assert set(sizes) == {"ecg", "ecg-ambulatory", "pwc", "pwc-small", "signature"}
    assert max(sizes.values()) < 60_000


class Planted:
    """Unpickling this would create a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_bad_files(tmp_path):
    tensors = {"atoms": torch.ones(2, 2)}
    for name in ("learned.safetensors", "checkpoint.ckpt"):
        (tmp_path / name).write_bytes((FORMAT_1 / name).read_bytes()[:-200])
    (tmp_path / "empty").touch()
    save_file(tensors, tmp_path / "foreign")
    save_file(tensors, tmp_path / "newer", {"lgtorch": json.dumps({"format": 99})})
    save_file(
        tensors, tmp_path / "odd", {"lgtorch": json.dumps({"format": 1, "config": {"layers": 1}})}
    )
    torch.save({"state_dict": Planted(tmp_path / "ran")}, tmp_path / "code")
    for name, message in {
        "learned.safetensors": "cut short",
        "checkpoint.ckpt": "cut short",
        "empty": "not a model file",
        "foreign": "not written by lgtorch",
        "newer": "upgrade lgtorch",
        "odd": "does not match",
        "code": "plain values",
        "absent": "no model .* general",
    }.items():
        with pytest.raises((ValueError, FileNotFoundError), match=message):
            lg.load(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_importing_and_loading_need_no_heavy_library():
    code = f"""
import sys, torch
before = set(sys.modules)
import lgtorch as lg
new = {{name.partition(".")[0] for name in set(sys.modules) - before}}
assert new - sys.stdlib_module_names <= {{"lgtorch", "numpy", "torch"}}, new
lg.load({str(FORMAT_1 / "checkpoint.ckpt")!r})
assert "lightning" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", ["noise", "noise-judge", "noise-short", "gate", "judge"])
def test_the_helpers_are_model_files_like_the_rest(tmp_path, name):
    state, net = torch.get_rng_state(), lg.load(name)
    lg.save(net, tmp_path / "again")
    again = lg.load(tmp_path / "again").state_dict()
    assert all(torch.equal(again[key], value) for key, value in net.state_dict().items())
    assert torch.equal(torch.get_rng_state(), state)
