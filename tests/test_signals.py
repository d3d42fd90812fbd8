import itertools
import math

import numpy as np
import pytest
import torch
from scipy.stats import multivariate_normal

import lgtorch as lg
from lgtorch import signals

from .helpers import close, normal
from .test_oracle import MODELS


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_codes_give_every_patch_and_seeds_repeat(model):
    signal, codes, support = model.sample(5, seed=1)
    close(codes @ model.dictionary.T, lg.operators.extract(signal, len(model.dictionary)))
    assert torch.equal(support, codes != 0)
    assert 0 < lg.operators.l0_inf(codes).max() <= 4
    assert torch.equal(model.sample(5, seed=1).signal, signal)
    assert not torch.equal(model.sample(5, seed=2).signal, signal)


def segmentations(length, shortest, jump):
    """Every sequence of segment lengths at every rotation: its probability, and its indicators."""
    for count in range(1, length // shortest + 1):
        for sizes in itertools.product(range(shortest, length + 1), repeat=count):
            if sum(sizes) == length:
                prior = math.prod(jump * (1 - jump) ** (size - shortest) for size in sizes)
                for turn in range(length):
                    yield prior, np.roll(np.eye(count).repeat(sizes, 0), turn, 0)


def posterior_mean(y, sigma, gaussians):
    """For a mixture of ``x = basis · N(0, I)``."""
    weights, means = [], []
    for prior, basis in gaussians:
        covariance = basis @ basis.T + sigma**2 * np.eye(len(y))
        weights.append(prior * multivariate_normal(cov=covariance).pdf(y))
        means.append(y - sigma**2 * np.linalg.solve(covariance, y))
    return np.average(means, 0, weights)


@pytest.mark.parametrize("sigma", [0.2, 1.5])
def test_pwc_bayes_by_brute_force(device, sigma):
    model = signals.PiecewiseConstant(length=11, patch_size=3, jump_probability=0.3, deviation=2)
    y = model.sample(1).signal[0] + sigma * normal(11)
    gaussians = [(prior, 2 * basis) for prior, basis in segmentations(11, 3, 0.3)]
    close(model.bayes(y.to(device), sigma), posterior_mean(y.numpy(), sigma, gaussians))


def test_pwc_sampler_follows_the_prior():
    model = signals.PiecewiseConstant(length=11, patch_size=3, jump_probability=0.3)
    priors, counts = zip(
        *((p, basis.shape[1]) for p, basis in segmentations(11, 3, 0.3)), strict=True
    )
    drawn = np.bincount([len(signal.unique()) for signal in model.sample(4000).signal]) / 4000
    close(drawn, np.bincount(counts, priors) / sum(priors), 0.05)


def test_signature_bayes_by_brute_force(device):
    base = normal(6).numpy()
    model = signals.Signature(base.tolist(), length=12, patch_size=5, sparsity=[1, 3])
    shifts = np.stack([np.roll(np.tile(base, 2), turn) for turn in range(6)], 1)
    gaussians = [
        (1 / math.comb(6, size), shifts[:, chosen])
        for size in (1, 3)
        for chosen in itertools.combinations(range(6), size)
    ]
    y = model.sample(1).signal[0] + 0.7 * normal(12)
    close(model.bayes(y.to(device), 0.7), posterior_mean(y.numpy(), 0.7, gaussians))


@pytest.mark.parametrize(
    ("name", "model", "sigma", "ratio"),
    [
        ("pwc", signals.PiecewiseConstant(), 0.3, 1.08),
        ("pwc-small", signals.PiecewiseConstant(), 0.3, 1.15),
        ("signature", signals.Signature(), 0.3, 1.08),
    ],
)
def test_shipped_models_are_near_bayes(device, name, model, sigma, ratio):
    clean = model.sample(60, seed=5).signal
    y = clean + sigma * normal(*clean.shape)
    ours = lg.load(name).to(device)(y.float().to(device), sigma).cpu()
    assert (ours - clean).square().sum() < ratio * (model.bayes(y, sigma) - clean).square().sum()
