"""The simulated cameras and detectors, against what their physics says."""

import numpy as np
import pytest
import torch
from scipy.ndimage import convolve, gaussian_filter

from lgtorch.noise.anscombe import anscombe
from lgtorch.noise.images.pixels import PixelNoise, low_passed
from lgtorch_training.data.cameras import true_noise
from lgtorch_training.simulate.cameras import demosaic
from lgtorch_training.simulate.detectors import Shot
from lgtorch_training.simulate.shots import draw_shot
from lgtorch_training.simulate.volumes import draw_stack, with_noise

from .helpers import close, normal, scene


def photos(side, zoom, rng):
    return (0.1 + 0.8 * scene(side, side) * rng.uniform(0.5, 1, (3, 1, 1))).astype(np.float32)


@pytest.mark.parametrize("method", ["bilinear", "gradient", "directed"])
def test_demosaicing_restores_planes_of_colour(method):
    rows, columns = np.indices((12, 14))
    image = np.stack([1 + 0.1 * rows, 2 - 0.05 * columns, 0.02 * (rows + columns)])
    sites = np.stack([rows % 2 + columns % 2 == k for k in range(3)])
    close(
        demosaic((image * sites).sum(0), sites, method)[:, 3:-3, 3:-3], image[:, 3:-3, 3:-3], 1e-6
    )


@pytest.mark.parametrize("colour", [False, True])
def test_shots_repeat_with_their_seed_and_their_noise_is_centred(colour):
    biases, kinds = [], set()
    for seed in range(60):
        (shot, kind), (again, _) = (
            draw_shot(photos, 32, colour, np.random.default_rng(seed)) for _ in "ab"
        )
        assert np.array_equal(shot.noisy, again.noisy)
        assert {one.shape for one in shot} == {(3 if colour else 1, 32, 32)}
        biases.append(abs(shot.noise.mean()) / shot.noise.std())
        kinds.add(kind)
    assert np.median(biases) < 0.05
    assert np.isfinite(biases).all()
    assert kinds >= {"camera", "white", "counts", "grain"}


def test_made_up_stacks_are_alike_from_frame_to_frame_and_their_noise_is_not():
    likeness = []
    for rng in map(np.random.default_rng, range(20)):
        clean = draw_stack(lambda side, rng: photos(side, 1, rng)[0], (4, 24, 24), rng, True)
        noise = with_noise(clean.astype(np.float32), rng)[0].noise
        likeness.append(
            [np.corrcoef(one[1].ravel(), one[2].ravel())[0, 1] for one in (clean, noise)]
        )
    close(np.median(likeness, 0), [0.9, 0], 0.12)


def test_a_level_is_the_deviation_behind_a_binomial_filter():
    taps, noise = np.outer(*[[1, 4, 6, 4, 1]] * 2), normal(40, 50)
    close(low_passed(noise), convolve(noise.numpy(), taps / np.linalg.norm(taps), mode="wrap"))


def test_the_true_noise_of_counts_and_of_grain():
    clean = 20 + 500 * scene(256, 256)[None]
    noisy = 3.0 * np.random.default_rng(0).poisson(clean / 3)
    found = true_noise(Shot(noisy, clean, noisy - clean)).noise
    assert (found.level(300), found.coarseness) == pytest.approx((30, 1), rel=0.08)
    grain = gaussian_filter(normal(1, 256, 256).numpy(), (0, 1, 1))
    found = true_noise(Shot(clean + grain, clean, grain), may_grow=False).noise
    # Two Gaussians of width 1 leave the power of one of width √2; the filter's norm is 70/256.
    assert found.sigma == pytest.approx(256 / 70 / (8 * np.pi) ** 0.5, rel=0.05)


@pytest.mark.parametrize("mean", [0.05, 1, 30])
def test_anscombes_transform_and_the_way_back(mean):
    counts = torch.tensor(np.random.default_rng(0).poisson(mean, (200, 200))).double()
    noise = PixelNoise((3 / 8) ** 0.5, 1.0)
    evened = noise.evened(counts)
    close(evened, 2 * (counts + 3 / 8).sqrt() - 2 * (3 / 8) ** 0.5)
    restored = noise.restored(evened.mean().expand_as(evened), evened)
    assert float(restored.mean()) == pytest.approx(float(counts.mean()), rel=0.01)
    close(anscombe(-counts, 2.0), -counts)
