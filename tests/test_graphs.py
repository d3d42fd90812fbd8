from collections import Counter

import networkx as nx
import numpy as np
import pytest

import lgtorch as lg
from lgtorch import graphs

from .helpers import close


def test_transfers_carry_codes_on(device):
    D = lg.signals.MultiSignature().dictionary.to(device)
    graph = graphs.dependency_graph(D, 2, transfer_only=True)
    assert set(graph.edges) == {((i, i + 1), ((i + 2) % 12, (i + 3) % 12)) for i in range(0, 12, 2)}
    for before, after, transfer in graph.edges(data="transfer"):
        close(D[:-1, after] @ transfer, D[1:, before])


def test_a_realized_dictionary_has_the_graph():
    model = lg.signals.GraphWalk()
    found = graphs.dependency_graph(model.dictionary, 1)
    for before, after, transfer in model.graph.edges(data="transfer"):
        close(found.edges[before, after]["transfer"], [[transfer]])


@pytest.mark.parametrize("seed", range(3))
def test_paths_are_counted_listed_and_sampled_evenly(seed):
    graph = nx.relabel_nodes(nx.gnp_random_graph(4, 0.6, seed, directed=True), lambda i: (i,))
    paths = [tuple(path) for path in graphs.list_paths(graph, 4)]
    walks = np.trace(np.linalg.matrix_power(nx.to_numpy_array(graph), 4))
    assert graphs.count_paths(graph, 4) == len(set(paths)) == walks
    assert all(nx.is_path(graph, [*path, path[0]]) for path in paths)
    draws = Counter(tuple(graphs.sample_path(graph, 4, seed=k)) for k in range(40 * len(paths)))
    assert set(draws) == set(paths)
    assert max(draws.values()) < 70


def test_the_count_for_the_papers_graph():
    """The paper has 37,614. The other two go back and forth between one pair of atoms."""
    assert graphs.count_paths(lg.signals.GraphWalk().graph, 70) == 37_616


def test_only_realizable_paths_have_signals(device):
    model = lg.signals.GraphWalk()
    D, ring = model.dictionary.to(device), [(atom,) for atom in range(10)]
    step_back = [(0,), (9,)]  # it changes the sign, so a closed path needs an even number
    assert not graphs.is_realizable(D, ring + step_back)
    with pytest.raises(ValueError, match="not realizable"):
        graphs.path_signal(D, ring + step_back)
    signal = graphs.path_signal(D, ring + 2 * step_back)
    assert lg.operators.in_model(signal, D, 1)
    close(signal.square().mean(), 1)


def test_a_graph_that_forces_zero_atoms_is_refused():
    graph = nx.DiGraph([((0,), (0,), {"transfer": 2.0}), ((0,), (1,)), ((1,), (0,)), ((1,), (1,))])
    with pytest.raises(ValueError, match="would be zero"):
        graphs.realize(graph, 5)
