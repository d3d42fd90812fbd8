"""The loop as a module."""

import pytest
import torch
from torch import nn

import lgtorch as lg
from lgtorch.inverse import conjugate_gradients
from lgtorch.layers import Restoration
from lgtorch.layers.schedule import Schedule

from ..helpers import close, normal, shaken, unit


class GaussianPrior(nn.Module):
    """The best denoiser of samples that have deviation 1."""

    def forward(self, x, level):
        return x / (1 + level**2)


def small():
    return Restoration(shaken(lg.UnrolledADMM(unit(4, 4), 2, features=2)), iterations=2)


def halved(x):
    return (x[..., ::2] + x[..., 1::2]) / 2


def test_with_a_gaussian_prior_it_is_admm_and_finds_the_posterior_mean(monkeypatch):
    monkeypatch.setattr(conjugate_gradients, "TOLERANCE", 1e-8)
    matrix, y = normal(6, 9), normal(6)
    restoration = Restoration(GaussianPrior(), 150)
    restoration.schedule = Schedule(150)
    for name, value in {"progress": 1, "log_level": 1, "log_weight": 0, "dual_step": 1}.items():
        nn.init.constant_(restoration.schedule.get_parameter(name), value)
    with torch.no_grad():
        found = restoration(y, lambda x: matrix @ x, 1.0, torch.zeros(9).double())
    close(found, torch.linalg.solve(matrix.T @ matrix + torch.eye(9), matrix.T @ y), 0.01)


def test_its_gradients_are_those_of_finite_differences():
    restoration, start = small(), torch.zeros(12).double()

    def run(y, sigma, gains, log_weight):
        arguments = y, lambda x: gains * halved(x), sigma, start
        return torch.func.functional_call(
            restoration, {"schedule.log_weight": log_weight}, arguments
        )

    inputs = normal(6), torch.tensor(0.2).double(), torch.ones(()).double(), normal(2)
    assert torch.autograd.gradcheck(run, [one.requires_grad_() for one in inputs], fast_mode=True)


def test_every_parameter_of_the_schedule_and_the_prior_learns():
    restoration = small()
    restoration(normal(2, 10), halved, 0.2, torch.zeros(2, 20).double()).square().sum().backward()
    assert all(one.grad.any() for one in restoration.schedule.parameters())
    assert restoration.net.atoms.grad.any()


def test_items_keep_their_own_units_and_offsets():
    restoration, y, start = small(), normal(10), torch.zeros(2, 20).double()
    both = restoration(torch.stack([y, 5 + 30 * y]), halved, torch.tensor([0.2, 6]), start)
    close(both[1], 5 + 30 * both[0], 1e-4)
    close(both[0], restoration(y, halved, 0.2, start[0]), 1e-4)


def test_it_stays_on_its_device_and_reads_no_value():
    y = torch.empty(2, 10, device="meta")
    result = small().to("meta")(y, halved, 0.2, y.new_zeros(2, 20))
    assert (result.device, result.shape) == (y.device, (2, 20))


def test_it_saves_and_loads_with_its_prior(tmp_path):
    restoration, arguments = shaken(small()), (normal(10), halved, 0.2, torch.zeros(20).double())
    restoration.net.usage = lg.layers.Usage("a test")
    lg.save(restoration, path := tmp_path / "mine.safetensors")
    assert lg.load(path).net.usage.purpose == "a test"
    close(lg.restore(*arguments, model=path), restoration(*arguments))
    with pytest.raises(ValueError, match="a module or a step of your own"):
        lg.save(Restoration(GaussianPrior()), path)
    with pytest.raises(ValueError, match="is a Restoration"):
        lg.denoise(normal(50), model=path)


def test_it_starts_from_the_shipped_schedule_at_any_length():
    shipped, net = lg.load("schedule").log_weight, lg.load("pwc-small")
    close(Restoration(net).schedule.log_weight, shipped, 1e-6)
    close(Restoration(net, 15).schedule.log_weight[::2], shipped, 1e-5)
    close(Restoration(net, 1).schedule.log_weight, shipped[-1:], 1e-6)
