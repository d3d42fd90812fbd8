"""LPA, Q-OMP and the graph search."""

import numpy as np
import pytest
import torch

import lgtorch as lg
from lgtorch import signals

from . import dense
from .helpers import close, mse, normal, unit


@pytest.mark.parametrize("periodic", [True, False])
def test_lpa(device, periodic):
    y, D = normal(17).numpy(), normal(5, 8).numpy()
    codes = np.array([dense.omp(D, r @ y, 2) for r in dense.extractors(5, 17, periodic)])
    tensors = (torch.tensor(part, device=device) for part in (y, D))
    result = lg.lpa(*tensors, 2, boundary="periodic" if periodic else "open")
    close(result.codes, codes)
    close(result.signal, dense.global_dictionary(D, 17, periodic) @ codes.ravel())


@pytest.mark.parametrize("beta", [0.3, 2.0])
def test_literal_qomp(device, beta):
    y, D = normal(13).numpy(), unit(5, 7).numpy()
    Q = np.vstack([dense.global_dictionary(D, 13), beta * dense.m_star(D, 13)])
    wanted = dense.omp(Q, np.pad(y, (0, len(Q) - 13)), 2 * 13).reshape(13, 7)
    tensors = (torch.tensor(part, device=device) for part in (y, D))
    close(lg.qomp(*tensors, 2, beta=beta, literal=True).codes, wanted, 1e-8)


def test_qomp_recovers_more_than_lpa():
    model = signals.Signature(sparsity=5, weights="uniform")
    clean, _, support = model.sample(60, seed=3)
    qomp, lpa = (
        (pursuit(clean, model.dictionary, 5).support == support).flatten(1).all(1).float().mean()
        for pursuit in (lg.qomp, lg.lpa)
    )
    assert qomp >= 0.85 > lpa


@pytest.mark.parametrize("pursuit", [lg.lpa, lg.qomp, lg.admm])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_projected_results_lie_in_the_model(device, pursuit, dtype):
    model = signals.Signature(length=40, sparsity=2, weights="uniform")
    y = (model.sample(3).signal + 0.05 * normal(3, 40)).to(device, dtype)
    dictionary = model.dictionary.to(device, dtype)
    plain, projected = (pursuit(y, dictionary, 2, project=wanted) for wanted in (False, True))
    assert projected.signal.dtype == projected.codes.dtype == dtype
    assert lg.operators.l0_inf(plain.codes).max() == 2
    close(projected.signal, lg.oracle(y, dictionary, plain.support), 1e-5)
    close(projected.codes @ dictionary.T, lg.operators.extract(projected.signal, 15), 1e-4)


@pytest.mark.parametrize(
    ("model", "sparsity"), [(signals.PiecewiseConstant(), 2), (signals.Signature(), 4)]
)
def test_graph_search_halves_admms_excess(model, sparsity):
    clean = model.sample(8, seed=4).signal
    y = clean + 0.5 * normal(*clean.shape)
    found = lg.graph_search(y, model.dictionary, sparsity, 0.5)
    literal, bayes = (
        mse(lg.admm(y, model.dictionary, sparsity).signal, clean),
        mse(model.bayes(y, 0.5), clean),
    )
    assert mse(found.signal, clean) - bayes < (literal - bayes) / 2
    assert lg.operators.l0_inf(found.codes).max() <= sparsity


@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize(
    "model",
    [
        signals.PiecewiseConstant(length=80),
        signals.Signature(length=40, sparsity=2),
        signals.MultiSignature(),
    ],
)
def test_graph_search_keeps_a_clean_signal(device, model, boundary):
    clean = model.sample(2).signal.to(device)
    close(
        lg.graph_search(clean, model.dictionary.to(device), 2, 0.0, boundary=boundary).signal,
        clean,
        1e-6,
    )


def test_graph_search_refuses_a_dictionary_without_a_graph():
    with pytest.raises(ValueError, match="no dependency graph"):
        lg.graph_search(normal(30), normal(10, 12), 2, 0.1)


def test_qomp_keeps_small_codes_in_float32():
    y = torch.tensor([1000.0, 1000.2]).repeat_interleave(8)
    assert (lg.qomp(y, lg.dictionaries.heaviside(4), 2).signal - y).abs().max() < 0.02
