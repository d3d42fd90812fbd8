"""Closed paths through a dependency graph, and the signals on them."""

import random
from collections import Counter
from collections.abc import Iterator, Sequence

import networkx as nx
import numpy as np
import torch
from torch import Tensor

from ..core.subsets import check_enumerable
from ..operators import kernel_dimension
from ..pursuits.oracle import oracle
from ..support.checks import as_dictionary, check_count
from .dependency import Support

MOST_ADDITIONS = 100_000_000
LONGEST = 10_000  # the counts have digits in proportion to the length, so memory is quadratic


class PathCounts:
    """``ways[start][steps][node]`` walks lead from ``node`` to ``start``, in exact integers."""

    def __init__(self, graph: nx.DiGraph, length: int) -> None:
        self.graph, self.length = graph, check_count(length, "length")
        check_enumerable(len(graph) * len(graph.edges) * length, "additions", MOST_ADDITIONS)
        check_enumerable(length, "patches", LONGEST)
        self.ways = {start: self._towards(start) for start in graph}
        self.closed = {start: ways[length][start] for start, ways in self.ways.items()}
        if graph.has_edge((), ()):
            self.closed[()] -= 1  # the path that is empty throughout
        self.total = sum(self.closed.values())

    def _towards(self, start: Support) -> list[Counter[Support]]:
        ways = [Counter({start: 1})]
        for _ in range(self.length):
            ways.append(Counter())
            for node, count in ways[-2].items():
                for before in self.graph.predecessors(node):
                    ways[-1][before] += count
        return ways

    def path(self, number: int) -> list[Support]:
        """Closed path ``number``, of ``total``."""
        path: list[Support] = []
        choices = self.closed
        for left in reversed(range(self.length)):
            # The empty support comes last, so the one path that is left out has the last number.
            for node in sorted(choices, reverse=True):
                if number < choices[node]:
                    break
                number -= choices[node]
            path.append(node)
            choices = {after: self.ways[path[0]][left][after] for after in self.graph[node]}
        return path

    def sample(self, seed: int) -> list[Support]:
        if not self.total:
            raise ValueError(f"the graph has no closed path of length {self.length}")
        return self.path(random.Random(seed).randrange(self.total))


def count_paths(graph: nx.DiGraph, length: int) -> int:
    """``|C_G(P)|``: the closed paths of ``length`` patches, but for the one that is all empty.

    Rotations count apart. Nodes × edges × length is limited to 100 million, and length to 10,000.

    Args:
        graph: as from ``dependency_graph``.
        length: ``P``, the patches in a path.

    Returns:
        Their exact number.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> D = lg.dictionaries.signature(torch.tensor([1.0, 3, 2, -1]).double(), 3)
        >>> graph = lg.graphs.dependency_graph(D, 1)
        >>> lg.graphs.count_paths(graph, 8)
        4
    """
    return PathCounts(graph, length).total


def list_paths(graph: nx.DiGraph, length: int) -> Iterator[list[Support]]:
    """Each path that ``count_paths`` counts; refused at once if they are more than a million.

    Args:
        graph: as from ``dependency_graph``.
        length: ``P``, the patches in a path.

    Returns:
        An iterator of paths, each a list of supports.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> D = lg.dictionaries.signature(torch.tensor([1.0, 3, 2, -1]).double(), 3)
        >>> graph = lg.graphs.dependency_graph(D, 1)
        >>> min(lg.graphs.list_paths(graph, 4))
        [(0,), (1,), (2,), (3,)]
    """
    counts = PathCounts(graph, length)
    check_enumerable(counts.total, "paths")
    return map(counts.path, range(counts.total))


def sample_path(graph: nx.DiGraph, length: int, *, seed: int = 0) -> list[Support]:
    """One of the paths that ``count_paths`` counts, each as likely as any other.

    Args:
        graph: as from ``dependency_graph``.
        length: ``P``, the patches in a path.
        seed: the same seed gives the same result.

    Returns:
        The path, as a list of supports.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> D = lg.dictionaries.signature(torch.tensor([1.0, 3, 2, -1]).double(), 3)
        >>> graph = lg.graphs.dependency_graph(D, 1)
        >>> len(lg.graphs.sample_path(graph, 8))
        8
    """
    return PathCounts(graph, length).sample(seed)


def path_support(dictionary: Tensor, path: Sequence[Support]) -> Tensor:
    """A path as a boolean support ``(P, m)``.

    Args:
        dictionary: ``D``, ``(n, m)``.
        path: each patch's support, as a tuple of atoms.

    Returns:
        ``True`` where a patch uses an atom.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> D = lg.dictionaries.signature(torch.tensor([1.0, 3, 2, -1]).double(), 3)
        >>> path = [(0,), (1,), (2,), (3,)]
        >>> lg.graphs.path_support(D, path)[1].tolist()
        [False, True, False, False]
    """
    count = as_dictionary(dictionary).shape[1]
    support = np.zeros((len(path), count), bool)
    for row, node in zip(support, path, strict=True):
        if not all(0 <= atom < count for atom in node):
            raise ValueError(f"the path has support {node}, but the dictionary only {count} atoms")
        row[list(node)] = True
    return torch.from_numpy(support).to(dictionary.device)


def is_realizable(dictionary: Tensor, path: Sequence[Support]) -> bool:
    """Whether a signal other than zero follows ``path``: ``dim ker A_S > 0``.

    Args:
        dictionary: ``D``, ``(n, m)``.
        path: each patch's support, as a tuple of atoms.

    Returns:
        ``True`` if there is such a signal.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> D = lg.dictionaries.signature(torch.tensor([1.0, 3, 2, -1]).double(), 3)
        >>> path = [(0,), (1,), (2,), (3,)]
        >>> lg.graphs.is_realizable(D, path), lg.graphs.is_realizable(D, path[::-1])
        (True, False)
    """
    return bool(kernel_dimension(dictionary, path_support(dictionary, path)))


def path_signal(dictionary: Tensor, path: Sequence[Support], *, seed: int = 0) -> Tensor:
    """A random signal ``(N,)`` in ``ker A_S``, with a mean square of 1.

    Args:
        dictionary: ``D``, ``(n, m)``.
        path: each patch's support, as a tuple of atoms.
        seed: the same seed gives the same result.

    Returns:
        The signal, which has a sample for each patch.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> D = lg.dictionaries.signature(torch.tensor([1.0, 3, 2, -1]).double(), 3)
        >>> path = [(0,), (1,), (2,), (3,)]
        >>> lg.graphs.path_signal(D, path).shape
        torch.Size([4])
    """
    dictionary = as_dictionary(dictionary)
    if not is_realizable(dictionary, path):
        raise ValueError("the path is not realizable: only the zero signal follows it")
    noise = torch.from_numpy(np.random.default_rng(seed).normal(size=len(path))).to(dictionary)
    signal = oracle(noise, dictionary, path_support(dictionary, path))
    return signal / signal.square().mean().sqrt()
