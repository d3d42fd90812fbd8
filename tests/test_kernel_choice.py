"""When a kernel is worth its cost, and how its work is shared among threads."""

import multiprocessing
import os
import subprocess
import sys
import threading
from collections import defaultdict

import pytest
import torch

import lgtorch as lg
from lgtorch import kernels
from lgtorch.kernels import threads as sharing

from .helpers import normal


@pytest.fixture
def nothing_compiled(monkeypatch):
    monkeypatch.delenv("LGTORCH_KERNELS", raising=False)
    monkeypatch.setattr(kernels, "_on_disk", lambda name: False)
    for name in ("_behind", "_ahead"):
        monkeypatch.setattr(kernels, name, defaultdict(float))


def test_a_kernel_starts_once_it_would_have_paid(nothing_compiled):
    third = kernels.COMPILING["_omp"] / 2.9
    chosen = [
        kernels.should_use_kernel("_omp", normal(1), saving=s)
        for s in (third, third, third, 0.01, 0)
    ]
    assert chosen == [False, False, True, True, False]


def test_a_long_signal_counts_in_full_from_its_first_piece(
    nothing_compiled, kernel_calls, monkeypatch
):
    y = normal(300_000).float()
    lg.denoise(y, 1.0, "pwc-small")
    assert not kernel_calls
    monkeypatch.setitem(kernels.COMPILING, "run_layers", 1.9 * kernels._behind["run_layers"])
    lg.denoise(y, 1.0, "pwc-small")
    assert kernel_calls == ["estimate"] * 2


def test_a_small_job_stays_with_torch(monkeypatch, kernel_calls):
    monkeypatch.delenv("LGTORCH_KERNELS", raising=False)
    net = lg.UnrolledADMM(lg.dictionaries.dct(4).float(), 2)
    for length, calls in (100, []), (2000, ["estimate"]):
        net(normal(length).float(), 1.0)
        assert kernel_calls == calls


def test_a_compiled_kernel_is_found_on_the_disk(monkeypatch):
    monkeypatch.setenv("LGTORCH_KERNELS", "always")
    lg.omp(normal(3, 4), normal(4, 5), 2)
    assert kernels._on_disk.__wrapped__("_omp")
    assert not kernels._on_disk.__wrapped__("omp")


def test_the_first_command_does_not_load_numba(tmp_path):
    code = "import sys, torch, lgtorch as lg; lg.denoise(torch.randn(108_000)); "
    code += "print('numba' in sys.modules)"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "LGTORCH_KERNELS": "auto"}
    assert (
        subprocess.check_output([sys.executable, "-c", code], env=environment).strip() == b"False"
    )


def meet(count=3):
    """It ends only if three threads run at once."""
    barrier = threading.Barrier(3, timeout=30)
    return sharing.share(count, lambda start, stop: (barrier.wait(), range(start, stop))[1])


@pytest.mark.parametrize("openmp", [True, False])
def test_work_is_shared_and_errors_come_back(threads, monkeypatch, openmp):
    if not openmp:
        monkeypatch.setattr(sharing, "_openmp", lambda: None)
    assert [index for part in meet(10) for index in part] == list(range(10))
    with pytest.raises(ZeroDivisionError):
        sharing.share(3, lambda start, stop: 1 / (start - 2))
    assert torch.get_num_threads() == 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
def test_a_forked_worker_does_not_wait_for_its_parents_threads(threads):
    meet()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert len(pool.apply_async(meet).get(40)) == 3
