"""The geometry of images and volumes against dense matrices, and the pursuits and layers in it."""

import itertools

import numpy as np
import pytest
import torch
from scipy.linalg import null_space

import lgtorch as lg
from lgtorch.core.layout import laid_out
from lgtorch.core.tiles import tiles
from lgtorch.layers import ADMMLayer, OMPStep, start

from .helpers import close, mse, normal, shaken

# The patch, the stride, the shape, and the channels if they are given.
CASES = [
    ((3, 3), 1, (5, 7), None),
    ((4, 2), 2, (6, 8), None),
    ((3, 2, 4), 2, (3, 4, 6), None),
    ((4, 4), 4, (8, 4), None),
    ((4,), 2, (2, 8), 2),
    ((2, 3, 2), 1, (3, 4, 5), 1),
    ((2, 2, 4), 2, (2, 4, 2, 6), 2),
]


def selections(patch, stride, shape, boundary, channels):
    """``R_i`` for each patch, ``(P, n, N)``."""
    sides = patch if channels else patch[-2:]
    index = np.arange(np.prod(shape)).reshape(-1, *shape[-len(sides) :])
    pairs, axes = zip(index.shape[1:], sides, strict=True), range(1, index.ndim)
    starts = [range(0, -side + (own - 1) * (boundary == "open"), -stride) for side, own in pairs]
    picks = [np.roll(index, at, axes)[:, *map(slice, sides)] for at in itertools.product(*starts)]
    return torch.eye(index.size).double()[np.reshape(picks, (len(picks), -1))]


def network(patch=(4, 4), **options):
    atoms = lg.dictionaries.dct(patch)[:, 3:]
    return shaken(
        lg.UnrolledADMM(atoms, 3, patch=patch, stride=2, features=4, hops=[1, 2], **options)
    )


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize(("patch", "stride", "shape", "channels"), CASES)
def test_the_geometry(patch, stride, shape, boundary, channels):
    dense = selections(patch, stride, shape, boundary, channels)
    y, grid = laid_out(normal(2, *shape), dense.shape[1], boundary, patch, stride, channels)
    close(grid.extract(y), torch.einsum("pnk,bk->nbp", dense, y))
    patches, weights = normal(2, dense.shape[1], 2, len(dense))
    sums = [
        torch.einsum("pnk,nbp->bk", dense, p)
        for p in (patches, patches * weights.exp(), weights.exp())
    ]
    close(grid.overlap_add(patches), sums[0])
    close(grid.average(patches), sums[0] / dense.sum((0, 1)))
    close(grid.average(patches, weights.exp()), sums[1] / sums[2])
    close(grid.average(patches, weights.exp(), y), (sums[1] + y) / (sums[2] + 1))


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize(("patch", "stride", "shape", "channels"), CASES)
def test_the_oracle_and_lpa(patch, stride, shape, boundary, channels):
    dense, atoms, y = (
        selections(patch, stride, shape, boundary, channels),
        lg.dictionaries.dct(patch, channels=channels),
        normal(*shape),
    )
    support = normal(len(dense), len(atoms)) > -1.5
    kept = atoms * support[:, None] @ atoms.T  # the atoms are orthonormal
    basis = torch.tensor(null_space((dense - kept @ dense).flatten(0, 1), 1e-9))
    options = {"patch": patch, "stride": stride, "boundary": boundary, "channels": channels}
    assert 0 < basis.shape[1] < y.numel()
    close(lg.oracle(y, atoms, support, **options).flatten(), basis @ basis.T @ y.flatten())
    average = (dense.mT @ kept @ dense).sum(0) @ y.flatten() / dense.sum((0, 1))
    close(lg.lpa(y, atoms, support=support, **options).signal.flatten(), average)


def test_the_papers_comparison_on_a_piecewise_constant_image():
    """Agreement brings the patches' average nearer to the oracle."""
    down, across = torch.arange(20)[:, None], torch.arange(20)
    clean = ((down > 6) * 1.0 + (across > 11) * 1.5).double()
    steps = lg.dictionaries.heaviside(4)
    atoms, y, options = (
        torch.kron(steps, steps),
        clean + 0.1 * normal(20, 20),
        {"patch": (4, 4), "boundary": "open"},
    )
    patches = clean.unfold(0, 4, 1).unfold(1, 4, 1).reshape(-1, 16)
    support = torch.linalg.solve(atoms, patches.T).T.abs() > 1e-9
    averaged = lg.lpa(y, atoms, support.sum(1), **options).signal
    state = start(y[None], atoms, passthrough=0, **options)
    with torch.no_grad():
        for _ in range(30):
            state = ADMMLayer(OMPStep(support.sum(1)), rho=1.0, dual_step=0.1)(state)
    errors = [
        mse(x, clean)
        for x in (
            lg.oracle(y, atoms, support, **options),
            state.estimate().view(20, 20),
            averaged,
            y,
        )
    ]
    assert errors == sorted(errors)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (3, 2), (11, 14)])
def test_a_network_takes_any_size_and_treats_a_batch_one_by_one(shape):
    net, y = network(boundary="open"), normal(2, 3, *shape)
    result = net(y, torch.tensor([0.5, 0.0]).view(2, 1, 1, 1))
    close(result[0, 1], net(y[0, 1], 0.5))
    close(result[1], y[1])
    close(net(y + 1e6, 0.5)[0] - 1e6, result[0], 1e-6)


def test_reach_shifts_and_gradients():
    net, y = network((3, 4, 4)), normal(3, 16, 60)
    close(net(y.roll((2, 4), (1, 2)), 0.5), net(y, 0.5).roll((2, 4), (1, 2)))
    poked = y.clone()
    poked[:, 8, 30] += 1
    changed = (net(poked, 0.5) - net(y, 0.5)).abs().amax((0, 1)) > 1e-12
    assert net.reach - 6 <= (changed.nonzero() - 30).abs().max() <= net.reach
    assert torch.autograd.gradcheck(
        lambda y: net(y, 0.5), y[:, :4, :4].requires_grad_(), fast_mode=True
    )
    net(y, 0.5).square().sum().backward()
    assert all(parameter.grad.any() for parameter in net.parameters())


def test_files_autocast_and_errors(tmp_path):
    net, y = network((3, 4, 4)).float(), normal(2, 3, 8, 8).float()
    lg.save(net, tmp_path / "a.safetensors")
    close(lg.load(tmp_path / "a.safetensors")(y, 0.5), net(y, 0.5), 0)
    with torch.autocast("cpu"):
        rough = net(y, 0.5)
    close(rough, net(y, 0.5), 0.02)
    with pytest.raises(ValueError, match=r"must be \(..., 3, H, W\)"):
        net(y[:, :1], 0.5)
    with pytest.raises(ValueError, match="for images"):
        lg.denoise(y[0, 0], model=net)
    with pytest.raises(ValueError, match=r"pad it to \(8, 8\)"):
        lg.lpa(y[..., :7], lg.dictionaries.dct((4, 4)), 2, patch=(4, 4), stride=2)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_a_network_for_volumes_its_reach_and_its_file(tmp_path, boundary):
    atoms, y = lg.dictionaries.dct((2, 4, 4), channels=1), normal(2, 1, 40, 6, 8)
    options = {"patch": (2, 4, 4), "channels": 1, "stride": 2, "features": 3, "hops": [1]}
    net = shaken(lg.UnrolledADMM(atoms, 2, boundary=boundary, **options))
    poked = y.clone()
    poked[0, 0, 20, 3, 3] += 1
    changed = (net(poked, 0.5) - net(y, 0.5)).abs().amax((1, 3, 4)) > 1e-12
    assert not changed[1].any()
    assert 4 <= (changed[0].nonzero() - 20).abs().max() <= net.reach
    assert net(y[:, :, :3, :1, :5], 0.5).shape == (2, 1, 3, 1, 5)
    lg.save(net, tmp_path / "a")
    close(lg.load(tmp_path / "a")(y, 0.5), net(y, 0.5), 0)
    for layer in net.layers:  # with no confidence, the guide stands
        layer.step.log_window.data -= 50
    close(net(y, 0.5, guide=y / 3), y / 3)


@pytest.mark.parametrize("seed", range(10))
def test_tiles_cover_each_place_once_and_see_their_reach(seed):
    rng = np.random.default_rng(seed)
    shape, (most, reach, alignment) = (
        rng.integers(1, 30, 1 + seed % 3).tolist(),
        rng.integers(1, 9, 3).tolist(),
    )
    places, covered = np.arange(np.prod(shape)).reshape(shape), np.zeros(shape)
    for own, seen, inner in tiles(shape, most, reach, alignment=alignment):
        covered[own] += 1
        assert np.array_equal(places[seen][inner], places[own])
        for a, b, side in zip(own, seen, shape, strict=True):
            assert a.stop - a.start <= most
            assert b.start % alignment == 0
            assert (b.start <= max(a.start - reach, 0), b.stop) == (True, min(a.stop + reach, side))
    assert (covered == 1).all()
