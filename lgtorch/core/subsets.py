"""Going through every support, where nothing cheaper is exact."""

import itertools
import math
from collections.abc import Iterator

import torch
from torch import Tensor

MOST_SUBSETS = 1_000_000
AT_ONCE = 4096


def check_enumerable(count: int, what: str, limit: int = MOST_SUBSETS) -> None:
    if count > limit:
        raise ValueError(
            f"this would go through {count:,} {what}, and the limit is {limit:,}; "
            "use fewer atoms, a lower sparsity or a shorter signal"
        )


def subsets(atoms: int, size: int, device: torch.device) -> Iterator[Tensor]:
    """Every choice of ``size`` of ``atoms`` indices, as batches ``(K, size)``."""
    check_enumerable(math.comb(atoms, size), "supports")
    choices = itertools.combinations(range(atoms), size)
    while batch := list(itertools.islice(choices, AT_ONCE)):
        yield torch.tensor(batch, dtype=torch.long, device=device)


def columns(dictionary: Tensor, index: Tensor) -> Tensor:
    """``D_S`` for each row of ``index``: ``(K, n, size)``."""
    return dictionary.T[index].mT


def best_subset_error(patches: Tensor, dictionary: Tensor, sparsity: int) -> Tensor:
    """The least ``‖p − Dα‖`` over ``‖α‖₀ ≤ sparsity``, for ``(K, n)`` patches."""
    best = patches.norm(dim=1)
    for index in subsets(dictionary.shape[1], sparsity, dictionary.device):
        chosen = columns(dictionary, index)
        projectors = chosen @ torch.linalg.pinv(chosen)
        errors = [(part - part @ projectors).norm(dim=2).amin(0) for part in patches.split(64)]
        best = torch.minimum(best, torch.cat(errors))
    return best
