"""A shipped model's weights may improve, but not get worse. Each limit is 5% above its error."""

import numpy as np
import pytest
import torch

import lgtorch as lg

from .helpers import mse, normal, wave


def ecg():
    """Twenty seconds at 360 Hz, in mV: P, Q, R, S and T waves at slightly uneven beats."""
    beats = np.cumsum(0.8 + 0.05 * normal(26).numpy())
    since = (np.arange(7200)[:, None] / 360 - beats)[..., None]
    places, widths = [-0.17, -0.025, 0, 0.025, 0.25], [0.025, 0.008, 0.009, 0.009, 0.05]
    return np.exp(-(((since - places) / widths) ** 2) / 2).sum(1) @ [0.12, -0.1, 1.2, -0.25, 0.3]


CLEAN = {
    "ecg": ecg,
    "general": lambda: wave(7200) + ecg(),
    "pwc": lambda: lg.signals.PiecewiseConstant().sample(40, seed=1).signal.numpy(),
    "pwc-small": lambda: lg.signals.PiecewiseConstant().sample(40, seed=1).signal.numpy(),
    "signature": lambda: lg.signals.Signature().sample(60, seed=1).signal.numpy(),
}
LIMITS = {
    "ecg": 0.0726,
    "general": 0.0802,
    "pwc": 0.0471,
    "pwc-small": 0.0493,
    "signature": 0.0364,
}  # MSE/σ²


@pytest.mark.parametrize("name", lg.models.shipped())
def test_the_error_on_its_own_kind_of_signal(name):
    clean = CLEAN[name]()
    y = torch.tensor(clean) + 0.1 * normal(*clean.shape)
    with torch.no_grad():
        error = mse(lg.load(name)(y, 0.1).numpy(), clean) / 0.1**2
    assert error < LIMITS[name]
