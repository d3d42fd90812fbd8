"""A σ for each sample, in the network."""

import numpy as np
import pytest
import torch

import lgtorch as lg
from lgtorch.layers import weighting

from ..helpers import ARCHITECTURES, close, decibels, mse, normal, shaken, wave

CLEAN = torch.from_numpy(wave(1500))


def small(name):
    if name == "proximal":
        step = lg.layers.ProximalStep(torch.nn.Softshrink(1.0))
        return lg.UnrolledADMM(lg.dictionaries.dct(6), 3, step=step)
    return shaken(lg.UnrolledADMM(lg.dictionaries.dct(6, 8), 4, **ARCHITECTURES[name]))


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("name", ["default", "everything", "residual", "soft", "proximal"])
def test_an_even_sigma_gives_the_result_of_one_number_and_infinity_that_of_a_mask(name, boundary):
    net, y, mask = small(name), 3 * normal(2, 90), normal(2, 90, seed=1) < 0.5
    even = torch.full_like(y, 0.7)
    close(net(y, even, boundary=boundary), net(y, 0.7, boundary=boundary))
    gappy = even.masked_fill(~mask, torch.inf)
    close(net(y, gappy, boundary=boundary), net(y, 0.7, mask=mask, boundary=boundary))


@pytest.mark.parametrize("name", [*ARCHITECTURES, "proximal"])
def test_far_from_a_change_of_level_each_side_gets_its_own_result(name):
    net, y = small(name), 3 * normal(800)
    sigma, far = torch.where(torch.arange(800) < 400, 0.2, 3.0).double(), net.reach + 48
    both = net(y, sigma, boundary="open")
    close(both[: 400 - far], net(y, sigma[0], boundary="open")[: 400 - far], 1e-6)
    close(both[400 + far :], net(y, sigma[-1], boundary="open")[400 + far :], 1e-6)


def test_the_gradients_of_the_samples_and_of_their_sigmas():
    net, y, sigma = small("residual"), normal(30), (0.4 * normal(30, seed=1)).exp()
    assert torch.autograd.gradcheck(net, (y.requires_grad_(), sigma.requires_grad_()))


def test_the_precision_is_a_mean_of_the_weights():
    sigma = (0.3 * normal(1, 80)).exp()
    found = weighting.weighting(sigma, sigma > 0, "periodic")
    taps = np.sin(np.pi * (np.arange(25) + 0.5) / 25) ** 2
    wanted = np.convolve(np.pad(sigma[0] ** -2, 12, "wrap"), taps / taps.sum(), "valid")
    close(found.precision[0] / found.typical[0] ** 2, wanted)


@torch.no_grad()
def test_exact_samples_stay_and_bad_ones_cost_no_more_than_gaps():
    net, chance = lg.load("general"), normal(1500, seed=1)
    sigma = torch.full_like(CLEAN, 0.2).masked_fill(chance > 1.3, 30).masked_fill(chance < -2, 0)
    y = CLEAN + sigma * normal(1500)
    result = net(y, sigma)
    assert torch.equal(result[sigma == 0], y[sigma == 0])
    assert decibels(mse(result, CLEAN), mse(net(y, 0.2, mask=sigma < 1), CLEAN)) < 1


@pytest.mark.parametrize(
    ("sigma", "message"),
    [(-torch.ones(2, 50), "negative"), (torch.ones(3, 50), "shape"), (torch.ones(50), "shape")],
)
def test_clear_errors(sigma, message):
    with pytest.raises(ValueError, match=message):
        lg.load("pwc-small")(torch.zeros(2, 50), sigma)
