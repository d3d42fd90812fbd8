"""From a dictionary to its graph, and back."""

import math

import networkx as nx
import numpy as np
import torch
from torch import Tensor

from ..core.subsets import check_enumerable, columns, subsets
from ..core.supports import rank_tolerance
from ..dictionaries import unit_atoms
from ..support.checks import as_dictionary, check_count

Support = tuple[int, ...]

MOST_NODES = 2000
MOST_UNKNOWNS = 4000


def independent_supports(dictionary: Tensor, sparsity: int) -> list[Support]:
    """The empty support, and every set of up to ``sparsity`` independent atoms."""
    dictionary = as_dictionary(dictionary)
    atoms, (size, count) = unit_atoms(dictionary.detach().double())[0], dictionary.shape
    if check_count(sparsity, "sparsity") >= size:
        raise ValueError(f"sparsity must be below the patch size, {size}; got {sparsity}")
    sizes = range(1, min(sparsity, count) + 1)
    check_enumerable(sum(math.comb(count, k) for k in sizes), "supports", MOST_NODES)
    found: list[Support] = [()]
    for k in sizes:
        for index in subsets(count, k, atoms.device):
            independent = torch.linalg.svdvals(columns(atoms, index))[:, -1] > rank_tolerance(
                dictionary
            )
            found += map(tuple, index[independent].tolist())
    return found


def dependency_graph(
    dictionary: Tensor, sparsity: int, *, transfer_only: bool = False
) -> nx.DiGraph:
    """The paper's ``G_{D,s}``, on supports of up to ``sparsity`` independent atoms (2,000 at most).

    There is an edge where ``rank [S_B D_{s_i}, −S_T D_{s_j}] < |s_i| + |s_j|``: where two patches
    can agree without both being zero. The empty support follows itself. The paper also asks for a
    rank below ``n − 1``, which would lose signals of the model once ``2s ≥ n``; we do not.

    An edge has a ``transfer`` where both sides have ``k`` atoms and span the same ``k`` dimensions.
    ``transfer_only`` keeps just those edges and their nodes.

    Args:
        dictionary: ``D``, ``(n, m)``.
        sparsity: ``s``, the most atoms in a patch.
        transfer_only: leave out the edges that have no ``transfer``.

    Returns:
        A networkx graph, whose nodes are tuples of atoms.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> D = lg.dictionaries.signature(torch.tensor([1.0, 3, 2, -1]).double(), 3)
        >>> sorted(lg.graphs.dependency_graph(D, 1).edges)
        [((), ()), ((0,), (1,)), ((1,), (2,)), ((2,), (3,)), ((3,), (0,))]
    """
    dictionary = as_dictionary(dictionary)
    nodes, tolerance = independent_supports(dictionary, sparsity), rank_tolerance(dictionary)
    atoms, norms = (part.numpy() for part in unit_atoms(dictionary.detach().cpu().double()))
    sizes = np.array([len(node) for node in nodes])
    padded = np.zeros((len(nodes), len(atoms), sparsity))
    for index, node in enumerate(nodes):
        padded[index, :, : len(node)] = atoms[:, node]
    tops, bottoms = padded[:, :-1], padded[:, 1:]
    top_ranks, bottom_ranks = (np.linalg.matrix_rank(part, tolerance) for part in (tops, bottoms))

    graph = nx.DiGraph()
    if not transfer_only:
        graph.add_nodes_from(nodes)
        graph.add_edge((), ())
    for node, bottom, rank in zip(nodes, bottoms, bottom_ranks, strict=True):
        k = len(node)
        pairs = np.concatenate([np.broadcast_to(bottom, tops.shape), tops], 2)
        ranks = np.linalg.matrix_rank(pairs, tolerance)
        for index in np.flatnonzero(ranks < k + sizes).tolist():
            after = nodes[index]
            if k == rank == len(after) == top_ranks[index] == ranks[index]:
                transfer = np.linalg.pinv(tops[index, :, :k]) @ bottom[:, :k]
                transfer *= norms[list(node)] / norms[list(after), None]
                graph.add_edge(node, after, transfer=torch.from_numpy(transfer).to(dictionary))
            elif not transfer_only:
                graph.add_edge(node, after)
    return graph


def realize(graph: nx.DiGraph, patch_size: int, *, seed: int = 0) -> Tensor:
    """A random ``(n, m)`` float64 dictionary with ``S_B D_{s_i} = S_T D_{s_j} C`` on every edge.

    An edge without a ``transfer`` gets the identity. The atoms are not normalised, as that would
    change the transfers. The dictionary's own graph may have more edges than were asked for.

    Args:
        graph: a networkx graph, whose nodes are tuples of atoms.
        patch_size: ``n``, the samples in a patch.
        seed: the same seed gives the same result.

    Returns:
        The dictionary.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> D = lg.dictionaries.signature(torch.tensor([1.0, 3, 2, -1]).double(), 3)
        >>> graph = lg.graphs.dependency_graph(D, 1)
        >>> lg.graphs.realize(graph, 3).shape
        torch.Size([3, 4])
    """
    size = check_count(patch_size, "patch_size", 2)
    if not graph.edges or not all(isinstance(node, tuple) for node in graph):
        raise ValueError("the graph needs edges, and tuples of atoms as nodes: (0,) and not 0")
    count = 1 + max(max(node, default=0) for node in graph)
    check_enumerable(size * count, "unknown entries", MOST_UNKNOWNS)
    bottom, top, pick = np.eye(size)[1:], np.eye(size)[:-1], np.eye(count)
    equations = []
    for before, after, given in graph.edges(data="transfer"):
        transfer = (
            np.eye(len(before))
            if given is None
            else torch.as_tensor(given, dtype=torch.float64).cpu().numpy()
        )
        transfer = np.atleast_2d(transfer)
        if transfer.shape != (len(after), len(before)) or len(before) != len(after):
            raise ValueError(
                f"edge {before} -> {after} must join supports of one size k, with a k × k transfer"
            )
        mixed = transfer.T @ pick[list(after)]
        equations.append(np.kron(bottom, pick[list(before)]) - np.kron(top, mixed))
    _, values, vectors = np.linalg.svd(np.linalg.qr(np.concatenate(equations), mode="r"))
    solutions = vectors[np.count_nonzero(values > 1e-10 * values[0]) :]
    dictionary = (np.random.default_rng(seed).normal(size=len(solutions)) @ solutions).reshape(
        size, count
    )
    norms = np.linalg.norm(dictionary, axis=0)
    if norms.min() <= 1e-8 * norms.max():
        raise ValueError(
            f"with these transfers and a patch size of {size}, some atoms would be zero; "
            "try a shorter patch, fewer edges, or transfers whose product around each cycle is 1"
        )
    return torch.from_numpy(dictionary / norms.mean())
