"""``lg.export`` of networks with a user's own parts."""

import torch
from torch import nn
from torch.nn.utils.parametrizations import spectral_norm

import lgtorch as lg

from ..helpers import close, normal
from ..layers.test_own_parts import Smoothing, network


def test_the_program_is_the_network_in_evaluation_mode(tmp_path):
    net = network(nn.Sequential(spectral_norm(nn.Linear(8, 8)), nn.Dropout(0.5)), torch.float64)
    net.layers[0].data_term = Smoothing()
    y, sigma, path = normal(2, 41).float(), torch.tensor([0.2, 1]), tmp_path / "own.pt2"
    lg.export(net, path)
    result = torch.export.load(path).module()(y, sigma)
    assert net.training
    close(result, net.eval()(y, sigma, boundary="open"), 1e-4)
