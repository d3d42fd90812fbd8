import math
from collections import defaultdict

import pytest
import torch

from lgtorch import kernels

# Importing these changes torch for good, so they run only in a process of their own.
collect_ignore = ["stand_in.py", "on_stand_in.py"]


@pytest.fixture(autouse=True)
def _seeded_on_one_thread():
    torch.manual_seed(0)
    torch.set_num_threads(1)


@pytest.fixture(autouse=True)
def _kernels_are_paid_for(monkeypatch):
    """So that a job's size alone chooses its path, whichever tests ran before."""
    monkeypatch.setattr(kernels, "_behind", defaultdict(lambda: math.inf))


@pytest.fixture
def threads():
    torch.set_num_threads(3)


@pytest.fixture(params=["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"])
def device(request):
    """Tests of tensor functions take this, and so also run on CUDA where there is one."""
    return torch.device(request.param)


@pytest.fixture
def kernel_calls(monkeypatch):
    """The names of the kernels that have run."""
    from lgtorch.kernels import admm, image_stack, long, network, omp, qomp

    calls = []
    entries = [(omp, "omp_rows"), (admm, "solve"), (qomp, "pursue_rows"), (long, "_around")]
    entries += [(image_stack, "_through")]
    for owner, name in [*entries, (network.Stack, "estimate"), (network.Stack, "gradients")]:

        def spy(*args, name=name, kernel=getattr(owner, name), **options):  # noqa: B008
            calls.append(name)
            return kernel(*args, **options)

        monkeypatch.setattr(owner, name, spy)
    return calls
