"""The paper's experiment: patches that must agree come far nearer the oracle than their average."""

import torch
from matplotlib.figure import Figure

import lgtorch as lg

torch.manual_seed(0)
model = lg.signals.PiecewiseConstant(deviation=5)
clean, _, support = model.sample(4)
sigmas = torch.linspace(0.1, 0.5, 5)
y = clean + sigmas[:, None, None] * torch.randn_like(clean)  # (levels, signals, samples)
D, sparsity = model.dictionary, support.sum(-1)
estimates = {
    "each patch alone, then averaged (lg.lpa)": lg.lpa(y, D, sparsity).signal,
    "patches agree (lg.admm)": lg.admm(y, D, sparsity, iterations=400).signal,
    "told where the jumps are (lg.oracle)": lg.oracle(y, D, support.expand(5, -1, -1, -1)),
}

figure = Figure(figsize=(7, 3.5), layout="constrained")
axes, totals = figure.subplots(), []
for (name, estimate), style in zip(estimates.items(), ["s-", "o-", "k:"], strict=True):
    errors = (estimate - clean).square().mean((1, 2))
    axes.plot(sigmas, errors, style, label=name)
    totals.append(errors.sum().item())
axes.set(xlabel="the noise's deviation, σ", ylabel="mean squared error")
axes.legend()
figure.savefig("paper.png", dpi=90)

before, after, oracle = totals
print(
    f"error over the oracle's: {before / oracle:.2f} averaged, {after / oracle:.2f} with agreement"
)
