"""Signals that wander along a dependency graph."""

from collections.abc import Sequence

import networkx as nx
import numpy as np
import torch
from torch import Tensor

from ..graphs.dependency import realize
from ..graphs.paths import PathCounts, path_support
from .model import SignalModel

# A ring of ten atoms, on which a walk may step back at one place, changing sign.
RING_WITH_STEP_BACK = (*((atom, (atom + 1) % 10) for atom in range(10)), (0, 9, -1))
TRIES = 1000


class GraphWalk(SignalModel):
    """One atom a patch, along a uniformly drawn realizable path; the first code is ``N(0, 1)``.

    The dictionary is a random realization of the graph. For supports of several atoms, use
    ``lg.graphs`` itself.

    Args:
        edges: pairs of atoms ``(i, j)``, or triples ``(i, j, transfer)``.
        patch_size: ``n``.
        length: ``N``.
        seed: of the dictionary.

    Examples:
        >>> import lgtorch as lg
        >>> lg.signals.GraphWalk(length=20).sample(3).signal.shape
        torch.Size([3, 20])
    """

    def __init__(
        self,
        edges: Sequence[Sequence[float]] = RING_WITH_STEP_BACK,
        *,
        patch_size: int = 6,
        length: int = 70,
        seed: int = 0,
    ) -> None:
        self.graph = nx.DiGraph()
        for edge in edges:
            if len(edge) not in (2, 3) or min(edge[:2]) < 0 or edge[2:] in ((0,), [0]):
                raise ValueError(
                    f"an edge is two atoms, and perhaps a transfer that is not 0: {edge}"
                )
            transfer = float(edge[2]) if len(edge) == 3 else 1.0
            self.graph.add_edge((int(edge[0]),), (int(edge[1]),), transfer=transfer)
        self.dictionary, self.length = realize(self.graph, patch_size, seed=seed), length
        self._paths = PathCounts(self.graph, length)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        codes = torch.stack([self._walk(rng) for _ in range(count)])
        return codes @ self.dictionary[0], codes

    def _walk(self, rng: np.random.Generator) -> Tensor:
        for _ in range(TRIES):
            path = self._paths.sample(int(rng.integers(1 << 62)))
            edges = zip(path, path[1:] + path[:1], strict=True)
            gains = np.cumprod([self.graph.edges[edge]["transfer"] for edge in edges])
            if abs(gains[-1] - 1) < 1e-10:  # the code must come back to itself
                values = torch.from_numpy(rng.normal() * np.roll(gains, 1))
                return path_support(self.dictionary, path) * values[:, None]
        raise ValueError(
            f"none of {TRIES} closed paths was realizable; change the transfers or length"
        )
