import numpy as np
import pytest
import torch

import lgtorch as lg

from . import dense
from .helpers import close, mse, normal, unit

SCHEDULES = {
    "fixed": (3.0, [3.0] * 12),
    "rising": ((2, 300), np.geomspace(2, 300, 12)),
    "listed": ([1, 9, 4] * 4, [1, 9, 4] * 4),
}


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("each", [False, True])
@pytest.mark.parametrize("kernels", ["never", "always"])
def test_equals_the_dense_transcription(device, monkeypatch, schedule, each, kernels):
    monkeypatch.setenv("LGTORCH_KERNELS", kernels)
    rho, values = SCHEDULES[schedule]
    y, dictionary = normal(14), unit(5, 7)
    sparsities = 1 + torch.arange(14) % 3 if each else torch.full((14,), 2)
    signal, codes = dense.admm(y.numpy(), dictionary.numpy(), sparsities, values)

    y, dictionary, sparsity = y.to(device), dictionary.to(device), sparsities if each else 2
    result = lg.admm(y, dictionary, sparsity, rho=rho, iterations=12)
    close(result.signal, signal)
    close(result.codes, codes)
    net = lg.UnrolledADMM.exact(dictionary, sparsity, rho=rho, layers=12)
    close(net(y), signal)
    close(net.trace(y).codes, codes)


def test_codes_refer_to_the_callers_dictionary(device):
    y, dictionary = normal(2, 3, 30).to(device), lg.dictionaries.heaviside(6).to(device)
    for boundary in ("periodic", "open"):
        result = lg.admm(y, dictionary, 2, iterations=5, boundary=boundary)
        close(lg.operators.synthesize(result.codes, dictionary, boundary=boundary), result.signal)
        assert result.residuals.shape == (2, 3, 5)


def test_exact_mode_is_differentiable(device):
    net = lg.UnrolledADMM.exact(unit(3, 4).to(device), 2, rho=2.0, layers=3)

    def run(y, atoms):
        return torch.func.functional_call(net, {"atoms": atoms}, (y,))

    assert torch.autograd.gradcheck(run, (normal(6).to(device).requires_grad_(), net.atoms))


@pytest.mark.parametrize(
    ("model", "sigma"),
    [
        (lg.signals.PiecewiseConstant(deviation=5), 0.1),
        (lg.signals.Signature(weights="uniform"), 0.1),
    ],
)
def test_defaults_come_near_the_oracle(model, sigma):
    clean, _, support = model.sample(12, seed=1)
    y = clean + sigma * normal(*clean.shape)
    result = lg.admm(y, model.dictionary, support.sum(-1))
    assert mse(result.signal, clean) < 1.15 * mse(lg.oracle(y, model.dictionary, support), clean)
    assert result.converged.float().mean() > 0.7
    assert (result.iterations[result.converged] < 12_000).all()


def test_reports_when_it_has_not_converged(device, capsys):
    result = lg.admm(normal(30).to(device), unit(5, 7).to(device), 2, iterations=4, progress=True)
    assert not result.converged
    assert result.iterations == 4
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize("rho", [0, -1.0, float("nan"), [], [1, 2, 3]])
def test_bad_rho(rho):
    with pytest.raises(ValueError, match="rho"):
        lg.admm(normal(30), unit(5, 7), 2, rho=rho, iterations=4)


def test_a_stuck_signal_starts_again_from_qomp():
    model = lg.signals.Signature(sparsity=4, weights="uniform")
    clean, _, support = model.sample(2000, seed=12)
    y = clean + 0.1 * normal(*clean.shape)
    wrong = (lg.lpa(y, model.dictionary, 4).support != support).sum((1, 2))
    y, clean = (part[wrong.topk(12).indices] for part in (y, clean))
    once = lg.admm(y, model.dictionary, 4, iterations=12_000, tolerance=1e-5)
    twice = lg.admm(y, model.dictionary, torch.full((12, 100), 4))
    assert twice.converged.sum() > once.converged.sum()
    assert mse(twice.signal, clean) < mse(once.signal, clean) / 2
