"""The two private names of numba's that kernels use: they still work, and failing costs no run."""

import numba
import numpy as np
import pytest

from lgtorch.kernels.runtime import kernel


@pytest.fixture(autouse=True)
def _an_empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def doubling():
    def double(x):
        return 2 * x

    return kernel(double)


def test_a_kernel_runs_though_the_disk_is_full():
    resource = pytest.importorskip("resource")
    limits, double = resource.getrlimit(resource.RLIMIT_FSIZE), doubling()
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        result = double(3)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result == 6


def test_a_kernel_runs_though_its_cache_is_cut_short(tmp_path):
    doubling()(3)
    (kept,) = tmp_path.rglob("*.nbc")
    kept.write_bytes(kept.read_bytes()[:99])
    assert doubling()(4) == 8


def test_kernels_count_no_references_and_so_cannot_allocate():
    with pytest.raises(Exception, match="NRT"):
        kernel(lambda size: np.empty(size))(3)
