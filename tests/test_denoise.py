import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

import lgtorch as lg
from lgtorch.denoising import blend, pieces

from .helpers import close, filtered, mse, normal, wave


def test_removes_most_of_the_noise_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert mse(lg.denoise(wave(3000, 0.2)), wave(3000)) < 0.07 * 0.2**2


@pytest.mark.filterwarnings("ignore:filled")
@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("model", ["pwc", "general"])
def test_pieces_give_the_whole_signal_result(monkeypatch, device, boundary, model):
    y = wave(17 * lg.load(model).reach, 0.2)
    y[len(y) // 3 - 5 : len(y) // 3 + 5] = np.nan
    whole = lg.denoise(y, 0.2, model, boundary=boundary)
    monkeypatch.setattr(pieces, "PIECE", 1)
    close(lg.denoise(y, 0.2, model, boundary=boundary, device=device), whole, 1e-4)


@pytest.mark.filterwarnings("ignore:filled")
@pytest.mark.parametrize(
    ("kind", "boundary"), [("filtered", "periodic"), ("drifting", "open"), ("counts", "open")]
)
def test_pieces_give_it_under_real_noise_too(monkeypatch, kind, boundary):
    time = np.arange(70_144)
    clean = wave(len(time)) + 0.1 * np.sin(time)
    y = {
        "filtered": clean + 0.2 * filtered(len(time)),
        "drifting": clean + 0.1 * np.exp(np.sin(time / 900)) * normal(len(time)).numpy(),
        "counts": np.random.default_rng(0).poisson(100 * (clean + 1.2)).astype(float),
    }[kind]
    y[34_995:35_005] = np.nan
    noise = lg.estimate_noise(y)
    assert {"filtered": "coloured", "drifting": "varies", "counts": "grows"}[kind] in str(noise)
    whole, calls = lg.denoise(y, None, "pwc-small", noise=noise, boundary=boundary), []
    monkeypatch.setattr(pieces, "PIECE", 1)
    monkeypatch.setattr(pieces, "write", lambda *a, old=pieces.write: calls.append(old(*a)))
    close(lg.denoise(y, None, "pwc-small", noise=noise, boundary=boundary), whole, 2e-4)
    assert len(calls) == 2


@pytest.mark.parametrize("sigma", [0.1, 0.001])
def test_gaps_are_filled_better_than_by_lines(sigma):
    time = np.arange(4000)
    clean = np.sin(time / 6) + np.sin(time / 31)
    y, gaps = clean + sigma * normal(4000).numpy(), time % 100 > 89
    with pytest.warns(UserWarning, match="filled 400"):
        filled = lg.denoise(np.where(gaps, np.nan, y))
    assert (
        mse(filled[gaps], clean[gaps])
        < mse(np.interp(time[gaps], time[~gaps], y[~gaps]), clean[gaps]) / 2
    )


@pytest.mark.filterwarnings("ignore:the residual is")
@pytest.mark.parametrize("size", [10, 30, 300, 1e5])
@pytest.mark.parametrize("width", [1, 3])
def test_outliers_do_not_ring(size, width):
    spikes = np.arange(4000) % 200 // width == 99 // width
    beside = (np.convolve(spikes, np.ones(11), "same") > 0) & ~spikes
    around = lg.denoise(size * spikes, 1.0)[~spikes]
    assert around.min() > -0.75  # no lobes on the other side
    assert around.max() < 1.5
    assert np.std(lg.denoise(size * spikes + normal(4000).numpy(), 1.0)[beside]) < 0.7


def test_a_faint_tone_is_given_back_unless_sigma_is_given(device):
    tone, y = 0.2 * np.sin(np.arange(20_000)), normal(20_000).numpy()
    blended = lg.denoise(torch.tensor(y + tone, device=device), None, "pwc-small").cpu().numpy()
    alone = lg.denoise(y + tone, 1.0, "pwc-small")
    assert mse(blended, tone) < mse(alone, tone) - 0.7 * np.var(tone)
    with torch.no_grad():
        close(alone, lg.load("pwc-small")(torch.tensor(y + tone), 1.0, boundary="open"), 1e-4)


def test_the_blend_costs_little_where_the_network_is_best():
    clean = np.repeat(normal(100).numpy(), 120)
    y = clean + 0.2 * normal(12_000).numpy()
    assert mse(lg.denoise(y), clean) < 1.05 * mse(lg.denoise(y, 0.2), clean)


def test_the_weights_are_the_best_on_the_simplex():
    vectors, linear = normal(30, 4, 6).float(), normal(30, 4).float()
    gram, weights = vectors @ vectors.mT, torch.distributions.Dirichlet(torch.ones(4) / 3)
    best, others = blend._on_simplex(gram, linear)[:, None], weights.sample((30, 5000))
    ours, theirs = (((w @ gram + 2 * linear[:, None]) * w).sum(-1) for w in (best, others))
    assert (ours <= theirs + 1e-3).all()
    assert (best >= 0).all()
    close(best.sum(-1), np.ones((30, 1)), 1e-5)


def test_warns_that_sigma_does_not_suit_coloured_noise():
    with pytest.warns(UserWarning, match="far from white.*without sigma="):
        lg.denoise(wave(4000) + 0.05 * lfilter([1], [1, -0.9], normal(4000).numpy()), 0.3)


def test_leaves_threads_and_randomness_alone(threads):
    state, y = torch.get_rng_state(), [wave(8000, 0.2, seed) for seed in range(4)]
    wanted = [lg.denoise(one, model=lg.load("pwc")) for one in y]
    with ThreadPoolExecutor(4) as pool:
        close(
            np.array(list(pool.map(lambda one: lg.denoise(one, model="pwc"), y))),
            np.array(wanted),
            1e-4,
        )
    assert torch.get_num_threads() == 3
    assert torch.equal(torch.get_rng_state(), state)


def denoised_tensor(y):
    return lg.denoise(y, 0.2, "pwc")


def test_works_in_loader_workers(threads):
    signals = [torch.tensor(wave(8000, 0.2, seed)) for seed in range(2)]
    wanted = torch.stack([denoised_tensor(y) for y in signals])
    loader = torch.utils.data.DataLoader(
        signals, batch_size=None, num_workers=2, collate_fn=denoised_tensor, timeout=120
    )
    close(torch.stack(list(loader)), wanted, 1e-5)


def test_an_absent_device_is_named():
    with pytest.raises(ValueError, match="cannot compute on device 'cuda:99'"):
        lg.denoise(wave(50), device="cuda:99")


SIGNALS = {
    "silence": lambda t: 0 * t,
    "steps": lambda t: 50.0 * (t // 23 % 3),
    "trend": lambda t: 1e3 * t + 1e-2 * t**2,
    "tone": lambda t: 40 * np.sin(2.2 * t),
    "outliers": lambda t: 1e3 * (t % 97 == 0),
    "bursts": lambda t: normal(len(t), seed=5).numpy() * (t % 2000 > 700),
    "gaps": lambda t: np.where(t % 50 < 20, np.nan, np.sin(t / 9)),
    "lone samples": lambda t: np.where(t % 2, np.nan, np.sin(t / 90)),
}


@pytest.mark.parametrize("name", SIGNALS)
def test_sigma_is_estimated(device, name):
    y = torch.tensor(SIGNALS[name](np.arange(6000))) + normal(2, 6000) * torch.tensor([[1], [0.1]])
    close(lg.estimate_sigma(y.to(device)).cpu() / torch.tensor([1, 0.1]), [1, 1], 0.1)


def test_sustained_notes_gain_from_the_long_windows():
    time = np.arange(12_000)
    pitch = np.repeat([0.05, 0.067, 0.058], 4000)
    clean = sum(np.sin(order * np.cumsum(pitch)) / order for order in range(1, 30))
    y = clean + 0.3 * normal(len(time)).numpy()
    assert mse(lg.denoise(y), clean) < 0.7 * mse(lg.denoise(y, 0.3), clean)


def test_a_tone_too_faint_for_the_gates_is_given_back():
    tone = 0.09 * np.sin(np.arange(45_000))
    result = lg.denoise(tone + normal(45_000).numpy(), model="pwc-small")
    assert result @ tone / (tone @ tone) > 0.45


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_gates_in_pieces_give_the_whole(monkeypatch, boundary):
    y = wave(21_001, 0.3)
    whole = lg.denoise(y, model="pwc-small", boundary=boundary)
    monkeypatch.setattr("lgtorch.denoising.blend.GATED_AT_ONCE", 4000)
    close(lg.denoise(y, model="pwc-small", boundary=boundary), whole, 1e-3)


def test_a_long_signal_runs_only_the_gates_that_pay(monkeypatch):
    time, gated, sizes = np.arange(60_000), blend.gated, []
    clean = np.sin(time / 3) * np.sin(time / 5000) + np.sin(time / 1.1 + np.sin(time / 900))
    y = clean + np.random.default_rng(0).normal(0, 0.3, len(time))
    monkeypatch.setattr(blend, "gated", lambda *given: sizes.append(given[3]) or gated(*given))
    runs = []
    for long in 1e12, len(time):
        monkeypatch.setattr(blend, "LONG", long)
        runs.append((np.mean((lg.denoise(y, noise="white") - clean) ** 2), len(sizes)))
        sizes.clear()
    (error_of_all, all_gates), (error, fewer) = runs
    assert fewer < all_gates
    assert error < error_of_all + 2 * blend.PRICE * 0.3**2
