"""A user's own steps and data terms: their float types, and what inference leaves of them."""

import copy

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.utils import prune

import lgtorch as lg
from lgtorch.learning import optimizer_for

from ..helpers import close, normal, wave


def network(prox, dtype=torch.float32, **options):
    step = lg.layers.ProximalStep(prox, **options)
    return lg.UnrolledADMM(lg.dictionaries.dct(8).to(dtype), 2, step=step)


class Smoothing(nn.Module):
    """A data term."""

    def __init__(self):
        super().__init__()
        self.filter = nn.Conv1d(1, 1, 3, padding=1)

    def forward(self, state, average, rho):
        return (state.y + rho * self.filter(average[:, None])[:, 0]) / (1 + rho)


class Filter(nn.Module):
    def __init__(self):
        super().__init__()
        self.gain = nn.Parameter(torch.full((5,), 1 + 1j))

    def forward(self, codes):
        return torch.fft.irfft(self.gain * torch.fft.rfft(codes), 8)


@pytest.mark.parametrize(
    ("weights", "signal"), [(torch.float64, torch.float32), (torch.float32, torch.float64)]
)
def test_they_compute_and_learn_as_if_they_had_the_signals_type(weights, signal):
    net = network(nn.Sequential(nn.BatchNorm1d(8), nn.Conv1d(8, 8, 1)), channels_first=True)
    net.layers[0].data_term = Smoothing()
    twin, y = copy.deepcopy(net).to(signal), normal(2, 50).to(signal)
    results = [one(y, 0.3) for one in (net.to(weights), twin)]
    assert results[0].dtype == signal
    close(*results, 1e-5)
    sum(results).square().sum().backward()
    close(*(one.layers[0].data_term.filter.weight.grad for one in (net, twin)), 1e-4)
    close(*(one.layers[1].step.prox[0].running_var for one in (net, twin)), 1e-5)
    assert {one.dtype for one in net.parameters()} == {weights}


def test_complex_weights_stay_complex_and_learn():
    net = network(Filter(), torch.float64)
    gain = net.layers[0].step.prox.gain
    assert gain.dtype == torch.complex128
    optimizer, _ = optimizer_for(net.layers[0].step, 0.1, 1)
    for _ in range(60):
        optimizer.zero_grad()
        (gain - (2 - 1j)).abs().square().sum().backward()
        optimizer.step()
    assert (gain - (2 - 1j)).abs().max() < 0.6
    assert net(normal(30).float(), 0.3).dtype == torch.float32


def test_the_memory_format_does_not_change_a_training_step():
    plain = nn.Conv2d(2, 3, 3).double()
    turned = copy.deepcopy(plain).to(memory_format=torch.channels_last)
    for module in plain, turned:
        module(normal(1, 2, 9, 9)).square().sum().backward()
        optimizer, _ = optimizer_for(module, 0.1, 1)
        optimizer.step()
    close(turned.weight, plain.weight, 1e-5)


def streamed(y, sigma, model):
    return lg.Stream(sigma, model=model).push(y)


@pytest.mark.parametrize("denoise", [lg.denoise, streamed])
def test_inference_is_in_evaluation_mode_and_leaves_the_network_alone(denoise):
    net = network(nn.Sequential(nn.BatchNorm1d(8), nn.Dropout(0.5)), channels_first=True)
    before, y = copy.deepcopy(net), wave(200, 0.2)
    result = denoise(y, 0.2, net)
    assert all(part.training for part in net.modules())
    torch.testing.assert_close(net.state_dict(), before.state_dict(), rtol=0, atol=0)
    close(result, denoise(y, 0.2, before.eval()))


def test_a_pruned_network_denoises_and_its_hooks_are_called():
    class Recorder:
        calls = 0

        def record(self, *_):
            self.calls += 1

    net, recorder = network(nn.Linear(8, 8)), Recorder()
    prune.l1_unstructured(net.layers[0].step.prox, "weight", 0.5)
    net.layers[0].register_forward_hook(recorder.record)
    result = lg.denoise(wave(200, 0.2), 0.2, net)
    assert recorder.calls > 0
    prune.remove(net.layers[0].step.prox, "weight")
    close(result, lg.denoise(wave(200, 0.2), 0.2, net))


def test_a_mask_that_is_no_tensor_is_asked_for_as_one():
    with pytest.raises(TypeError, match=r"mask must be a torch\.Tensor"):
        network(nn.Identity())(normal(30), 0.3, mask=np.ones(30, bool))
