"""Input that has tripped other denoisers. More is with the tests of OMP, layers and files."""

import numpy as np
import pytest
import torch

import lgtorch as lg

from .helpers import close, filtered, mse, normal, wave

MODELS = pytest.mark.parametrize("model", ["general", "pwc", "ecg"])
pytestmark = pytest.mark.filterwarnings("ignore:.*the residual is")


@pytest.mark.parametrize("model", ["general", "pwc", "ecg", "signature"])
@pytest.mark.parametrize(
    ("y", "sigma"), [(np.zeros(99), None), (np.full(99, 3.3), None), (wave(99, 1), 0)]
)
def test_nothing_to_remove(device, model, y, sigma):
    assert np.array_equal(lg.denoise(y, sigma, model), y)
    net, tensor = lg.load(model).to(device), torch.tensor(y, device=device).float().requires_grad_()
    result = net(tensor, 0.0)
    result.sum().backward()
    assert torch.equal(result, tensor)
    assert all(
        part.grad.isfinite().all() for part in (tensor, *net.parameters()) if part.grad is not None
    )


@MODELS
@pytest.mark.parametrize("level", [0.0, 3.3])
def test_a_constant_with_a_sigma(device, model, level):
    close(lg.denoise(np.full(300, level), 0.5, model, device=device), np.full(300, level), 1e-6)


@pytest.mark.parametrize("dtype", [np.int16, np.int32, np.uint8])
def test_integers_keep_their_units(dtype):
    y = (100 + 30 * wave(400, 0.2)).astype(dtype)
    for result in (lg.denoise(y), lg.denoise(torch.from_numpy(y)).numpy()):
        assert result.dtype.kind == "f"
        close(result, lg.denoise(y.astype(float)), 1e-6)


@MODELS
@pytest.mark.parametrize(("a", "b"), [(1e-12, 0), (1e12, 0), (1, 1e9), (1e-12, 1e-5)])
@pytest.mark.parametrize("sigma", [0.2, None])
def test_scale_and_offset(model, a, b, sigma):
    y = wave(500, 0.2)
    result = lg.denoise(a * y + b, sigma and a * sigma, model)
    close((result - b) / a, lg.denoise(y, sigma, model), 1e-4)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scale_in_float32(device, scale):
    net, y = lg.load("general").to(device), torch.tensor(wave(500, 0.2), device=device).float()
    close(net(scale * y, scale * 0.2) / scale, net(y, 0.2), 1e-4)


@pytest.mark.parametrize("slope", [0.02, 1, 1e4])
def test_a_steep_trend(slope):
    clean, y, trend = wave(3000), wave(3000, 0.2), slope * np.arange(3000)
    assert mse(lg.denoise(y + trend) - trend, clean) < 1.1 * mse(lg.denoise(y), clean)


def test_coarse_quantisation():
    clean = 3 * np.sin(np.arange(4000) / 200)
    y = np.round(clean + 0.15 * normal(4000).numpy())
    assert np.mean(np.diff(y) == 0) > 0.7
    assert 0.7 < lg.estimate_sigma(y) / np.std(y - clean) < 1.3
    assert mse(lg.denoise(y), clean) < 0.6 * mse(y, clean)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_every_length(boundary):
    for length in [*range(1, 12), 23, 24, 25, 239, 240, 241]:
        y = wave(length, 0.2)
        result = lg.denoise(y, boundary=boundary)
        assert result.shape == y.shape
        assert np.abs(result - y).max() < 1
    with pytest.raises(ValueError, match="at least one sample"):
        lg.denoise(np.zeros(0))


@MODELS
@pytest.mark.parametrize("length", [100, 1500])
def test_the_ends_do_not_leak(model, length):
    clean = np.where(np.arange(length) < length / 2, 0.0, 3.0)
    error = lg.denoise(clean + 0.1 * normal(length).numpy(), 0.1, model) - clean
    assert np.abs(error[[0, 1, -2, -1]]).max() < 0.2


def test_gaps_are_filled_and_do_not_spread():
    y = np.stack([wave(600, 0.1, seed) for seed in range(2)])
    holed = y.copy()
    holed[0, [0, 1, 100, 101, 102, 599]] = np.nan
    with pytest.warns(UserWarning, match="filled 6 missing"):
        result = lg.denoise(holed)
    assert np.abs(result - wave(600)).max() < 0.3
    close(result[1], lg.denoise(y[1]), 1e-5)


@pytest.mark.parametrize(
    ("y", "sigma", "message"),
    [
        (np.full(50, np.nan), None, "all gaps"),
        (np.array([[1, 2.0], [np.nan, np.nan]]), 1, "signal 1 is all gaps"),
        (np.array([1, np.inf, 2]), None, "sample 1 .* is infinite"),
        (np.zeros((50, 1)), None, "time is the last axis"),
        (np.array(["1", "2"]), None, "real numbers"),
        (np.zeros(50), -1, "not negative"),
        (np.zeros(50), np.nan, "finite"),
        (np.zeros((2, 50)), [1, -1], "not negative"),
        (np.zeros((2, 50)), [1, 1, 1], "one a signal"),
    ],
)
def test_clear_errors(y, sigma, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lg.denoise(y, sigma)


def test_memory_layouts(tmp_path):
    y = np.stack([wave(400, 0.2, seed) for seed in range(3)])
    np.save(tmp_path / "y.npy", y)
    frozen = y.copy()
    frozen.flags.writeable = False
    wanted = lg.denoise(y.copy())
    for view in (
        y.repeat(2, 1)[:, ::2],
        y[:, ::-1].copy()[:, ::-1],
        np.asfortranarray(y),
        frozen,
        np.load(tmp_path / "y.npy", mmap_mode="r"),
        y.astype(">f8"),
    ):
        assert np.array_equal(lg.denoise(view), wanted)
        assert np.array_equal(view, y)


@pytest.mark.parametrize(
    "sigma", [None, 0.2, torch.tensor(0.2), np.float32(0.2), torch.tensor([0.1, 0.2, 0.4])]
)
def test_a_batch_equals_its_rows(device, sigma):
    y = torch.tensor(np.stack([wave(400, 0.1 * 2**seed, seed) for seed in range(3)]), device=device)
    each = sigma if np.ndim(sigma) else [sigma] * 3
    result = lg.denoise(y, sigma)
    assert (result.device, result.dtype) == (y.device, y.dtype)
    close(result, torch.stack([lg.denoise(*pair) for pair in zip(y, each, strict=True)]), 1e-5)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision(device, dtype):
    net, y = lg.load("general").to(device), torch.tensor(wave(500, 0.2), device=device).float()
    wanted = net(y, 0.2)
    with torch.autocast(device.type, dtype):
        close(net(y, 0.2), wanted, 1e-5)
    for result in (
        lg.denoise(y.to(dtype), 0.2),
        net(y.to(dtype), 0.2),
        net.to(dtype)(y.to(dtype), 0.2),
    ):
        assert result.dtype == dtype
        close(result, wanted, 0.03)


def test_warns_of_channels_last_and_of_long_gaps():
    with pytest.warns(UserWarning, match="axis=0"):
        lg.denoise(normal(100, 2))
    y = wave(500, 0.1)
    y[-65:] = np.nan
    with (
        pytest.warns(UserWarning, match="filled 65"),
        pytest.warns(UserWarning, match="over 64 samples"),
    ):
        lg.denoise(y)


OPTIONS = {
    "none": {},
    "white": {"noise": "white"},
    "coloured": {"noise": "coloured", "strength": 1.2},
    "counts": {"noise": "counts"},
    "spikes": {"spikes": True},
    "hum": {"hum": True, "rate": 400},
}
EVERY_OPTION = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)


@EVERY_OPTION
@pytest.mark.filterwarnings("ignore:there may be")
def test_constants_short_signals_and_pure_noise_under_every_option(options):
    for level in (0.0, 3.3):
        assert np.array_equal(lg.denoise(np.full(300, level), **options), np.full(300, level))
    for length in (64, 97, 257) if "hum" in options else (1, 2, 3, 8, 17, 33, 97, 257):
        y = 5 + wave(length, 0.2)
        assert np.abs(lg.denoise(y, **options) - y).max() < 1
    assert lg.denoise(10 + normal(2000).numpy(), **options).std() < 0.25


@EVERY_OPTION
@pytest.mark.parametrize(("a", "b"), [(1e-12, 1e-9), (1e12, 0), (1, 1e9)])
def test_scale_and_offset_under_every_option(options, a, b):
    clean = 4 + 3 * np.sin(np.arange(1500) / 40)
    y = clean + 0.1 * np.sqrt(clean) * filtered(1500)
    close((lg.denoise(a * y + b, **options) - b) / a, lg.denoise(y, **options), 1e-3)


@pytest.mark.filterwarnings("ignore:filled|a gap is")
def test_a_long_signal_that_is_mostly_gaps():
    y = np.full(300_000, np.nan)
    y[200_000:203_000] = wave(3000, 0.2)
    result = lg.denoise(y, spikes=True)
    assert np.isfinite(result).all()
    assert mse(result[200_000:203_000], wave(3000)) < 0.2 * 0.2**2
