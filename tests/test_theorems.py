"""The paper's statements on random instances, and a counterexample to each that is false."""

import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
import torch

import lgtorch as lg
from lgtorch import analysis, graphs, operators, signals

from . import dense
from .helpers import close, normal, unit
from .test_oracle import MODELS

SEEDS = range(4)


def explicit(operator, dictionary, length):
    shape = length, dictionary.shape[1]
    return operators.matrix(
        lambda codes: operator(codes, dictionary), shape, like=dictionary
    ).numpy()


@pytest.mark.parametrize(("n", "m", "N"), [(3, 3, 7), (3, 5, 8), (5, 9, 6)])
def test_m_and_m_star_have_one_kernel_of_dimension_n_times_m_minus_n_plus_1(n, m, N):
    D = normal(n, m)
    M, M_star = (
        dense.kernel(explicit(operator, D, N))
        for operator in (operators.disagreement, operators.pairwise_disagreement)
    )
    assert M.shape[1] == N * (m - n + 1)
    close(M @ M.T, M_star @ M_star.T)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_s_and_restricted_m_star_have_kernels_of_one_dimension(model):
    M_star = explicit(operators.pairwise_disagreement, model.dictionary, model.length)
    for support in model.sample(3).support:
        minimal = all(torch.linalg.matrix_rank(model.dictionary[:, s]) == s.sum() for s in support)
        restricted = dense.kernel(M_star[:, support.flatten()]).shape[1]
        dimension = operators.kernel_dimension(model.dictionary, support)
        assert dimension == restricted if minimal else dimension < restricted


def test_iterated_lpa_converges_to_the_oracle(device):
    model = signals.PiecewiseConstant(length=30, patch_size=6, jump_probability=0.4)
    y, D, support = (
        t.to(device) for t in (normal(2, 30), model.dictionary, model.sample(2).support)
    )
    gaps = [
        (lg.lpa(y, D, support=support, iterations=count).signal - lg.oracle(y, D, support)).norm()
        for count in (1, 10, 400)
    ]
    assert gaps[0] > gaps[1] > 1e-9 > gaps[2]


@pytest.mark.parametrize("model", MODELS[:3], ids=lambda model: type(model).__name__)
def test_risks_match_monte_carlo(model):
    (clean,), _, (support,) = model.sample(1)
    y, D = clean + 0.3 * normal(4000, model.length), model.dictionary
    projector = lg.oracle(torch.eye(model.length).double(), D, support)
    for estimate, risk in (
        (y @ projector, analysis.oracle_risk),
        (lg.lpa(y, D, support=support).signal, analysis.lpa_risk),
    ):
        errors = (estimate - clean).square().sum(1)
        assert abs(errors.mean() - risk(D, support, 0.3)) < 4 * errors.std() / len(errors) ** 0.5


def exact_segment_risk(n, alpha):
    """The squared entries of LPA's matrix on one segment, in fractions."""
    matrix = np.full((alpha, alpha), Fraction(0))
    for start in range(1 - n, alpha):
        covered = slice(max(start, 0), min(start + n, alpha))
        matrix[covered, covered] += Fraction(1, n * (covered.stop - covered.start))
    return (matrix**2).sum()


def test_segment_risk_against_fractions():
    for n in range(1, 8):
        for alpha in range(1, 18):
            exact = exact_segment_risk(n, alpha)
            assert analysis.segment_risk(n, alpha) == pytest.approx(float(exact), rel=1e-12)
            assert exact_segment_risk(n + 1, alpha) <= exact < exact_segment_risk(n, alpha + 1)
            if n >= alpha:
                harmonic = sum(Fraction(1, k * k) for k in range(1, alpha + 1))
                assert exact == 1 + (alpha * (2 * alpha * harmonic - 3 * alpha + 2) - 1) / n**2


def test_segment_risk_limits():
    assert analysis.segment_risk(3000, 3000) == pytest.approx(math.pi**2 / 3 - 2, abs=1e-3)
    assert analysis.segment_risk(3000, 6000) == pytest.approx(35 / 18, abs=1e-3)


def test_lpa_risk_is_the_sum_over_segments():
    model = signals.PiecewiseConstant(length=60, patch_size=6)
    (clean,), _, (support,) = model.sample(1)
    total = sum(
        analysis.segment_risk(6, int(length)) for length in clean.unique(return_counts=True)[1]
    )
    assert analysis.lpa_risk(model.dictionary, support).item() == pytest.approx(total)


@pytest.mark.parametrize("seed", SEEDS)
def test_globalized_measures_are_within_the_classical(seed):
    n, s, N = 5, 2, 6
    D = lg.dictionaries.signature(normal(6, seed=seed), n)
    T = analysis.allowed_supports(D, s, N)
    babel, slack = [analysis.babel(D, k) for k in range(6)], 1e-9
    starred = {k: analysis.globalized_babel(D, T, k) for k in range(1, 7)}
    assert analysis.spark(D) >= min(k for k in range(1, 7) if babel[k - 1] >= 1)
    assert analysis.globalized_spark(D, T) >= analysis.spark(D)
    assert analysis.globalized_spark(D, T) >= min(
        (k for k in starred if starred[k] >= 1), default=0
    )
    assert all(starred[k + 1] <= babel[k] + slack for k in range(6))
    assert analysis.globalized_eta(D, T, s) <= babel[s] + babel[s - 1] + slack
    local = analysis.globalized_rip_constant(D, T, s)
    assert local <= analysis.rip_constant(D, s) + slack
    assert analysis.generalized_rip_constant(D, s, N) <= (local + n - 1) / n + slack


def test_omp_finds_every_support_when_eta_is_below_one():
    model = signals.Signature(length=20, sparsity=2)
    clean, _, support = model.sample(200)
    T = {tuple(row.nonzero()[:, 0].tolist()) for row in support.flatten(0, 1)}
    assert analysis.globalized_eta(model.dictionary, T, 2) < 1
    assert torch.equal(lg.lpa(clean, model.dictionary, 2).support, support)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("k", [1, 2])
def test_kernels_on_a_realized_graph_have_at_most_k_dimensions(seed, k):
    nodes = [tuple(range(k * index, k * index + k)) for index in range(6)]
    gauges = dict(zip(nodes, normal(6, k, k, seed=seed), strict=True))
    graph = nx.DiGraph([*zip(nodes, nodes[1:] + nodes[:1], strict=True), (nodes[0], nodes[5])])
    for a, b in graph.edges:
        sign = -1 if (a, b) == (nodes[0], nodes[5]) else 1
        graph.edges[a, b]["transfer"] = sign * gauges[b] @ gauges[a].inverse()
    D = graphs.realize(graph, 4, seed=seed)
    supports = [graphs.path_support(D, path) for path in graphs.list_paths(graph, 12)]
    assert set(operators.kernel_dimension(D, torch.stack(supports)).tolist()) == {0, k}


def test_a_random_dictionary_has_no_paths():
    assert graphs.count_paths(graphs.dependency_graph(unit(6, 9), 1), 20) == 0


def test_counterexample_to_the_formula_for_long_segments():
    n, alpha = 4, 8
    printed = Fraction(11, 18) + Fraction(2 * alpha, 3 * n) + Fraction(6 * alpha - 11, 18 * n**2)
    assert exact_segment_risk(n, alpha) == Fraction(377, 192) != printed


def test_counterexample_to_a_segment_risk_above_one():
    assert exact_segment_risk(5, 1) == 1


def test_counterexample_to_one_dimension_a_segment():
    """A segment at level 0 lacks the constant atom, and so its degree of freedom."""
    x, D = torch.tensor([1.0, 0.0, 2.0]).double().repeat_interleave(5), lg.dictionaries.heaviside(4)
    support = (operators.extract(x, 4) @ D.inverse().T).abs() > 1e-9
    assert operators.kernel_dimension(D, support) == 2


def test_counterexample_to_edges_of_rank_below_n_minus_one():
    x, D = torch.tensor([1.0, 2.0]).double().repeat_interleave(3), lg.dictionaries.heaviside(3)
    first, second = ((operators.extract(x, 3) @ D.inverse().T).abs() > 1e-9)[1:3]
    assert operators.in_model(x, D, 2)
    assert torch.linalg.matrix_rank(torch.cat([D[1:, first], D[:-1, second]], 1)) == 3 - 1
    assert graphs.dependency_graph(D, 2).has_edge((1, 2), (0, 2))


def test_counterexample_to_a_single_minimal_representation():
    """One atom is below half of σ*, yet two others represent the same constant."""
    D = torch.tensor([[1.0, 1, 0], [1, 0, 1], [1, 0, 1]]).double()
    assert analysis.globalized_spark(D, analysis.allowed_supports(D, 2, 4)) / 2 > 1
    for code in ([1.0, 0, 0], [0.0, 1, 1]):
        codes = torch.tensor(code).double().expand(4, 3)
        close(operators.synthesize(codes, D), torch.ones(4))
        assert not operators.pairwise_disagreement(codes, D).any()


def test_counterexample_to_the_generalized_rip_bound():
    """Codes on two equal atoms can cancel, and no minimal representation has that support."""
    D = torch.ones(3, 2).double()
    local = analysis.globalized_rip_constant(D, analysis.allowed_supports(D, 2, 4), 2)
    assert not operators.synthesize(torch.tensor([1.0, -1]).double().expand(4, 2), D).any()
    assert analysis.generalized_rip_constant(D, 2, 4) == 1 > (local + 3 - 1) / 3


def test_counterexample_to_the_conjectured_dimension_bound():
    """A spare atom in every support raises the ranks, and leaves the signal."""
    D = signals.Signature().dictionary
    path = [tuple(sorted({i, (i + 5 + 4 * (i % 2)) % 20})) for i in range(20)]
    ranks = [
        torch.linalg.matrix_rank(torch.cat([D[1:, a], D[:-1, b]], 1))
        for a, b in zip(path, path[1:] + path[:1], strict=True)
    ]
    assert (
        operators.kernel_dimension(D, graphs.path_support(D, path))
        == 1
        > 2 + sum(2 - r for r in ranks)
    )
