"""A shipped model's weights may improve, but not get worse. Each limit is 5% above its error."""

import pytest
import torch

import lgtorch as lg

from .helpers import ecg, mse, normal, wave

CLEAN = {
    "ecg": ecg,
    "general": lambda: wave(7200) + ecg(),
    "pwc": lambda: lg.signals.PiecewiseConstant().sample(40, seed=1).signal.numpy(),
    "pwc-small": lambda: lg.signals.PiecewiseConstant().sample(40, seed=1).signal.numpy(),
    "signature": lambda: lg.signals.Signature().sample(60, seed=1).signal.numpy(),
}
LIMITS = {
    "ecg": 0.0605,
    "general": 0.0802,
    "pwc": 0.0471,
    "pwc-small": 0.0493,
    "signature": 0.0364,
}  # MSE/σ²


@pytest.mark.parametrize("name", LIMITS)
def test_the_error_on_its_own_kind_of_signal(name):
    clean = CLEAN[name]()
    y = torch.tensor(clean) + 0.1 * normal(*clean.shape)
    with torch.no_grad():
        error = mse(lg.load(name)(y, 0.1).numpy(), clean) / 0.1**2
    assert error < LIMITS[name]
