"""Complex signals."""

import numpy as np
import pytest
import torch

import lgtorch as lg

from ..helpers import close, decibels, normal
from ..mixtures import denoised

TIME = np.arange(3000)
NOISE = (normal(3000) + 1j * normal(3000, seed=1)).numpy()
DECAY = np.exp((0.3j - 1 / 900) * TIME) + 0.5 * np.exp((-1.1j - 1 / 500) * TIME)


def error(result, clean):
    return np.mean(abs(result - clean) ** 2)


def same(one, other, tolerance):
    close(np.stack([one.real, one.imag]), np.stack([other.real, other.imag]), tolerance)


@pytest.mark.parametrize("sigma", [None, 0.2, np.full(3000, 0.2)], ids=["found", "one", "each"])
def test_turning_the_phase_turns_the_result(sigma):
    y = DECAY + 0.2 * NOISE
    result = denoised(y, sigma=sigma)[0]
    assert error(result, DECAY) < error(y, DECAY) / 20
    for turn in np.exp([0.7j, 3j]):
        same(denoised(turn * y, sigma=sigma)[0], turn * result, 1e-4)


def test_positive_and_negative_frequencies_are_told_apart():
    rng = np.random.default_rng(0)
    clean = np.exp(1j * (TIME[:, None] * rng.uniform(0.2, 3, 60) + rng.uniform(0, 7, 60))).sum(1)
    y = clean + 2 * NOISE
    apart = lg.denoise(y.real, np.full(3000, 2.0)) + 1j * lg.denoise(y.imag, np.full(3000, 2.0))
    assert decibels(error(apart, clean), error(lg.denoise(y, 2.0), clean)) > 1.5


def test_tensors_and_batches_keep_their_type(device):
    y = np.stack([DECAY + 0.2 * NOISE, 5j * DECAY.conj() + 0.1 * NOISE]).astype(np.complex64)
    result = lg.denoise(torch.tensor(y, device=device), [0.2, 0.1])
    assert (result.dtype, result.device.type) == (torch.complex64, device.type)
    alone = lg.denoise(y[1], 0.1)
    assert alone.dtype == np.complex64
    same(result[1].cpu().numpy(), alone, 1e-3)


def test_gaps_spikes_and_the_derivative():
    y = np.where(TIME % 300 == 150, np.nan, DECAY + 0.05 * NOISE) + 9j * (TIME % 700 == 400)
    result, said = denoised(y, spikes=True)
    assert abs(result - DECAY).max() < 0.2
    assert "filled 10 " in said
    tone = np.exp(0.05j * TIME)
    assert error(lg.derivative(tone + 0.05 * NOISE), 0.05j * tone) < 0.003**2
