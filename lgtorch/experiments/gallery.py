"""The paper's dictionaries with their dependency graphs, and signals that walk along one."""

import networkx as nx
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..dictionaries import heaviside, incoherent_base, signature
from ..graphs import dependency_graph
from ..signals import Convolutional, GraphWalk, MultiSignature
from .run import Run


def dictionaries(run: Run) -> None:
    base = incoherent_base(6, 10, steps=200, seed=run.seed)
    cases = {
        "heaviside": (heaviside(4), 1),
        "signature": (signature(base, 6), 1),
        "multi_signature": (MultiSignature(seed=run.seed).dictionary, 2),
        "convolutional": (Convolutional(1, patch_size=5, seed=run.seed).dictionary, 1),
        "graph": (GraphWalk(seed=run.seed).dictionary, 1),
    }
    for name, (dictionary, sparsity) in cases.items():
        # With two atoms, only the edges that carry every code on are worth a picture.
        graph = dependency_graph(dictionary, sparsity, transfer_only=sparsity > 1)
        graph.remove_nodes_from(
            [node for node in list(graph) if set(graph[node]) <= {node} == {()}]
        )
        figure = Figure(figsize=(10, 4.5), layout="constrained")
        left, right = figure.subplots(1, 2)
        peak = dictionary.abs().max().item()
        left.imshow(dictionary.numpy(), cmap="RdBu_r", vmin=-peak, vmax=peak)
        left.set(title=f"{name.replace('_', '-')} dictionary", xlabel="atom", ylabel="sample")
        left.set(xticks=range(dictionary.shape[1]), yticks=range(len(dictionary)))
        _draw_graph(graph, right)
        right.set_title(f"its dependency graph for s = {sparsity}")
        rows = []
        for atom, values in enumerate(dictionary.T.tolist()):
            edges = [f"{_label(a)} -> {_label(b)}" for a, b in graph.edges if a[:1] == (atom,)]
            samples = {f"sample {index}": value for index, value in enumerate(values)}
            rows.append({"atom": atom, **samples, "edges": "; ".join(edges)})
        run.save(f"dictionary_{name}", figure, rows)


def walks(run: Run) -> None:
    signals, _, support = GraphWalk(seed=run.seed).sample(3, seed=run.seed)
    atoms = support.int().argmax(-1)
    figure = Figure(figsize=(11, 6), layout="constrained")
    grid, rows = figure.subplots(len(signals), 2, sharex=True), []
    for walk, (left, right) in enumerate(grid):
        left.plot(signals[walk])
        right.plot(atoms[walk], ".-", color="tab:orange", linewidth=0.5)
        for sample, (value, atom) in enumerate(
            zip(signals[walk].tolist(), atoms[walk].tolist(), strict=True)
        ):
            rows.append({"walk": walk, "sample": sample, "value": value, "atom": atom})
    grid[0, 0].set_title("signals of the graph dictionary")
    grid[0, 1].set_title("the atom of each patch")
    figure.supxlabel("sample")
    run.save("graph_signals", figure, rows)


def _label(support: tuple[int, ...]) -> str:
    return " ".join(map(str, support)) or "none"


def _draw_graph(graph: nx.DiGraph, axes: Axes) -> None:
    places = nx.circular_layout(sorted(graph))
    labels = {node: _label(node) for node in graph}
    nx.draw_networkx_nodes(graph, places, ax=axes, node_color="0.88", node_size=750)
    nx.draw_networkx_edges(graph, places, ax=axes, node_size=750, connectionstyle="arc3,rad=0.12")
    nx.draw_networkx_labels(graph, places, labels, ax=axes, font_size=9)
    axes.set_axis_off()
