"""The blur and the data step, against SciPy and dense matrices."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy import ndimage, signal

from lgtorch.inverse import conjugate_gradients
from lgtorch.inverse.blur import Blur
from lgtorch.inverse.least_squares import LeastSquares
from lgtorch.inverse.linear import as_operator

from ..helpers import close, normal

KERNELS = [(5,), (4,), (13,), (3, 4), (2, 3, 3)]


@pytest.fixture(autouse=True)
def _to_the_end(monkeypatch):
    monkeypatch.setattr(conjugate_gradients, "STEPS", 100)
    monkeypatch.setattr(conjugate_gradients, "TOLERANCE", 1e-10)


def kernel(shape):
    return normal(*shape).abs() / normal(*shape).abs().sum()


def dense(function, like):
    columns = torch.eye(like.numel(), dtype=like.dtype).reshape(-1, *like.shape)
    return torch.stack([function(one).flatten() for one in columns], 1)


def minimiser(matrix, y, sigma, anchor, penalty):
    weighted = matrix.mH / sigma.flatten() ** 2
    gram, side = weighted @ matrix, weighted @ y.flatten()
    gram, side = (gram, side) if anchor.is_complex() else (gram.real, side.real)
    system = gram + penalty * torch.eye(len(gram))
    return torch.linalg.solve(system, side + penalty * anchor.flatten()).reshape(anchor.shape)


@pytest.mark.parametrize("shape", KERNELS)
@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_a_blur_is_a_convolution_and_has_its_transpose_as_adjoint(shape, boundary):
    psf, y = kernel(shape), normal(*(7, 4, 5)[: len(shape)])
    blur = Blur(psf, y.shape, boundary)
    x = normal(*blur.extended(y).shape, seed=1)
    if boundary == "open":
        close(blur(x), signal.convolve(x, psf, "valid"))
        close(blur(x), ndimage.convolve(x, psf)[blur.measured])
    else:
        close(blur(x), ndimage.convolve(x, psf, mode="wrap"))
    close(dense(blur.adjoint, y), dense(blur, x).T)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_the_data_step_of_a_blur_with_weights_and_a_gap(boundary):
    y, sigma = normal(2, 6, 7), 0.3 + normal(2, 6, 7, seed=1).abs()
    sigma[0, 2, 3] = torch.inf
    blur = Blur(kernel((3, 4)), (6, 7), boundary)
    anchor = normal(*blur.extended(y).shape, seed=2)
    data = LeastSquares(blur, y, sigma, anchor, 1)
    found = data.solve(anchor, torch.tensor(0.5))
    close(found, minimiser(dense(blur, anchor), y, sigma, anchor, 0.5), 1e-7)


@pytest.mark.parametrize("unknown", [torch.float64, torch.complex128])
@pytest.mark.parametrize("has_adjoint", [False, True])
def test_the_data_step_of_a_complex_matrix(unknown, has_adjoint):
    matrix, y = torch.complex(*normal(2, 5, 9)), torch.complex(*normal(2, 5))
    sigma, anchor = 0.3 + normal(5).abs(), normal(9).to(unknown)

    def operator(x):
        return matrix @ x.to(matrix.dtype)

    if has_adjoint:
        operator = SimpleNamespace(A=operator, A_adjoint=lambda y: matrix.mH @ y)
    with torch.no_grad():
        data = LeastSquares(as_operator(operator, y, anchor)[0], y, sigma, anchor, 0)
        found = data.solve(anchor, torch.tensor(2.0))
    np.testing.assert_allclose(found, minimiser(matrix, y, sigma, anchor, 2.0), atol=1e-7)
