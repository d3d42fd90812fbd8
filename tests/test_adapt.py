import numpy as np
import pytest
import torch

import lgtorch as lg
from lgtorch.learning import adapt
from lgtorch.learning.sure import sure

from .helpers import close, filtered, mse, normal, wave

pytestmark = pytest.mark.filterwarnings("ignore:the residual is")


def test_sure_estimates_the_true_error(device):
    clean = torch.tensor(wave(500), device=device).float().expand(40, -1)
    y, probe = clean + 0.3 * torch.randn_like(clean), torch.randn_like(clean).sign()
    net = lg.load("pwc-small").to(device)
    with torch.no_grad():
        true = mse(net(y, 0.3, boundary="open"), clean) / 0.3**2
        assert sure(net, y, y.new_full((40,), 0.3), probe).mean().item() == pytest.approx(
            true, abs=0.03
        )


def test_adapting_lowers_the_true_error_and_leaves_the_start_alone(device):
    clean = np.sin(np.arange(9000) / 4)
    y, start, state = (
        clean + 0.3 * normal(9000).numpy(),
        lg.load("pwc-small"),
        torch.get_rng_state(),
    )
    before = lg.denoise(y, 0.3, start)
    with torch.no_grad():
        net = lg.adapt(y, model=start, steps=40, device=device, progress=False)
    assert mse(lg.denoise(y, 0.3, net), clean) < 0.9 * mse(before, clean)
    close(lg.denoise(y, 0.3, start), before, 0)
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize("length", [50, 4000])
def test_keeps_the_start_unless_it_improves(monkeypatch, length):
    monkeypatch.setattr(adapt, "LEARNING_RATE", 1.0)
    y = np.arange(length) // 30 % 2 + 0.2 * normal(length).numpy()
    with pytest.warns(UserWarning, match="kept the starting model"):
        net = lg.adapt(y, model="pwc-small", steps=2, progress=False)
    wanted = lg.load("pwc-small").state_dict()
    assert all(torch.equal(value, wanted[name]) for name, value in net.state_dict().items())


def test_adapting_under_coloured_noise():
    clean = np.sin(np.arange(9000) / 4)
    y = clean + 0.2 * filtered(9000)
    net = lg.adapt(y, model="pwc-small", steps=40, progress=False)
    assert mse(lg.denoise(y, 0.35, net), clean) < 0.8 * mse(lg.denoise(y, 0.35, "pwc-small"), clean)
