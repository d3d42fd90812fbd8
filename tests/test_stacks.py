"""Stacks: one judgement for their frames, and ``joint``."""

import numpy as np
import pytest
import tifffile
import torch
from scipy import ndimage
from scipy.ndimage import gaussian_filter

import lgtorch as lg
from lgtorch import cli
from lgtorch.denoising.images import motion, stacks
from lgtorch.files import frames

from .helpers import close, decibels, mse, normal, scene

pytestmark = pytest.mark.filterwarnings("ignore:.*grain")


def film(count, speed, side=48):
    """A textured scene that moves by ``speed`` pixels a frame."""
    wide = side + count * speed
    whole = scene(side, wide) + 0.5 * gaussian_filter(normal(side, wide, seed=5).numpy(), 1.5)
    return np.stack([whole[:, k * speed : k * speed + side] for k in range(count)])


def with_noise(clean, sigma=0.1):
    return clean + sigma * normal(*clean.shape).numpy()


def gain_of_joining(clean, noisy, **options):
    alone, joined = (lg.denoise_image(noisy, joint=joint, **options) for joint in (False, True))
    return 10 * np.log10(mse(alone, clean) / mse(joined, clean))


def test_like_frames_are_treated_alike():
    grain = gaussian_filter(normal(6, 64, 64).numpy(), (0, 0.9, 0.9))
    noisy = film(6, 3, 64) + 0.3 * grain
    removed = (noisy - lg.denoise_image(noisy)).std((1, 2))
    assert removed.max() < 1.2 * removed.min()


@pytest.mark.parametrize("noise", [None, "white"])
def test_unlike_images_in_a_batch_each_get_their_own_level(noise):
    clean = np.stack([scene(64, 64)] * 4)
    noisy = with_noise(clean, np.array([0.01, 0.05, 0.05, 0.3])[:, None, None])
    for result, one in zip(lg.denoise_image(noisy, noise=noise), noisy, strict=True):
        assert (
            abs(decibels(mse(result, clean[0]), mse(lg.denoise_image(one, noise=noise), clean[0])))
            < 2
        )


@pytest.mark.parametrize(
    ("count", "speed", "least"),
    [(8, 0, 2.5), (8, 1, 1.2), (2, 0, 0.5), (8, 6, 1.2), (7, 23, -0.02)],
)
def test_joining_helps_films_and_does_not_harm_those_too_fast_to_follow(count, speed, least):
    clean = film(count, speed)
    assert gain_of_joining(clean, with_noise(clean), sigma=0.1) > least


@pytest.mark.parametrize("kind", ["counts", "grain", "colour"])
def test_joining_helps_under_any_noise(kind):
    clean, options = film(8, 0) + 0.4, {}
    if kind == "counts":
        noisy = np.random.default_rng(0).poisson(30 * clean) / 30
    elif kind == "grain":
        noisy = clean + 0.2 * gaussian_filter(normal(*clean.shape).numpy(), (0, 0.7, 0.7))
    else:
        clean, options = clean[..., None] * [1, 0.8, 0.6], {"channel_axis": -1}
        noisy = with_noise(clean)
    assert gain_of_joining(clean, noisy, **options) > 1


def test_a_flash_and_a_cut_survive():
    clean = film(8, 0)
    clean[4:] = clean[4:, ::-1]
    clean[2] += 0.8 * np.exp(-((np.indices((48, 48)) % 24 - 12) ** 2).sum(0) / 4)
    joined, alone = (lg.denoise_image(with_noise(clean), 0.1, joint=one) for one in (True, False))
    assert (joined[2] - clean[1])[12::24, 12::24].mean() > 0.8 * 0.8
    assert (np.square(joined - clean).mean((1, 2)) < np.square(alone - clean).mean((1, 2))).all()


def test_tiles_of_a_volume_give_the_whole(monkeypatch):
    noisy = with_noise(film(90, 0, 12))
    whole = lg.denoise_image(noisy, 0.1, joint=True)
    monkeypatch.setattr(stacks, "MOST_VOXELS", 12 * 12 * 80)
    close(lg.denoise_image(noisy, 0.1, joint=True), whole, 1e-4)


def test_a_lone_frame_and_a_model_for_volumes():
    with pytest.warns(UserWarning, match="no neighbours"):
        lg.denoise_image(with_noise(scene(20, 20)), 0.1, joint=True)
    with pytest.raises(ValueError, match="for volumes"):
        lg.denoise_image(scene(20, 20), model="volume")
    noisy = with_noise(film(3, 0, 20))
    close(lg.denoise_image(noisy, 0.1, model="volume"), lg.denoise_image(noisy, 0.1, joint=True), 0)


@pytest.mark.parametrize("in_memory", [1 << 23, 10])
def test_a_hyperstack_is_joined_along_its_own_depth(tmp_path, capsys, monkeypatch, in_memory):
    monkeypatch.setattr(frames, "MOST_IN_MEMORY", in_memory)
    clean = np.stack([film(4, 0, 32), 5 * film(4, 1, 32)], 1)
    noisy = with_noise(np.stack([clean, clean[..., ::-1]])).astype(np.float32)
    tifffile.imwrite(tmp_path / "in.tif", noisy, imagej=True, metadata={"axes": "TZCYX"})
    command = [
        "denoise",
        str(tmp_path / "in.tif"),
        "-o",
        str(tmp_path / "out.tif"),
        "--sigma",
        "0.1",
    ]
    assert cli.run(command) == 0
    assert "--joint would remove more" in capsys.readouterr().out
    assert cli.run([*command, "--joint"]) == 0
    assert "jointly along Z" in capsys.readouterr().out
    close(tifffile.imread(tmp_path / "out.tif"), lg.denoise_image(noisy, 0.1, 2, joint=True), 1e-4)
    assert {path.name for path in tmp_path.iterdir()} == {"in.tif", "out.tif"}


def test_unrelated_frames_bring_no_advice(tmp_path, capsys):
    noisy = gaussian_filter(normal(5, 48, 48).numpy(), (0, 2, 2)).astype(np.float32)
    tifffile.imwrite(tmp_path / "in.tif", noisy)
    assert cli.run(["denoise", str(tmp_path / "in.tif"), "-o", str(tmp_path / "out.tif")]) == 0
    assert "--joint" not in capsys.readouterr().out


def test_fine_streaks_that_single_frames_show_are_not_erased():
    time, rows, columns = np.indices((6, 64, 64))
    phase = 1.3 * rows + 0.7 * columns + 2.1 * time
    clean = 0.5 + 0.07 * np.sin(phase + 2 * np.sin(rows / 9 + columns / 14))
    joined, alone = (lg.denoise_image(with_noise(clean), 0.1, joint=one) for one in (True, False))
    assert np.mean((joined - clean) ** 2) < 1.1 * np.mean((alone - clean) ** 2)


@pytest.mark.parametrize("sigma", [0.1, 0.02, 1e-3, 1e-10])
def test_a_sharp_edge_that_moves_loses_little(sigma):
    time, rows, columns = np.indices((5, 64, 64))
    clean = 1.0 * (columns - 20 - 3 * time > rows / 2)
    assert gain_of_joining(clean, with_noise(clean, sigma), sigma=sigma) > -0.4


def test_unrelated_textures_come_out_as_one_by_one():
    clean = 0.25 * gaussian_filter(normal(6, 64, 64, seed=3).numpy(), (0, 0.8, 2.5))
    assert abs(gain_of_joining(clean, with_noise(clean), sigma=0.1)) < 0.01


def test_a_flash_on_an_empty_ground_survives():
    clean = np.zeros((8, 128, 128))
    clean[4] = 0.8 * np.exp(-((np.indices((128, 128)) % 43 - 21) ** 2).sum(0))
    joined = lg.denoise_image(with_noise(clean), 0.1, joint=True)
    assert joined[4, 21::43, 21::43].mean() > 0.8 * 0.8


@pytest.mark.parametrize("seed", range(4))
def test_the_flow_between_frames_is_their_true_shift(seed):
    shift = np.random.default_rng(seed).uniform(2, 7, 2) * [1, -1]
    whole = 20 * gaussian_filter(normal(140, 180, seed=seed).numpy(), 3)
    frames = np.stack([ndimage.shift(whole, k * shift)[20:116, 25:153] for k in range(3)])
    pixels = motion.flow_of(torch.from_numpy(frames).float()).flatten(2).median(2).values
    close(pixels.numpy() * [64, 48], [shift[::-1]] * 2, 0.1)
    assert not motion.flow_of(torch.from_numpy(with_noise(frames[[0, 0, 0]])).float()).any()


def test_a_change_comes_back_to_where_it_was_found():
    """The network's stand-in returns the frames as it saw them, so the way back must undo that."""
    whole = 20 * gaussian_filter(normal(96, 160).numpy(), 3)
    frames = torch.from_numpy(np.stack([whole[:, 5 * k : 5 * k + 96] for k in range(7)])).float()
    seen = []
    back = motion.following_motion(
        lambda moved, _: seen.append(moved.clone()) or moved, frames, frames, 1
    )
    assert seen[0][..., 20:-20].std(0).mean() < 0.05 * frames.std()
    assert (back - frames).abs().median() < 0.01 * frames.std()
