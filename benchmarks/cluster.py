"""``lg.lazy`` from Zarr to Zarr, on one worker and on two, with little memory for each."""

import argparse
import os
import tempfile
import time

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import lgtorch as lg

from .report import heading, row

CHUNK = 1 << 20


def peak() -> float:
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def run(folder: str, workers: int, chunks: int, options: argparse.Namespace) -> float:
    def denoise(y: da.Array) -> da.Array:
        return lg.lazy.denoise(y, 0.2, options.model)

    y = da.from_zarr(f"{folder}/in")[: chunks * CHUNK]
    settings = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with (
        LocalCluster(n_workers=workers, memory_limit=options.limit, **settings) as one,
        Client(one) as client,
    ):
        denoise(y[: 8 * CHUNK]).sum().compute()  # each worker loads its kernels
        start = time.perf_counter()
        denoise(y).to_zarr(f"{folder}/out", overwrite=True)
        seconds, highest = time.perf_counter() - start, max(client.run(peak).values())
    row(f"{y.nbytes / 2**30:.2f} GiB", workers, f"{seconds:.0f} s", f"{highest:.0f} MiB")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--chunks", type=int, default=400, help="of 8 MiB, in the large array")
    add("--limit", default="1GiB", help="each worker's memory")
    add("--model", default="pwc-small")
    options, rng = parser.parse_args(), da.random.default_rng(0)
    os.environ["LGTORCH_KERNELS"] = "always"
    heading(f"Workers of {options.limit}", ["array", "workers", "time", "a worker's peak memory"])
    with tempfile.TemporaryDirectory() as folder:
        noise = rng.normal(0, 0.2, options.chunks * CHUNK, chunks=CHUNK)
        noise.map_blocks(lambda one: one + np.arange(CHUNK) // 64 % 3).to_zarr(f"{folder}/in")
        alone, both = (run(folder, workers, options.chunks // 8, options) for workers in (1, 2))
        run(folder, 2, options.chunks, options)
    print(f"\nTwo workers are {alone / both:.2f} times as fast as one.")


if __name__ == "__main__":
    main()
