import pytest
import torch


@pytest.fixture(autouse=True)
def _seeded_on_one_thread():
    torch.manual_seed(0)
    torch.set_num_threads(1)


@pytest.fixture
def threads():
    torch.set_num_threads(3)


@pytest.fixture(params=["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"])
def device(request):
    """Tests of tensor functions take this, and so also run on CUDA where there is one."""
    return torch.device(request.param)
