"""Dependency graphs: which support can follow which from one patch to the next.

A graph is a ``networkx.DiGraph``. Its nodes are supports, as sorted tuples of atom indices. An edge
``(s_i, s_j)`` may hold a ``transfer`` matrix ``C`` with ``S_B D_{s_i} = S_T D_{s_j} C``, so that
codes move on as ``α_j = C α_i``. A path is a list of nodes, one a patch, and closes on its first.

>>> from lgtorch.signals import Signature
>>> graph = dependency_graph(Signature().dictionary, 1)
>>> list(graph.successors((3,))), count_paths(graph, 100)
([(4,)], 20)
"""

from .dependency import dependency_graph, realize
from .paths import count_paths, is_realizable, list_paths, path_signal, path_support, sample_path

__all__ = [
    "count_paths",
    "dependency_graph",
    "is_realizable",
    "list_paths",
    "path_signal",
    "path_support",
    "realize",
    "sample_path",
]
