"""The geometry of images against dense matrices, and the pursuits and layers in it."""

import itertools

import numpy as np
import pytest
import torch
from scipy.linalg import null_space

import lgtorch as lg
from lgtorch.core.grid import laid_out
from lgtorch.layers import ADMMLayer, OMPStep, start

from .helpers import close, mse, normal, shaken

CASES = [((3, 3), 1, (5, 7)), ((4, 2), 2, (6, 8)), ((3, 2, 4), 2, (3, 4, 6)), ((4, 4), 4, (8, 4))]


def selections(patch, stride, shape, boundary):
    """``R_i`` for each patch, ``(P, n, N)``."""
    index = np.arange(np.prod(shape)).reshape(-1, *shape[-2:])
    sides = zip(shape[-2:], patch[-2:], strict=True)
    starts = [range(0, side - (own - 1) * (boundary == "open"), stride) for side, own in sides]
    corners = itertools.product(*starts)
    picks = [np.roll(index, (-a, -b), (1, 2))[:, : patch[-2], : patch[-1]] for a, b in corners]
    return torch.eye(index.size).double()[np.reshape(picks, (len(picks), -1))]


def network(patch=(4, 4), **options):
    atoms = lg.dictionaries.dct(patch)[:, 3:]
    return shaken(
        lg.UnrolledADMM(atoms, 3, patch=patch, stride=2, features=4, hops=[1, 2], **options)
    )


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize(("patch", "stride", "shape"), CASES)
def test_the_geometry(patch, stride, shape, boundary):
    dense = selections(patch, stride, shape, boundary)
    y, grid = laid_out(normal(2, *shape), dense.shape[1], boundary, patch, stride)
    close(grid.extract(y), torch.einsum("pnk,bk->nbp", dense, y))
    patches, weights = normal(2, dense.shape[1], 2, len(dense))
    sums = [
        torch.einsum("pnk,nbp->bk", dense, p)
        for p in (patches, patches * weights.exp(), weights.exp())
    ]
    close(grid.overlap_add(patches), sums[0])
    close(grid.average(patches), sums[0] / dense.sum((0, 1)))
    close(grid.average(patches, weights.exp()), sums[1] / sums[2])


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize(("patch", "stride", "shape"), CASES)
def test_the_oracle_and_lpa(patch, stride, shape, boundary):
    dense, atoms, y = (
        selections(patch, stride, shape, boundary),
        lg.dictionaries.dct(patch),
        normal(*shape),
    )
    support = normal(len(dense), len(atoms)) > -1.5
    kept = atoms * support[:, None] @ atoms.T  # the atoms are orthonormal
    basis = torch.tensor(null_space((dense - kept @ dense).flatten(0, 1), 1e-9))
    options = {"patch": patch, "stride": stride, "boundary": boundary}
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
