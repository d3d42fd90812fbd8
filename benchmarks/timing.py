"""Timing two sides in turn."""

import os
import statistics
import time
from collections.abc import Callable
from unittest import mock

import numpy as np
import torch

from .report import row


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


def plainly(call: Callable[[], object]) -> Callable[[], object]:
    """``call`` without the kernels."""
    return mock.patch.dict(os.environ, LGTORCH_KERNELS="never")(lambda: call())


def race_spams(call: Callable[[], object], patches, atoms, steps: int) -> list[float]:
    """Without ``eps`` and ``lambda1``, SPAMS 2.6.14 reads leftover memory for them."""
    import spams

    given = np.asfortranarray(patches.T.numpy()), np.asfortranarray(atoms.numpy()), steps
    threads = torch.get_num_threads()
    return medians(call, lambda: spams.omp(*given, eps=0.0, lambda1=0.0, numThreads=threads))


def compare(work: str, peer: str, ours: float, theirs: float) -> None:
    ours_ms, theirs_ms = (f"{float(f'{1e3 * seconds:.3g}'):,g} ms" for seconds in (ours, theirs))
    row(work, ours_ms if work else "", peer, theirs_ms, f"{float(f'{theirs / ours:.2g}'):,g}")
