"""``lg.restore`` with operators of a user's own."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch

import lgtorch as lg

from ..helpers import close, mse, normal, scene, wave


def test_an_object_with_an_adjoint_gives_what_its_function_does():
    matrix, x = normal(50, 120).float() / 11, torch.tensor(wave(120)).float()
    y = matrix @ x + 0.01 * normal(50).float()
    physics = SimpleNamespace(A=lambda x: matrix @ x, A_adjoint=lambda y: matrix.T @ y)
    with torch.inference_mode():
        found = lg.restore(y, physics.A, 0.01, start=torch.zeros(120))
    close(lg.restore(y, physics, 0.01), found, 1e-2)
    assert mse(found, x) < mse(torch.linalg.pinv(matrix) @ y, x) / 100


def test_a_complex_unknown_from_half_of_its_samples():
    x, kept = np.exp(1j * np.arange(200) / 12), normal(200) > 0
    found = lg.restore(x * kept.numpy(), lambda x: x * kept, 0.01)
    assert found.dtype == np.complex128
    assert np.median(abs(found - x)) < 0.02


def test_gaps_are_filled_and_exact_pixels_stay():
    clean = 1000 + 50 * scene(24, 24)
    y = np.where(normal(24, 24) > 0, clean, np.nan)
    result, known = lg.restore(y, lambda x: x, 0), np.isfinite(y)
    assert mse(result, clean) < mse(np.nan_to_num(y, nan=1015), clean) / 5
    assert abs(result - clean)[known].max() < 0.02


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (torch.abs, "not linear"),
        (lambda x: x + 1, "not linear"),
        (lambda x: x.clamp(-100, 100), "not linear"),
        (lambda x: 0 * x, "measures nothing"),
        (lambda x: x.detach(), "autograd cannot follow"),
        (lambda x: x[::2], r"float32 \(15,\).*give a start"),
        (lambda x: torch.ones(30, 40) @ x, "failed on.*give a start"),
        (torch.eye(30), "for a matrix M"),
        (SimpleNamespace(A=lambda x: x.roll(1), A_adjoint=lambda x: x.roll(1)), "not the adjoint"),
    ],
)
def test_a_wrong_operator_is_named(operator, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lg.restore(100 * normal(30).float(), operator, 0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": -1}, "negative"),
        ({"sigma": [1, 2]}, "sigma has shape"),
        ({"model": "image"}, "the prior is for 2 axes"),
        ({"model": "gate"}, "only helps a denoiser"),
    ],
)
def test_a_wrong_sigma_or_model_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        lg.restore(normal(30), lambda x: x, **{"sigma": 0.1} | options)
