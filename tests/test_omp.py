import numpy as np
import pytest
import torch
from sklearn.linear_model import orthogonal_mp

import lgtorch as lg

from . import dense
from .helpers import close, normal, unit


@pytest.fixture(autouse=True, params=["never", "always"])
def _both_paths(request, monkeypatch):
    monkeypatch.setenv("LGTORCH_KERNELS", request.param)


@pytest.mark.parametrize(("size", "atoms", "sparsity"), [(8, 12, 3), (20, 50, 8), (6, 6, 6)])
def test_equals_scikit_learn(device, size, atoms, sparsity):
    patches, dictionary = normal(40, size), unit(size, atoms)
    wanted = orthogonal_mp(dictionary.numpy(), patches.T.numpy(), n_nonzero_coefs=sparsity).T
    codes = lg.omp(patches.view(4, 10, size).to(device), dictionary.to(device), sparsity)
    assert codes.device.type == device.type
    close(codes.view(40, atoms), wanted)


def test_one_sparsity_a_patch(device):
    patches, dictionary, each = normal(9, 8), normal(8, 12), torch.arange(9) % 4
    wanted = [
        dense.omp(dictionary.numpy(), p, s) for p, s in zip(patches.numpy(), each, strict=True)
    ]
    close(lg.omp(patches.to(device), dictionary.to(device), each), np.array(wanted))


def test_error_bound_stops_as_soon_as_it_is_met(device):
    patches, dictionary = normal(50, 10).to(device), unit(10, 16).to(device)
    codes = lg.omp(patches, dictionary, max_error=1.5)
    used = (codes != 0).sum(1)
    assert ((patches - codes @ dictionary.T).norm(dim=1) <= 1.5).all()
    sooner = lg.omp(patches, dictionary, (used - 1).clamp(min=0))
    assert ((patches - sooner @ dictionary.T).norm(dim=1)[used > 0] > 1.5).all()


def test_gradients(device):
    inputs = [part.to(device).requires_grad_() for part in (normal(3, 5), normal(5, 7))]
    assert torch.autograd.gradcheck(lambda p, d: lg.omp(p, d, 2), inputs)


def test_atoms_of_unequal_norm(device):
    patches, dictionary = normal(30, 8).to(device), unit(8, 12).to(device)
    norms = torch.logspace(-12, 12, 12, dtype=torch.float64, device=device)
    close(lg.omp(patches, dictionary * norms, 3) * norms, lg.omp(patches, dictionary, 3))


def test_duplicate_and_zero_atoms(device):
    patches, dictionary = normal(30, 8).to(device), unit(8, 4).to(device)
    crowded = torch.cat([0 * dictionary, dictionary, -dictionary], 1)
    codes = lg.omp(patches, crowded, 7)
    close(codes @ crowded.T, lg.omp(patches, dictionary, 4) @ dictionary.T)
    assert (codes != 0).sum(1).max() == 4


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_an_exact_fit_leaves_no_stray_atoms(device, dtype):
    model = lg.signals.Signature(sparsity=[1, 2])
    signal, _, support = model.sample(10)
    patches = lg.operators.extract(signal, 15).to(device, dtype)
    assert torch.equal(lg.omp(patches, model.dictionary.to(device), 6).cpu() != 0, support)
    assert not lg.omp(0 * patches, model.dictionary.to(device), 6).any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((normal(3, 5), unit(5, 9), 6), "at most 5"),
        ((normal(3, 5), unit(5, 9), -1), "whole number"),
        ((normal(3, 5), unit(5, 9), 1.5), "whole number"),
        ((normal(3, 5), unit(5, 9), torch.ones(4, dtype=int)), "one a patch"),
        ((normal(3, 5), unit(5, 9)), "give sparsity"),
        ((normal(3, 4), unit(5, 9), 2), r"must be \(..., 5\)"),
        ((normal(3, 5) / 0, unit(5, 9), 2), "NaN or infinity"),
        ((normal(3, 5).numpy(), unit(5, 9), 2), "torch.Tensor"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lg.omp(*arguments)


def test_error_bound_under_an_offset():
    patches, dictionary = (100 + 0.05 * normal(500, 20)).float(), lg.dictionaries.heaviside(20)
    codes = lg.omp(patches, dictionary, max_error=0.1)
    assert (patches - codes.double() @ dictionary.T).norm(dim=1).max() < 0.101
