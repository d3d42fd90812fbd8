"""``lg.lazy`` gives what is found in memory, whatever the chunks."""

import subprocess
import sys
import time

import dask
import dask.array as da
import numpy as np
import pytest
import torch
import zarr
from distributed import Client, LocalCluster

import lgtorch as lg
from lgtorch.denoising import disturbances, pieces
from lgtorch.denoising.images import stacks
from lgtorch.lazy import signals

from .helpers import close, filtered, normal, scene, wave

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(there |filled|a gap is over|the residual|removed grain)"
)


def same(name, array, chunks, **options):
    given = da.from_array(array, chunks)
    lazy, wanted = getattr(lg.lazy, name)(given, **options), getattr(lg, name)(array, **options)
    result = lazy.compute()
    assert (lazy.chunks, lazy.dtype, result.dtype) == (given.chunks, wanted.dtype, wanted.dtype)
    close(result - array.flat[0], wanted - array.flat[0], 1e-4)


@pytest.fixture
def short_pieces(monkeypatch):
    """As short as the reach allows, and yet longer than the signals that are measured whole."""
    monkeypatch.setattr(pieces, "PIECE", 4096)
    monkeypatch.setattr(pieces, "STRETCH", 2048)
    monkeypatch.setattr(disturbances, "PIECE", 1)


@pytest.mark.parametrize(
    "options", [{}, {"sigma": np.arange(1, 7).reshape(2, 3) / 10}, {"joint": True}], ids=str
)
def test_short_signals(options, monkeypatch):
    monkeypatch.setattr(signals, "IN_A_TASK", 1200)
    y = np.stack([wave(600, 0.2, seed) for seed in range(6)], 1).reshape(600, 2, 3)
    same("denoise", y.astype(np.float32), (70, 1, 2), axis=0, **options)


@pytest.mark.usefixtures("short_pieces")
@pytest.mark.parametrize(
    ("options", "length", "chunks"),
    [
        ({}, 70_000, 7001),
        ({"sigma": 0.2, "boundary": "periodic"}, 20_000, 300),
        ({"sigma": 0.2, "hum": 50, "rate": 200, "spikes": True}, 30_000, -1),
    ],
    ids=str,
)
def test_long_signals(options, length, chunks):
    time = np.arange(length)
    y = wave(length) + 0.2 * filtered(length) + np.sin(time * np.pi / 2) + 9 * (time % 997 == 5)
    y[5000:9000] = y[length // 2 - 5 : length // 2 + 5] = np.nan
    same("denoise", y, chunks, **options)


@pytest.mark.usefixtures("short_pieces")
def test_each_long_signal_has_its_own_noise():
    y = np.stack([(k + 1) * wave(9000, 0.2, k) for k in range(3)])
    same("denoise", y, (2, 999), noise=lg.estimate_noise(y), model=lg.load("pwc-small"))


@pytest.mark.usefixtures("short_pieces")
def test_a_gap_too_long_to_see_across_is_warned_of():
    y = wave(60_000, 0.2)
    y[5000:55_000] = np.nan
    with pytest.warns(UserWarning, match="too long to see across"):
        result = lg.lazy.denoise(da.from_array(y), 0.2).compute()
    assert np.isfinite(result[np.isfinite(y)]).all()


def noisy(*shape):
    return scene(*shape[-2:]) + 0.1 * normal(*shape).numpy()


def test_an_image_in_tiles(monkeypatch):
    monkeypatch.setattr(stacks, "TILE", 160)
    same("denoise_image", noisy(30, 470), (7, 101), spikes=True)


def test_colours_and_frames():
    frames = np.moveaxis(noisy(2, 3, 40, 48), 1, -1)
    frames[1] += 0.3 * normal(40, 48, 3).numpy()
    same("denoise_image", (40 * frames + 90).astype(np.uint8), (1, 9, 20, 2), channel_axis=-1)


@pytest.mark.parametrize("sigma", [None, 0.1])
def test_volumes_of_two_dyes(monkeypatch, sigma):
    monkeypatch.setattr(stacks, "MOST_VOXELS", 12 * 12 * 80)
    stack = noisy(100, 2, 12, 12) * [[[1]], [[1.2]]]
    same("denoise_image", stack, (7, 1, 5, 12), sigma=sigma, channel_axis=1, joint=True)


@pytest.mark.parametrize(
    ("name", "shape", "chunk"),
    [("denoise", (10**8,), (10**5,)), ("denoise_image", (2000, 100, 100), (2, 100, 100))],
)
def test_only_a_sample_and_what_is_asked_for_are_read(name, shape, chunk):
    read = []

    def source(block_id):
        read.append(block_id)
        return np.random.default_rng(block_id).normal(size=chunk)

    chunks = da.empty(shape, chunks=chunk).chunks
    array = da.map_blocks(lambda block_id=None: source(block_id), chunks=chunks, meta=np.empty(0))
    lazy = getattr(lg.lazy, name)(array, 1.0, model="pwc-small" if name == "denoise" else None)
    assert 0 < len(read) < 100
    read.clear()
    assert lazy[:2].compute().std() < 0.5
    assert 0 < len(read) < 110


def test_a_task_takes_one_thread_and_leaves_the_setting_alone(threads):
    seen, net = [], lg.load("pwc-small")
    net.register_forward_hook(lambda *_: seen.append(torch.get_num_threads()))
    lazy = lg.lazy.denoise(da.from_array(wave(500, 0.2)), 0.2, net)
    for scheduler in "threads", "synchronous":
        lazy.compute(scheduler=scheduler)
    assert (seen, torch.get_num_threads()) == ([1, 1], 3)


def test_bad_input_is_refused_by_the_call():
    with pytest.raises(TypeError, match="Dask array"):
        lg.lazy.denoise(np.ones(99))
    with pytest.raises(ValueError, match="axis 1"):
        lg.lazy.denoise(da.ones(99), axis=1)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        lg.lazy.denoise(da.ones(99)[da.ones(99) > 0])
    with pytest.raises(ValueError, match="channel_axis=-1"):
        lg.lazy.denoise_image(da.ones((9, 9, 3)))


def test_importing_lgtorch_does_not_load_dask():
    code = "import sys; from lgtorch import *; sys.exit('dask' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_from_zarr_to_zarr_on_a_cluster_that_loses_a_worker(tmp_path, monkeypatch):
    monkeypatch.setattr("lgtorch.lazy.images.IN_A_TASK", 1)
    stack, source, target = noisy(24, 64, 64), str(tmp_path / "in"), str(tmp_path / "out")
    da.from_array(stack, (2, 40, 64)).to_zarr(source)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        lazy = lg.lazy.denoise_image(da.from_zarr(source), 0.1)
        written = dask.persist(lazy.to_zarr(target, compute=False))
        while not any((tmp_path / "out").glob("[c0-9]*")):
            time.sleep(0.005)
        client.restart_workers([min(client.nthreads())])
        dask.compute(written)
    close(zarr.open(target)[:], lg.denoise_image(stack, 0.1), 1e-5)
