"""What a GPU needs, tested without one: on a stand-in that holds real values."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode

import lgtorch as lg
from lgtorch.cli import selfcheck

from .helpers import close, normal, status, unit, wave


@pytest.fixture(scope="module")
def facts():
    if not hasattr(backend_registration, "_setup_privateuseone_for_python_backend"):
        pytest.skip("this torch cannot make the stand-in")
    command = [sys.executable, "-m", "tests.on_stand_in"]
    done = subprocess.run(command, cwd=Path(__file__).parent.parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return json.loads(done.stdout)


def test_every_path_agrees_with_the_cpu_and_needs_no_float64(facts):
    assert len(facts["differences"]) > 12
    assert {name: size for name, size in facts["differences"].items() if not size < 0.01} == {}


def test_samples_stay_on_the_device(facts):
    assert facts["2 rows"]["bytes down"] < 0.05 * facts["bytes"]
    assert facts["second call"]["bytes down"] < 0.05 * facts["bytes"]
    assert facts["gaps"]["bytes down"] < 0.05 * facts["bytes with gaps"]


def test_rows_go_through_together(facts):
    assert facts["32 rows"]["operations"] < 1.1 * facts["2 rows"]["operations"]


def test_a_shipped_model_is_uploaded_and_inverted_once(facts):
    first, second = facts["first call"], facts["second call"]
    assert (first["inverses"], second["inverses"]) == (12, 0)
    assert second["bytes up"] < 1000 < 250_000 < first["bytes up"]


def test_a_copy_of_a_shipped_model_does_not_share_its_inverses():
    y = wave(300, 0.2)
    before = lg.denoise(y, 0.2, "pwc-small")
    with pytest.warns(UserWarning, match="kept the starting model"):
        net = lg.adapt(y[:50], model="pwc-small", progress=False)
    close(lg.denoise(y, 0.2, net), before)
    net.layers[-1].step.log_ridge.data += 3
    assert abs(lg.denoise(y, 0.2, net) - before).max() > 0.01
    close(lg.denoise(y, 0.2, "pwc-small"), before)


def test_the_pursuits_take_few_operations(facts):
    assert facts["omp"]["operations"] < 40 * (facts["omp steps"] + 1)
    assert facts["omp error"] <= 1.001
    assert facts["admm iteration"] < 100


class Precisions(TorchDispatchMode):
    """The settings that products and inverses ran under."""

    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if any(name in str(func) for name in ("mm.", "linalg_inv")):
            self.seen.add(torch.get_float32_matmul_precision())
        return func(*args, **(kwargs or {}))


@pytest.mark.parametrize("setting", ["high", "medium"])
def test_tf32_is_suspended_and_the_setting_left_as_found(setting):
    y, atoms = normal(2, 40).float(), unit(5, 6).float()
    torch.set_float32_matmul_precision(setting)
    try:
        with Precisions() as mode:
            lg.omp(y.view(-1, 5), atoms, 2)
            lg.admm(y, atoms, 2, iterations=2)
            lg.UnrolledADMM(atoms, 2)(y, 1.0)
            with pytest.raises(ValueError, match="NaN"):
                lg.omp(torch.nan * y.view(-1, 5), atoms, 2)
        assert mode.seen == {"highest"}
        assert torch.get_float32_matmul_precision() == setting
    finally:
        torch.set_float32_matmul_precision("highest")


def test_running_out_of_memory_says_what_to_do(tmp_path, monkeypatch, capsys):
    def full(*_, **__):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2 GiB")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(lg.UnrolledADMM, "forward", full)
    Path("in.txt").write_text("\n".join(map(str, wave(50, 1))))
    assert status("denoise in.txt -o out.txt") == 1
    assert "--device cpu" in capsys.readouterr().err
    with pytest.raises(torch.OutOfMemoryError, match='device="cpu"'):
        lg.denoise(wave(50, 1))


def test_the_check_passes_on_the_cpu_and_sees_a_fault(monkeypatch, capsys):
    monkeypatch.setattr(selfcheck, "TIMED", (1, 2000))
    monkeypatch.setattr(selfcheck, "LENGTH", 1200)
    assert status("check --device cpu") == 0
    said = capsys.readouterr().out
    assert said.count("  ok ") == len(selfcheck.paths())
    assert "million samples a second" in said
    monkeypatch.setattr(selfcheck, "paths", lambda: {"random": torch.randn_like})
    assert status("check --device cpu") == 1
    assert "FAILED random" in capsys.readouterr().out
