"""Each fused kernel equals its plain torch twin."""

import numpy as np
import pytest
import torch

import lgtorch as lg

from .helpers import ARCHITECTURES, TAKE_A_LEVEL, close, normal, scene, shaken

BOUNDARIES = ["periodic", "open"]


@pytest.fixture
def twins(monkeypatch, kernel_calls):
    """The results of ``call`` with the kernels, of which ``kernel`` must run, and with none."""

    def run(call, kernel):
        results = []
        for choice in ("always", "never"):
            monkeypatch.setenv("LGTORCH_KERNELS", choice)
            kernel_calls.clear()
            with torch.no_grad():
                results.append(call())
            assert kernel in kernel_calls if choice == "always" else not kernel_calls
        return results

    return run


@pytest.mark.parametrize(
    ("size", "atoms", "sparsity"),
    [(1, 1, 1), (15, 20, 4), (9, 7, 7), (9, 40, 5), (20, 70, 6), (5, 9, 0), (5, 99, 0)],
)
@pytest.mark.parametrize("count", [1, 33, 500])
def test_omp(twins, size, atoms, sparsity, count):
    patches, dictionary = normal(count, size), normal(size, atoms, seed=1)
    each = torch.arange(count) % (sparsity + 1)
    close(*twins(lambda: lg.omp(patches, dictionary, sparsity), "omp_rows"))
    close(*twins(lambda: lg.omp(patches, dictionary, each), "omp_rows"))
    close(*twins(lambda: lg.omp(patches, dictionary, max_error=1.0), "omp_rows"))


def test_omp_in_float32_on_threads(twins, threads):
    patches, dictionary = normal(40_000, 15).float(), normal(15, 20, seed=1).float()
    fused, plain = twins(lambda: lg.omp(patches, dictionary, torch.arange(40_000) % 5), "omp_rows")
    # Rounding may settle a near tie between two atoms either way.
    assert ((fused - plain).abs().amax(1) < 1e-4).float().mean() > 0.999


@pytest.mark.parametrize("bad", [float("nan"), float("inf")])
@pytest.mark.parametrize("atoms", [8, 80])
def test_omp_kernel_refuses_what_is_not_finite(monkeypatch, kernel_calls, bad, atoms):
    monkeypatch.setenv("LGTORCH_KERNELS", "always")
    patches = normal(70, 5)
    patches[69, 4] = bad
    with pytest.raises(ValueError, match="NaN or infinity"):
        lg.omp(patches, normal(5, atoms), 2)
    assert kernel_calls == ["omp_rows"]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("size", "atoms", "length"), [(6, 9, 32), (9, 5, 77), (4, 40, 9)])
def test_admm(twins, boundary, size, atoms, length):
    y, dictionary = normal(3, length), normal(size, atoms, seed=1)
    count = length if boundary == "periodic" else length - size + 1
    for sparsity in (2, 1 + torch.arange(3 * count).view(3, count) % 3):
        fused, plain = twins(
            lambda s=sparsity: lg.admm(y, dictionary, s, iterations=25, boundary=boundary), "solve"
        )
        close(fused.codes, plain.codes)
        close(fused.residuals, plain.residuals)
        close(fused.dual_residuals, plain.dual_residuals)


def test_admm_stops_at_the_same_iteration(twins):
    model = lg.signals.Signature(length=40, sparsity=2, weights="uniform")
    y = model.sample(3).signal + 0.05 * normal(3, 40)
    fused, plain = twins(lambda: lg.admm(y, model.dictionary, 2, rho=10.0, tolerance=1e-3), "solve")
    assert fused.iterations.tolist() == plain.iterations.tolist()
    assert fused.converged.all()
    close(fused.signal, plain.signal)


@pytest.mark.parametrize("literal", [False, True])
@pytest.mark.parametrize(("size", "atoms", "length"), [(5, 7, 61), (6, 8, 9), (8, 5, 5)])
def test_qomp(twins, literal, size, atoms, length):
    y, dictionary = normal(2, length), normal(size, atoms, seed=1)
    fused, plain = twins(
        lambda: lg.qomp(y, dictionary, 2, beta=0.7, literal=literal), "pursue_rows"
    )
    close(fused.codes, plain.codes, 1e-7)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("name", ["default", "plain", "everything", "residual", "slopes"])
@pytest.mark.parametrize("length", [1, 45, 5001])
def test_network(twins, threads, boundary, name, length):
    net = shaken(lg.UnrolledADMM(lg.dictionaries.dct(7, 9).float(), 4, **ARCHITECTURES[name]))
    y = 3 * normal(1 if length == 1 else 2, length).float()
    close(*twins(lambda: net(y, 0.7, boundary=boundary), "estimate"), 2e-4)
    mask = torch.arange(length).expand_as(y) % 11 < 8
    close(*twins(lambda: net(y, 0.7, mask=mask, boundary=boundary), "estimate"), 2e-4)


def gradients(net, y, order=1, **options):
    with torch.enable_grad():
        inputs = [y.clone().requires_grad_(), torch.tensor(0.7, requires_grad=True)]
        loss = (net(*inputs, **options) * normal(*y.shape, seed=2).float()).sum()
        if order == 2:
            loss = torch.autograd.grad(loss, inputs[0], create_graph=True)[0].square().sum()
        return torch.autograd.grad(loss, [*inputs, *net.parameters()], materialize_grads=True)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("name", ["default", "plain", "everything", "residual", "slopes"])
@pytest.mark.parametrize(("count", "length"), [(5, 3), (4, 77), (1, 5000)])
def test_network_gradients(twins, threads, boundary, name, count, length):
    net = shaken(lg.UnrolledADMM(lg.dictionaries.dct(7, 9).float(), 4, **ARCHITECTURES[name]))
    y = 3 * normal(count, length).float()
    for mask in (None, torch.arange(length).expand_as(y) % 11 < 8):
        fused, plain = twins(
            lambda mask=mask: gradients(net, y, mask=mask, boundary=boundary), "gradients"
        )
        for one, other in zip(fused, plain, strict=True):
            assert (one - other).norm() <= 5e-3 * other.norm() + 1e-3


def test_second_derivatives_and_jacobians(twins):
    net = shaken(lg.UnrolledADMM(lg.dictionaries.dct(4).float(), 2, confidence=True))
    y = normal(2, 20).float()
    for one, other in zip(*twins(lambda: gradients(net, y, order=2), "estimate"), strict=True):
        close(one, other, 1e-3)
    jacobian = torch.autograd.functional.jacobian
    close(*twins(lambda: jacobian(lambda y: net(y, 0.7), y, vectorize=True), "estimate"), 1e-4)


@pytest.mark.parametrize("name", TAKE_A_LEVEL)
def test_shipped_models(twins, name):
    y = lg.signals.PiecewiseConstant().sample(5).signal.flatten() + 0.2 * normal(1000)
    close(*twins(lambda: lg.denoise(y.float(), 0.2, name), "estimate"), 1e-3)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_nan_stays_in_its_row(monkeypatch, kernel_calls, boundary):
    monkeypatch.setenv("LGTORCH_KERNELS", "always")
    net, y = lg.load("general"), normal(2, 500).float()
    y[0] = torch.nan
    with torch.no_grad():
        close(net(y, 1.0, boundary=boundary)[1], net(y[1], 1.0, boundary=boundary), 1e-5)
    assert kernel_calls == ["estimate"] * 2


def test_hooks_are_not_bypassed(monkeypatch):
    monkeypatch.setenv("LGTORCH_KERNELS", "always")
    net, calls = lg.UnrolledADMM(lg.dictionaries.dct(4).float(), 2), []
    net.layers[1].register_forward_hook(lambda *_: calls.append(1))
    with torch.no_grad():
        net(normal(50).float(), 1.0)
    assert calls == [1]


@pytest.mark.parametrize("name", ["residual", "everything"])
def test_network_and_gradients_with_a_spectrum_for_each_signal(twins, threads, name):
    net = shaken(lg.UnrolledADMM(lg.dictionaries.dct(7, 9).float(), 4, **ARCHITECTURES[name]))
    y, spectrum = 3 * normal(3, 90).float(), (2 * normal(3, 6)).exp()
    fused, plain = twins(lambda: net(y, 0.7, spectrum=spectrum), "estimate")
    close(fused, plain, 2e-4)
    assert torch.allclose(plain, net(y, 0.7), atol=1e-3) == (name != "residual")
    for one, other in zip(
        *twins(lambda: gradients(net, y, spectrum=spectrum), "gradients"), strict=True
    ):
        assert (one - other).norm() <= 5e-3 * other.norm() + 1e-3


def test_weights_that_are_nan_or_of_an_odd_shape_are_left_to_torch(monkeypatch, kernel_calls):
    monkeypatch.setenv("LGTORCH_KERNELS", "always")
    nets = [lg.UnrolledADMM(lg.dictionaries.dct(4).float(), 1) for _ in range(2)]
    nets[0].layers[0].step.log_threshold.data[0] = torch.nan
    nets[1].layers[0].step.log_ridge = torch.nn.Parameter(torch.zeros(4))
    assert [bool(net(normal(50).float(), 1.0).isnan().all()) for net in nets] == [True, False]
    assert kernel_calls == []


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("seed", range(6))
def test_long_signals_of_random_networks(twins, threads, boundary, seed):
    rng = np.random.default_rng(seed)
    size, atoms, features, layers = rng.integers([3, 3, 1, 1], [12, 14, 10, 6]).tolist()
    options = {
        "hops": rng.integers(1, 9, 3).tolist(),
        "dilations": rng.choice([1, 1, 2, 5], 5).tolist(),
    }
    net = lg.UnrolledADMM(
        normal(size, atoms).float(),
        layers,
        features=features,
        confidence=True,
        residual=True,
        gaps=True,
        **options,
    )
    net, y = shaken(net), 3 * normal(1 + seed % 2, 12 * max(net.reach, 500) + 17_000 * seed).float()
    told = {"mask": normal(*y.shape, seed=1) < 1.5, "spectrum": normal(len(y), 5).exp()}
    for given in ({}, told):
        close(*twins(lambda given=given: net(y, 0.7, boundary=boundary, **given), "_around"), 5e-4)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_torch_in_pieces_gives_the_whole(monkeypatch, boundary):
    monkeypatch.setenv("LGTORCH_KERNELS", "never")
    net = shaken(lg.UnrolledADMM(lg.dictionaries.dct(5).float(), 3, **ARCHITECTURES["residual"]))
    y, mask = normal(2, 50_000).float(), normal(2, 50_000, seed=1) < 2
    with torch.no_grad():
        whole = net.trace(y, 0.7, mask=mask, boundary=boundary).signal
        close(net(y, 0.7, mask=mask, boundary=boundary), whole, 1e-4)


@pytest.mark.parametrize("atoms", [5, 20, 24, 29, 40, 100])
def test_each_way_to_fetch_gram_columns_in_float32(twins, atoms):
    dictionary, y = normal(12, atoms, seed=1).float(), normal(3, 70).float()
    fused, plain = twins(lambda: lg.omp(normal(300, 12).float(), dictionary, 3), "omp_rows")
    assert ((fused - plain).abs().amax(1) < 1e-3).float().mean() > 0.99
    fused, plain = twins(lambda: lg.admm(y, dictionary, 2, iterations=3).codes, "solve")
    assert ((fused - plain).abs().amax(2) < 1e-3).float().mean() > 0.95


@pytest.mark.parametrize("seed", range(8))
def test_images_of_random_networks(twins, threads, monkeypatch, seed):
    monkeypatch.setattr("lgtorch.kernels.image_stack.TILES", {2: 70, 3: 40})
    rng = np.random.default_rng(seed)
    channels, stride, tall, wide, layers = rng.integers(1, 4, 5).tolist()
    patch, (atoms, features) = (
        (channels, stride * tall, stride * (wide + 1)),
        rng.integers(1, 12, 2).tolist(),
    )
    options = {"patch": patch, "stride": stride, "features": features, "hops": [2, 1, 5]}
    net = shaken(
        lg.UnrolledADMM(normal(np.prod(patch), atoms).float(), layers, boundary="open", **options)
    )
    y = normal(1 + seed % 2, channels, *rng.integers(1, 20 + 30 * seed, 2)).float()
    close(*twins(lambda: net(y, [0.3, 0.1][: len(y)]), "_through"), 5e-4)


@pytest.mark.parametrize("seed", range(4))
def test_volumes_of_random_networks(twins, threads, monkeypatch, seed):
    monkeypatch.setattr("lgtorch.kernels.image_stack.TILES", {3: 24})
    rng = np.random.default_rng(seed)
    channels, stride, *sides = rng.integers(1, 3, 5).tolist()
    patch = [stride * side for side in sides]
    options = {
        "patch": patch,
        "channels": channels,
        "stride": stride,
        "features": 5,
        "hops": [1, 2],
    }
    net = shaken(
        lg.UnrolledADMM(normal(channels * np.prod(patch), 7).float(), 2, boundary="open", **options)
    )
    y = normal(1, channels, *rng.integers(1, 10 + 12 * seed, 3)).float()
    close(*twins(lambda: net(y, 0.3, guide=y / 2 if seed % 2 else None), "_through"), 5e-4)


@pytest.mark.parametrize("shape", [(40, 12, 9), (9, 44, 12)])
def test_threads_share_a_volume_in_bands(twins, threads, shape):
    y = normal(1, 1, *shape).float()
    close(*twins(lambda: lg.load("volume")(y, 0.7, guide=y / 2), "_through"), 1e-4)


@pytest.mark.parametrize("name", ["image", "image-colour"])
def test_shipped_models_for_images(twins, threads, name):
    y = (torch.tensor(scene(150, 91)) + 0.1 * normal(1, 3, 150, 91)).float()
    close(*twins(lambda: lg.load(name)(y, 0.1), "_through"), 1e-4)


def test_wide_omp_of_values_whose_squares_overflow(twins):
    patches, dictionary = 1e20 * normal(9, 8).float(), normal(8, 100, seed=1).float()
    close(*twins(lambda: lg.omp(patches, dictionary, 3) / 1e20, "omp_rows"), 1e-4)


def uneven_errors(*shape):
    """With gaps, and samples that are exact."""
    sigma = 0.7 * (0.6 * normal(*shape, seed=3) + torch.linspace(-1, 1, shape[-1])).exp().float()
    chance = normal(*shape, seed=4)
    return sigma.masked_fill(chance > 1.5, torch.inf).masked_fill(chance < -2, 0)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("name", ["plain", "everything", "residual"])
@pytest.mark.parametrize("length", [5, 77, 7000])
def test_network_and_gradients_with_a_sigma_for_each_sample(twins, threads, boundary, name, length):
    net = shaken(lg.UnrolledADMM(lg.dictionaries.dct(7, 9).float(), 4, **ARCHITECTURES[name]))
    y, sigma = 3 * normal(2, length).float(), uneven_errors(2, length)
    kernel = "_around" if name == "residual" and length == 7000 else "estimate"
    close(*twins(lambda: net(y, sigma, boundary=boundary), kernel), 2e-4)

    @torch.enable_grad()
    def of_inputs():
        inputs = [y.clone().requires_grad_(), *net.parameters()]
        loss = (net(inputs[0], sigma, boundary=boundary) * normal(2, length, seed=2).float()).sum()
        return torch.autograd.grad(loss, inputs, materialize_grads=True)

    for one, other in zip(*twins(of_inputs, "gradients"), strict=True):
        assert (one - other).norm() <= 5e-3 * other.norm() + 1e-3
