"""Plans, and frames in batches."""

import pickle

import numpy as np
import pytest
import torch

import lgtorch as lg
from lgtorch.denoising import Settings, StackDenoiser
from lgtorch.denoising.images import stacks
from lgtorch.noise.images import frames

from ...helpers import close, normal, scene

NOISY = scene(32, 32) + 0.1 * normal(2, 6, 1, 32, 32).numpy()


def test_small_frames_go_through_together():
    net, batches = lg.load("image"), []
    net.register_forward_hook(lambda _, inputs, __: batches.append(len(inputs[0])))
    lg.denoise_image(NOISY, 0.1, model=net)
    assert batches == [12]


@pytest.mark.parametrize("sigma", [None, 0.1])
def test_a_batch_gives_what_its_frames_give_one_at_a_time(monkeypatch, sigma):
    noisy = NOISY[0] * np.array([1, 1, 4, 1, 0, 1])[:, None, None, None]
    together = lg.denoise_image(noisy, sigma)
    monkeypatch.setattr(stacks, "BATCH", 1)
    close(lg.denoise_image(noisy, sigma), together, 1e-5)


def test_only_an_unlike_frame_is_judged_anew(monkeypatch):
    judged, find_noise, noisy = [], frames.find_noise, NOISY.copy()
    monkeypatch.setattr(
        frames, "find_noise", lambda *a, **k: judged.append(1) or find_noise(*a, **k)
    )
    noisy[1, 2] *= 3
    lg.denoise_image(noisy)
    assert len(judged) == 2  # the usual frames once, and that one


def test_a_pickled_plan_denoises_a_block_without_its_stack():
    image = NOISY[0, 0]
    (plan,) = pickle.loads(pickle.dumps(StackDenoiser(image, None, None, Settings()).plans))
    result, _ = plan.apply(torch.tensor(image[None]), [plan.noise])
    close(result[0], lg.denoise_image(image), 0)
