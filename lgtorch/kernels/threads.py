"""Sharing a kernel's work among as many threads as torch has.

After each operation torch's OpenMP threads spin for some milliseconds, and a thread of our own
would have to compete with them for its core. So the work goes to those very threads where it can.
"""

import ctypes
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Any

import torch

from . import FIRST_PROCESS

_TASK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def share(count: int, work: Callable[[int, int], Any], least: int = 1) -> list[Any]:
    """Call ``work(start, stop)`` on slices of ``range(count)``, one for each of torch's threads."""
    team = torch.get_num_threads()
    parts = max(1, min(team, count // least))
    if parts == 1:
        return [work(0, count)]
    waiting, results, errors = iter(range(parts)), {}, []

    def task(_: object) -> None:
        try:
            for part in waiting:
                results[part] = work(count * part // parts, count * (part + 1) // parts)
        except BaseException as error:  # it cannot pass through C
            errors.append(error)

    # OpenMP's threads do not survive a fork, and it would wait for them for ever.
    forked = os.getpid() != FIRST_PROCESS or multiprocessing.parent_process() is not None
    if not forked and (parallel := _openmp()):
        parallel(_TASK(task), None, team, 0)
    else:
        others = _pool(os.getpid(), parts - 1).map(task, range(parts - 1))
        task(None)
        list(others)
    if errors:
        raise errors[0]
    return [results[part] for part in range(parts)]


@cache
def _openmp() -> Any:
    """What compilers call for a parallel region, if torch is linked with a runtime that has it."""
    try:
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (AttributeError, OSError):
        return None
    parallel.argtypes = _TASK, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint
    parallel.restype = None
    return parallel


@lru_cache(2)
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """By ``process``, so that a fork never uses its parent's dead threads."""
    return ThreadPoolExecutor(threads)
