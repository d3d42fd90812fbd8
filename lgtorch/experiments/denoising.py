"""Error and stability under noise.

The paper does not say how large its signals are. So each experiment runs twice: where its claims
hold, and on the harder signals of our benchmarks, for which there are shipped models.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from ..denoising.denoise import denoise
from ..pursuits.admm import admm
from ..pursuits.lpa import lpa
from ..pursuits.oracle import oracle
from ..pursuits.qomp import qomp
from ..pursuits.search import graph_search
from ..signals import PiecewiseConstant, Sample, Signature
from .run import Row, Run, curves

COLOURS = {
    "LPA": "tab:red",
    "Q-OMP": "tab:orange",
    "Q-OMP (literal)": "tab:brown",
    "ADMM": "tab:blue",
    "graph search": "tab:purple",
    "learned": "tab:green",
    "Bayes": "0.55",
    "oracle": "black",
}
MEASURES = {"error": ("mse", "mean squared error"), "stability": ("code_error", "‖Γ − estimate‖₂")}


@dataclass(frozen=True)
class Setting:
    """Signals, and what the pursuits are told: one ``sparsity``, or else each patch's true one."""

    title: str
    model: PiecewiseConstant | Signature
    sparsity: int | None = None
    learned: str | None = None

    def estimates(
        self, y: Tensor, sigma: float, truth: Sample
    ) -> Iterator[tuple[str, Tensor, Tensor | None]]:
        """Each method's name, signals and codes."""
        model, dictionary = self.model, self.model.dictionary
        sparsity = self.sparsity or truth.support.sum(-1)

        def projected(support: Tensor) -> tuple[Tensor, Tensor]:
            signal = oracle(y, dictionary, support)
            return signal, lpa(signal, dictionary, support=support).codes

        results = {"LPA": lpa(y, dictionary, sparsity)}
        if isinstance(model, Signature):
            results["Q-OMP"] = qomp(y, dictionary, sparsity)
            literal = qomp(y, dictionary, sparsity, literal=True)
            yield "Q-OMP (literal)", literal.signal, literal.codes
        results["ADMM"] = admm(y, dictionary, sparsity)
        for name, result in results.items():
            yield name, result.signal, result.codes
            yield f"{name}, projected", *projected(result.support)
        if self.learned:
            searched = graph_search(y, dictionary, sparsity, sigma)
            yield "graph search", searched.signal, searched.codes
            yield "learned", denoise(y, sigma, self.learned, boundary="periodic"), None
        if isinstance(model, PiecewiseConstant) or model.weights == "normal":
            yield "Bayes", model.bayes(y, sigma), None
        yield "oracle", *projected(truth.support)


def signature(run: Run) -> None:
    settings = [
        *(
            Setting(f"s = {s}, weights ±U(1, 2)", Signature(sparsity=s, weights="uniform"), s)
            for s in range(1, 5)
        ),
        *(
            Setting(f"s = {s}, weights N(0, 1)", Signature(sparsity=s), s, "signature")
            for s in range(1, 5)
        ),
    ]
    _sweep(
        run, "signature", settings, [0.05, 0.1, 0.3, 0.5] if run.quick else np.arange(1, 11) / 20
    )


def piecewise_constant(run: Run) -> None:
    settings = [
        Setting("levels N(0, 5²), true sparsity", PiecewiseConstant(deviation=5)),
        Setting("levels N(0, 1), s = 2", PiecewiseConstant(), 2, "pwc"),
    ]
    _sweep(run, "pwc", settings, [0.1, 0.3, 0.5, 0.9] if run.quick else np.arange(1, 10) / 10)


def example(run: Run) -> None:
    setting, sigma = Setting("", PiecewiseConstant(deviation=5)), 1.1
    truth, y = _draw(setting, 1, sigma, run.seed)
    signals = {"noisy": y} | {name: x for name, x, _ in setting.estimates(y, sigma, truth)}
    del signals["Bayes"]
    figure = Figure(figsize=(12, 7), layout="constrained")
    panels = figure.subplots(3, 2, sharex=True, sharey=True).flat
    for axes, (name, signal) in zip(panels, signals.items(), strict=True):
        axes.plot(truth.signal[0], color="0.75", linewidth=2.5)
        axes.plot(signal[0], color="tab:blue", linewidth=1)
        axes.set_title(f"{name}: MSE {(signal - truth.signal).square().mean():.3f}", loc="left")
    figure.suptitle(f"A piecewise-constant signal (grey) under noise of σ = {sigma}")
    table = torch.cat([truth.signal, *signals.values()]).T.tolist()
    rows = [dict(zip(["clean", *signals], values, strict=True)) for values in table]
    run.save("pwc_example", figure, rows)


def _draw(setting: Setting, count: int, sigma: float, seed: int) -> tuple[Sample, Tensor]:
    truth = setting.model.sample(count, seed=seed)
    noise = np.random.default_rng([seed, 1]).normal(size=truth.signal.shape)
    return truth, truth.signal + sigma * torch.from_numpy(noise)


def _sweep(
    run: Run, name: str, settings: list[Setting], sigmas: Sequence[float] | np.ndarray
) -> None:
    count, rows = 3 if run.quick else 10, []
    for setting, sigma in run.each(name, [(one, float(s)) for one in settings for s in sigmas]):
        truth, y = _draw(setting, count, sigma, run.seed)
        for method, signal, codes in setting.estimates(y, sigma, truth):
            distance = (
                None if codes is None else (codes - truth.codes).norm(dim=(1, 2)).mean().item()
            )
            mse = (signal - truth.signal).square().mean().item()
            case = {"signals": setting.title, "sigma": sigma, "method": method}
            rows.append(case | {"mse": mse, "code_error": distance})
    for measure, (column, label) in MEASURES.items():
        keys = "signals", "sigma", "method", column
        table = [{key: row[key] for key in keys} for row in rows if row[column] is not None]
        figure = _plot(table, [setting.title for setting in settings], column, label)
        figure.suptitle(f"{name} signals, {count} a point")
        run.save(f"{name}_{measure}", figure, table)


def _plot(rows: list[Row], titles: list[str], column: str, label: str) -> Figure:
    across = min(len(titles), 4)
    down = len(titles) // across
    figure = Figure(figsize=(7 + 2 * across, 1.5 + 3.2 * down), layout="constrained")
    grid = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False)
    for axes, title in zip(grid.flat, titles, strict=True):
        for method, curve in curves(rows, "sigma", column, signals=title).items():
            pursuit, _, projected = method.partition(", ")
            style = "x:" if projected else "--" if method == "oracle" else ".-"
            axes.semilogy(*curve, style, color=COLOURS[pursuit], label=method)
        axes.set(title=title, xlabel="σ", ylabel=label)
        axes.label_outer()
    figure.legend(
        *grid[-1, -1].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    return figure
