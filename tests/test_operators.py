import numpy as np
import pytest
import torch

import lgtorch as lg
from lgtorch import operators

from . import dense
from .helpers import close, normal, random_support


@pytest.mark.parametrize(("size", "atoms", "length"), [(4, 6, 9), (5, 3, 5), (6, 7, 4)])
def test_each_equals_its_matrix(device, size, atoms, length):
    D = normal(size, atoms)
    on, support = D.to(device), random_support(length, atoms, 2)
    D_G, M_star = dense.global_dictionary(D.numpy(), length), dense.m_star(D.numpy(), length)
    for operator, wanted in (
        (operators.synthesize, D_G),
        (operators.disagreement, dense.m_matrix(D.numpy(), length)),
        (operators.pairwise_disagreement, M_star),
        (lambda codes, D: operators.q_beta(codes, D, beta=3), np.vstack([D_G, 3 * M_star])),
    ):
        close(operators.matrix(lambda x, f=operator: f(x, on), (length, atoms), like=on), wanted)
    close(
        operators.matrix(lambda y: operators.extract(y, size), (length,), like=on),
        np.vstack(dense.extractors(size, length)),
    )
    close(
        operators.matrix(
            lambda y: operators.support_residual(y, on, support.to(device)), (length,), like=on
        ),
        dense.a_matrix(D.numpy(), support.numpy(), length),
    )


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_average_undoes_extract(device, boundary):
    y = normal(2, 3, 11).to(device)
    close(operators.average(operators.extract(y, 4, boundary=boundary), boundary=boundary), y)


def test_kernel_basis(device):
    model = lg.signals.PiecewiseConstant(length=40, patch_size=6)
    (signal,), _, (support,) = (part.to(device) for part in model.sample(1))
    basis = operators.kernel_basis(model.dictionary.to(device), support)
    assert (
        basis.shape[1]
        == len(signal.unique())
        == operators.kernel_dimension(model.dictionary, support)
    )
    close(basis.T @ basis, torch.eye(basis.shape[1]))
    close(basis @ (basis.T @ signal), signal)


def test_in_model(device):
    model = lg.signals.PiecewiseConstant(length=40, patch_size=6)
    clean, dictionary = model.sample(3).signal.to(device), model.dictionary.to(device)
    clean[1, 7] += 1e-4
    assert operators.in_model(clean, dictionary, 2).tolist() == [True, False, True]
    assert not operators.in_model(clean, dictionary, 1).any()


def test_a_huge_matrix_is_refused():
    with pytest.raises(ValueError, match="too large"):
        operators.matrix(lambda y: operators.extract(y, 20), (5000,), like=normal(1))


def test_float32_rounding_is_not_rank():
    D, support = torch.tensor([[0.1, 0.3], [0.7, 2.1]]), torch.ones(3, 2, dtype=torch.bool)
    assert operators.kernel_basis(D, support, boundary="open").shape == (4, 1)


def test_integers_are_exact():
    y, D = torch.tensor([30000, 30001] * 4, dtype=torch.int16), lg.dictionaries.heaviside(4)
    assert not operators.in_model(y, D, 1)
    graph = lg.graphs.dependency_graph(torch.tensor([[4], [2], [1]]), 1)
    close(graph[(0,)][(0,)]["transfer"], [[0.5]])
