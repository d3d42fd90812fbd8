"""Channels that help each other."""

import numpy as np
import pytest

import lgtorch as lg
from lgtorch.denoising import pieces

from .helpers import close, decibels, ecg, filtered, mse, normal, status, wave

CLEAN = normal(6, 2).numpy() @ np.stack([ecg()[:2000] * 3, wave(2000)])
NOISE = 0.2 * normal(6, 2000).numpy()


def gain(y, clean, scales=1, **options):
    errors = (mse(lg.denoise(y, joint=joint, **options) / scales, clean) for joint in (False, True))
    return decibels(*errors)


def test_related_channels_gain_in_any_units_and_at_any_levels():
    scales, levels = 10.0 ** np.arange(-6, 12, 3)[:, None], np.linspace(0.5, 2, 6)[:, None]
    y = scales * (CLEAN + levels * NOISE)
    assert gain(y, CLEAN, scales, sigma=0.2 * scales * levels) > 2
    assert gain(y, CLEAN, scales) > 2


def test_coloured_noise_a_gap_and_a_dead_channel():
    noise = 0.15 * np.stack([filtered(2000, seed=seed) for seed in range(6)])
    y, clean = (np.r_[part, np.ones((1, 2000))] for part in (CLEAN + noise, CLEAN))
    y[2, 500:505] = np.nan
    with pytest.warns(UserWarning, match="filled 5"):
        assert gain(y, clean, noise="coloured") > 1.5


@pytest.mark.parametrize(
    ("clean", "noise"),
    [
        (np.stack([ecg()[:2000], wave(2000), np.sin(np.arange(2000) / 5)]), NOISE[:3]),
        (CLEAN[[0, 0]], NOISE[[0, 0]]),
        (CLEAN[:4], 0.9 * NOISE[5] + 0.44 * NOISE[:4]),
    ],
    ids=["unrelated", "copies", "shared noise"],
)
def test_nothing_is_lost_where_they_cannot_help(clean, noise):
    assert gain(clean + noise, clean, sigma=0.2) > -0.2


@pytest.mark.filterwarnings("ignore:.*far from white")
def test_recordings_stay_apart_pieces_give_the_whole_and_the_flag(tmp_path, monkeypatch):
    y = np.tile(CLEAN[:2], 13) + 0.2 * normal(2, 2, 26_000).numpy()
    monkeypatch.setattr(pieces, "STRETCH", 2048)
    whole = lg.denoise(y, 0.2, "pwc-small", joint=True)
    monkeypatch.setattr(pieces, "PIECE", 1)
    np.save(tmp_path / "a.npy", y[1])
    assert (
        status(
            f"denoise {tmp_path}/a.npy -o {tmp_path}/b.npy --joint --sigma 0.2 --model pwc-small"
        )
        == 0
    )
    close(np.load(tmp_path / "b.npy"), whole[1], 1e-4)


@pytest.mark.filterwarnings("ignore:.*kept as signal")
def test_fast_signal_that_the_channels_share_is_not_taken_for_noise():
    clean = CLEAN + 0.2 * normal(6, 1).sign().numpy() * normal(2000).numpy()
    assert gain(clean + NOISE, clean, noise="white") > 3


def test_one_copy_does_not_make_the_shared_signal_noise():
    clean = normal(8, 2, seed=3).numpy() @ normal(2, 2000, seed=4).numpy()
    y = clean + 0.5 * normal(8, 2000, seed=5).numpy()
    with pytest.warns(UserWarning, match="kept as signal"):
        result = lg.denoise(y[[*range(8), 0]], joint=True)[:8]
    assert mse(result, clean) < mse(y, clean)


@pytest.mark.filterwarnings("ignore:in ")
def test_channels_of_one_random_walk_lose_what_they_do_not_share():
    rng = np.random.default_rng(0)
    clean = rng.uniform(0.7, 1.3, (8, 1)) * rng.normal(size=4000).cumsum()
    noise = 0.3 * rng.normal(size=clean.shape)
    assert np.std(lg.denoise(clean + noise, joint=True) - clean) < 0.6 * noise.std()
