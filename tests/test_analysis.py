import itertools
import math

import numpy as np
import pytest
import torch

import lgtorch as lg
from lgtorch import analysis

from . import dense
from .helpers import normal, unit


def test_classical_measures_by_brute_force(device):
    D = unit(4, 7)
    gram, scaled = (D.T @ D).numpy(), (D * torch.arange(1, 8)).to(device)
    for s in (1, 2, 3):
        sets = [list(S) for S in itertools.combinations(range(7), s)]
        babel = max(np.abs(gram[i, S]).sum() for S in sets for i in range(7) if i not in S)
        rip = max(np.linalg.norm(gram[np.ix_(S, S)] - np.eye(s), 2) for S in sets)
        assert analysis.babel(scaled, s) == pytest.approx(babel)
        assert analysis.rip_constant(scaled, s) == pytest.approx(rip, abs=1e-12)
    assert analysis.coherence(scaled) == analysis.babel(scaled, 1)


def test_spark(device):
    D = normal(5, 8).to(device)
    assert analysis.spark(D[:, :5]) == math.inf
    assert analysis.spark(D) == 6
    for atoms in (3, 2, 1, 0):
        D[:, 7] = D[:, :atoms].sum(1)
        assert analysis.spark(D) == atoms + 1


@pytest.mark.parametrize(
    "D",
    [
        lg.dictionaries.heaviside(3),
        lg.dictionaries.signature(normal(4), 3),
        lg.dictionaries.convolutional(normal(2, 1)),
        normal(3, 4),
    ],
)
def test_allowed_supports_and_generalized_rip_by_brute_force(D):
    length, atoms = 4, (D / D.norm(dim=0)).numpy()
    choices = np.vstack([np.zeros(D.shape[1]), np.eye(D.shape[1])]).astype(bool)
    allowed, worst = {()}, 0.0
    for support in itertools.product(choices, repeat=length):
        used = np.concatenate(support)
        codes = (
            dense.kernel(dense.m_star(atoms, length)[:, used]) if used.any() else np.zeros((0, 0))
        )
        if codes.size and (np.linalg.norm(codes, axis=1) > 1e-7).all():
            allowed |= {tuple(np.flatnonzero(one).tolist()) for one in support}
            gains = np.linalg.svdvals(dense.global_dictionary(atoms, length)[:, used] @ codes) ** 2
            worst = max(worst, np.abs(gains - 1).max())
    assert set(analysis.allowed_supports(D, 1, length)) == allowed
    assert analysis.generalized_rip_constant(D, 1, length) == pytest.approx(worst)


def test_globalized_measures_on_a_known_gram_matrix(device):
    D = torch.tensor([[1.0, 0, 0.6, 0], [0, 1, 0.8, 0], [0, 0, 0, 1]], device=device).double()
    assert analysis.globalized_spark(D, [(0,), (1,), (2,)]) == math.inf
    assert analysis.globalized_spark(D, [(0, 1), (2,)]) == 3
    assert analysis.globalized_babel(D, [(0, 1), (2,)], 3) == pytest.approx(1.4)
    assert analysis.globalized_eta(D, [(0, 2)], 2) == pytest.approx(0.6 + 0.8)
    assert analysis.globalized_rip_constant(D, [(0, 2), (1, 3)], 2) == pytest.approx(0.6)


@pytest.mark.parametrize(
    "call",
    [
        analysis.spark,
        lambda D: analysis.rip_constant(D, 8),
        lambda D: analysis.allowed_supports(D, 3, 50),
    ],
)
def test_exponential_work_is_refused(call):
    with pytest.raises(ValueError, match="the limit is"):
        call(normal(30, 90))


def test_coherence_minimiser():
    base = lg.dictionaries.incoherent_base(15, 20)
    assert analysis.coherence(lg.dictionaries.signature(base, 15)) <= 0.22
