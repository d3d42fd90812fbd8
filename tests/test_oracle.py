import tracemalloc

import numpy as np
import pytest
import torch

import lgtorch as lg
from lgtorch import signals

from . import dense
from .helpers import close, normal, random_support

MODELS = [
    signals.PiecewiseConstant(length=60, patch_size=8),
    signals.Signature(length=40),
    signals.MultiSignature(),
    signals.Convolutional(length=40),
    signals.GraphWalk(length=30),
]


def by_svd(y, dictionary, support):
    basis = dense.kernel(dense.a_matrix(dictionary.numpy(), support.numpy(), len(y)))
    return basis @ (basis.T @ y.numpy())


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_equals_the_svd_on_each_model(device, model, boundary):
    support = model.sample(3).support
    if boundary == "open":
        support = support[:, : 1 - len(model.dictionary)]
    y = normal(3, model.length)
    got = lg.oracle(
        y.to(device), model.dictionary.to(device), support.to(device), boundary=boundary
    )
    assert got.device.type == device.type
    for row in range(3):
        close(got[row], by_svd(y[row], model.dictionary, support[row]))


@pytest.mark.parametrize("seed", range(30))
def test_equals_the_svd_on_random_supports(seed):
    rng = np.random.default_rng(seed)
    size, length = int(rng.integers(1, 7)), int(rng.integers(1, 25))
    dictionary = normal(size, size + 2, seed=seed)
    dictionary[:, 0] = dictionary[:, 1] * (seed % 2)  # a duplicate, or a zero atom
    sparsities = torch.from_numpy(rng.integers(size - 1, size + 3, (length, 1)))
    support, y = random_support(length, size + 2, sparsities, seed), normal(length, seed=seed)
    close(lg.oracle(y, dictionary, support) + y, by_svd(y, dictionary, support) + y.numpy())


def test_a_long_signal_gets_its_segments_means_in_little_memory():
    model = signals.PiecewiseConstant(length=10_000)
    (clean,), _, (support,) = model.sample(1)
    y = clean + normal(len(clean))
    tracemalloc.start()
    got = lg.oracle(y, model.dictionary, support)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    _, segment = clean.unique(return_inverse=True)
    close(got, (segment.bincount(y) / segment.bincount())[segment])
    assert peak < 2**30 / 20  # at a tenth of 100,000 samples


def test_gradient(device):
    model = signals.PiecewiseConstant(length=12, patch_size=3)
    dictionary, support = model.dictionary.to(device), model.sample(1).support.to(device)
    y = normal(1, 12).to(device).requires_grad_()
    assert torch.autograd.gradcheck(lambda y: lg.oracle(y, dictionary, support), y)


def test_bad_support():
    with pytest.raises(ValueError, match=r"support must be \(..., 9, 4\)"):
        lg.oracle(normal(9), normal(3, 4), random_support(8, 4, 1))
    with pytest.raises(TypeError, match="boolean"):
        lg.oracle(normal(9), normal(3, 4), normal(9, 4))
