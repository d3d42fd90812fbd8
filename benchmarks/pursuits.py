"""The pursuits with their default settings, beside the oracle and the Bayes limit."""

import argparse
from functools import partial

import numpy as np
import torch
from torch import Tensor

import lgtorch as lg
from lgtorch.signals import PiecewiseConstant, Signature

from .report import heading, row

SIGNALS = 400


def with_noise(clean: Tensor, sigma: float, seed: int) -> Tensor:
    noise = np.random.default_rng([seed, 1]).normal(0, sigma, clean.shape)
    return (clean + torch.from_numpy(noise)).float()


def error(estimate: Tensor, clean: Tensor) -> float:
    return (estimate - clean).square().mean().item()


def near_the_oracle(seed: int) -> None:
    heading(
        "Error over the oracle's, given each patch's true sparsity",
        ["signals", "σ", "ADMM", "LPA", "converged"],
    )
    cases = [
        ("PWC, levels of deviation 5", PiecewiseConstant(deviation=5), s) for s in (0.1, 0.3, 0.5)
    ]
    for sparsity in range(1, 5):
        model = Signature(sparsity=sparsity, weights="uniform")
        cases.append((f"signature, weights ±U(1, 2), s = {sparsity}", model, 0.1))
    for label, model, sigma in cases:
        clean, _, support = model.sample(SIGNALS, seed=seed)
        problem = with_noise(clean, sigma, seed), model.dictionary
        best = error(lg.oracle(*problem, support), clean)
        admm, lpa = (pursuit(*problem, support.sum(-1)) for pursuit in (lg.admm, lg.lpa))
        ratios = (f"{error(result.signal, clean) / best:.3f}" for result in (admm, lpa))
        row(label, sigma, *ratios, f"{admm.converged.float().mean():.0%}")


def under_strong_noise(seed: int) -> None:
    columns = ["signals", "Bayes", "LPA", "ADMM", "graph search", "share of ADMM's excess left"]
    heading("MSE/σ² on the benchmark signals at σ = 0.5, given one sparsity", columns)
    for label, model, sparsity in (
        ("PWC, s = 2", PiecewiseConstant(), 2),
        ("signature, s = 4", Signature(), 4),
    ):
        clean = model.sample(SIGNALS, seed=seed).signal
        problem = with_noise(clean, 0.5, seed), model.dictionary, sparsity
        results = lg.lpa(*problem), lg.admm(*problem), lg.graph_search(*problem, 0.5)
        estimates = model.bayes(problem[0], 0.5), *(result.signal for result in results)
        bayes, _, admm, search = errors = [error(estimate, clean) / 0.25 for estimate in estimates]
        row(
            label, *(f"{value:.4f}" for value in errors), f"{(search - bayes) / (admm - bayes):.2f}"
        )


def recovery(seed: int) -> None:
    heading("Noiseless signature signals recovered exactly", ["", "s = 4", "s = 5", "s = 6"])
    methods = {
        "LPA": lg.lpa,
        "Q-OMP, β = 1": lg.qomp,
        "Q-OMP, β = 1, the paper's budget": partial(lg.qomp, literal=True),
    }
    for label, pursuit in methods.items():
        rates = []
        for sparsity in (4, 5, 6):
            model = Signature(sparsity=sparsity, weights="uniform")
            clean, codes, _ = model.sample(SIGNALS, seed=seed)
            errors = pursuit(clean, model.dictionary, sparsity).codes - codes
            rates.append((errors.abs().amax((1, 2)) < 1e-6).float().mean())
        row(label, *(f"{rate:.0%}" for rate in rates))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2026)
    seed = parser.parse_args().seed
    near_the_oracle(seed)
    under_strong_noise(seed)
    recovery(seed)


if __name__ == "__main__":
    main()
