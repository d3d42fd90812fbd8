"""How often a pursuit finds the exact codes of a noiseless signature signal."""

from functools import partial

from matplotlib.figure import Figure

from ..pursuits.lpa import lpa
from ..pursuits.qomp import qomp
from ..signals import Signature
from .run import Run, curves

SPARSITIES = range(1, 7)
METHODS = {
    "LPA": lpa,
    **{f"Q-OMP, beta {beta}": partial(qomp, beta=beta) for beta in (0.25, 0.5, 1, 2, 5)},
    "Q-OMP, beta 1, literal": partial(qomp, literal=True),
}


def recovery(run: Run) -> None:
    count, rows = 10 if run.quick else 1000, []
    cases = [(sparsity, method) for sparsity in SPARSITIES for method in METHODS]
    for sparsity, method in run.each("recovery", cases):
        model = Signature(sparsity=sparsity, weights="uniform")
        clean, codes, _ = model.sample(count, seed=[run.seed, sparsity])
        found = METHODS[method](clean, model.dictionary, sparsity).codes  # type: ignore[operator]
        rate = ((found - codes).abs().amax((1, 2)) < 1e-6).double().mean().item()
        rows.append({"method": method, "sparsity": sparsity, "signals": count, "recovered": rate})

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.add_subplot()
    for method, curve in curves(rows, "sparsity", "recovered").items():
        style = "ks-" if method == "LPA" else "x--" if "literal" in method else "o-"
        axes.plot(*curve, style, label=method.replace("beta", "β ="))
    axes.set(xlabel="sparsity s", ylabel="share recovered exactly")
    axes.set_title(f"Noiseless signature signals, weights ±U(1, 2), {count} a point")
    figure.legend(loc="outside right center", frameon=False)
    run.save("recovery", figure, rows)
