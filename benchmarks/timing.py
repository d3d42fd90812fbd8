"""Timing two sides in turn; and SPAMS, which needs processes of its own.

Unless it is given ``eps`` and ``lambda1``, SPAMS 2.6.14 reads leftover memory for them. In about
half of all processes it then chooses few atoms or none, and runs four times as fast.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from .report import row

PROCESSES = 8
SPAMS = """
import statistics, sys, time, numpy as np, spams
job, times = np.load(sys.argv[1]), []
patches, atoms = np.asfortranarray(job["patches"].T), np.asfortranarray(job["atoms"])
for told in {}, {"eps": 0.0, "lambda1": 0.0}:
    for _ in range(6):
        start = time.perf_counter()
        codes = spams.omp(patches, atoms, int(job["steps"]), numThreads=int(job["threads"]), **told)
        times.append(time.perf_counter() - start)
    print(statistics.median(times[-5:]), codes.nnz)
"""


class Race(NamedTuple):
    """Seconds: ours, SPAMS's best where it found whole codes, and its best of all."""

    ours: float
    working: float
    fastest: float


def medians(*calls: Callable[[], object], repeats: int = 9) -> list[float]:
    """Each call's median time. A first round, which may compile, is not counted."""
    times = [[] for _ in calls]
    for _ in range(repeats + 1):
        for call, own in zip(calls, times, strict=True):
            start = time.perf_counter()
            call()
            if torch.cuda.is_initialized():
                torch.cuda.synchronize()
            own.append(time.perf_counter() - start)
    return [statistics.median(own[1:]) for own in times]


def race_spams(call: Callable[[], object], patches, atoms, steps: int) -> Race:
    """``call`` and a fresh process of SPAMS in turn, eight times."""
    ours, theirs = [], []
    with tempfile.TemporaryDirectory() as folder:
        threads = torch.get_num_threads()
        np.savez(
            job := f"{folder}/job.npz",
            patches=patches.numpy(),
            atoms=atoms.numpy(),
            steps=steps,
            threads=threads,
        )
        for _ in range(PROCESSES):
            ours += medians(call, repeats=5)
            output = subprocess.check_output([sys.executable, "-c", SPAMS, job], text=True)
            theirs += [tuple(map(float, line.split())) for line in output.splitlines()]
    most = max(chosen for _, chosen in theirs)
    working = min(seconds for seconds, chosen in theirs if chosen > 0.99 * most)
    return Race(statistics.median(ours), working, min(theirs)[0])


def compare(work: str, peer: str, ours: float, theirs: float) -> None:
    ours_ms, theirs_ms = (f"{float(f'{1e3 * seconds:.3g}'):,g} ms" for seconds in (ours, theirs))
    row(work, ours_ms if work else "", peer, theirs_ms, f"{float(f'{theirs / ours:.2g}'):,g}")
