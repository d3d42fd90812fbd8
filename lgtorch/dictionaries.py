"""Dictionaries: ``(n, m)`` tensors with atoms as columns, built in float64."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .support.checks import as_dictionary, as_real, check_count

__all__ = [
    "convolutional",
    "dct",
    "heaviside",
    "incoherent_base",
    "multi_signature",
    "signature",
]


def unit_atoms(dictionary: Tensor) -> tuple[Tensor, Tensor]:
    """The dictionary with atoms of norm 1, and the norms. A zero atom stays zero, with norm 1."""
    peaks = dictionary.detach().abs().amax(0)
    used = peaks > 0
    peaks = torch.where(used, peaks, 1)  # squares of tiny or huge atoms would leave the range
    norms = torch.where(used, (dictionary / peaks).square().sum(0), 1).sqrt() * peaks
    return dictionary / norms, norms


def without(basis: Tensor | None, atoms: Tensor) -> Tensor:
    """The atoms, less their part in the span of ``basis``."""
    return atoms if basis is None else atoms - basis @ (basis.T @ atoms)


def heaviside(patch_size: int) -> Tensor:
    """The paper's ``H_n``: atom ``j`` is 1 on the first ``j + 1`` samples and 0 after.

    Args:
        patch_size: ``n``, the samples in a patch.

    Returns:
        The dictionary, ``(n, n)``, in float64.

    Examples:
        >>> heaviside(3)
        tensor([[1., 1., 1.],
                [0., 1., 1.],
                [0., 0., 1.]], dtype=torch.float64)
    """
    size = check_count(patch_size, "patch_size")
    return torch.ones(size, size, dtype=torch.float64).triu()


def dct(
    patch_size: int | Sequence[int], atoms: int | None = None, *, channels: int | None = None
) -> Tensor:
    """Unit-norm cosines of rising frequency: the DCT-II basis, or with more atoms a frame.

    For images and volumes, ``patch_size`` is a ``patch`` as ``UnrolledADMM`` takes it, and there
    are at most as many atoms as values. The first ones are flat in each channel.

    Args:
        patch_size: ``n``, or the sides of a patch.
        atoms: ``m``; by default ``n``.
        channels: how many a patch spans. With it, three sides are those of a volume.

    Returns:
        The dictionary, ``(n, m)``, in float64.

    Examples:
        >>> dct((3, 4, 4)).shape
        torch.Size([48, 48])
    """
    if isinstance(patch_size, Sequence) or channels not in (None, 1):
        sides = list(patch_size) if isinstance(patch_size, Sequence) else [patch_size]
        spans = max(len(sides) - 2, 0) if channels is None else 1  # the axes of channels
        sides = sides if channels is None else [check_count(channels, "channels"), *sides]
        basis, pitch = torch.ones(1, 1, dtype=torch.float64), torch.zeros(1)
        for axis, side in enumerate(sides):
            own = (torch.arange(side) / side).square() * (1e-3 if axis < spans else 1)
            basis, pitch = torch.kron(basis, dct(side)), (pitch[:, None] + own).flatten()
        if atoms is not None and check_count(atoms, "atoms") > len(basis):
            raise ValueError(f"a patch of {tuple(sides)} has at most {len(basis)} such atoms")
        return basis[:, pitch.argsort(stable=True)[:atoms]]
    size = check_count(patch_size, "patch_size")
    count = size if atoms is None else check_count(atoms, "atoms")
    time = torch.arange(size, dtype=torch.float64) + 0.5
    return unit_atoms(torch.cos(math.pi * time[:, None] * torch.arange(count) / count))[0]


def signature(base: Tensor, patch_size: int) -> Tensor:
    """Atom ``j`` is the normalised patch of the periodic ``base``, ``(m,)``, at ``j``.

    Args:
        base: one period of a signal, ``(m,)``.
        patch_size: ``n``, the samples in a patch.

    Returns:
        The dictionary, ``(n, m)``.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> lg.dictionaries.signature(torch.randn(20), 15).shape
        torch.Size([15, 20])
    """
    base = as_real(base, "base")
    if base.ndim != 1 or len(base) == 0:
        raise ValueError(f"base must be one signal, (m,); got shape {tuple(base.shape)}")
    return unit_atoms(cyclic_patches(base, patch_size))[0]


def multi_signature(bases: Tensor, mixing: Tensor, patch_size: int) -> Tensor:
    """Atoms ``i·k`` to ``i·k + k − 1`` are ``Y_i M_i``, normalised.

    Args:
        bases: ``X``, ``(r, k)``: ``k`` periodic signals. ``Y_i`` holds their patches at ``i``.
        mixing: the invertible ``M_i``, ``(r, k, k)``.
        patch_size: ``n``.

    Returns:
        The dictionary, ``(n, r·k)``.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> mixing = torch.eye(2).expand(5, 2, 2)
        >>> lg.dictionaries.multi_signature(torch.randn(5, 2), mixing, 4).shape
        torch.Size([4, 10])
    """
    bases = as_real(bases, "bases")
    if bases.ndim != 2 or mixing.shape != (*bases.shape, bases.shape[-1]):
        raise ValueError(
            "bases must be (r, k) and mixing (r, k, k); "
            f"got {tuple(bases.shape)} and {tuple(mixing.shape)}"
        )
    mixed = torch.einsum("kni,ikl->nil", cyclic_patches(bases.T, patch_size), mixing.to(bases))
    return unit_atoms(mixed.flatten(1))[0]


def convolutional(waveforms: Tensor) -> Tensor:
    """The paper's ``Θ(D′)``, ``(n, (2n − 1)·k)``: all that a patch can see of ``k`` waveforms.

    Atom ``t·k + j`` is waveform ``j`` of ``waveforms``, ``(n, k)``, started ``t − (n − 1)``
    samples into the patch and cut to it.

    Args:
        waveforms: ``D′``, ``(n, k)``.

    Returns:
        The dictionary, whose atoms are not normalised.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> lg.dictionaries.convolutional(torch.tensor([[1.0], [2.0]])).tolist()
        [[2.0, 1.0, 0.0], [0.0, 2.0, 1.0]]
    """
    waveforms = as_dictionary(waveforms)
    size = len(waveforms)
    padded = torch.nn.functional.pad(waveforms, (0, 0, size - 1, size - 1))
    return padded.unfold(0, size, 1).flip(0).permute(2, 0, 1).flatten(1)


def incoherent_base(
    patch_size: int, atoms: int, *, restarts: int = 32, steps: int = 1500, seed: int = 0
) -> Tensor:
    """A base, ``(atoms,)``, whose signature dictionary has a small mutual coherence.

    The coherence is a maximum, whose gradient sees one pair of atoms at a time. So we descend on
    a soft maximum that hardens as we go, from many random starts, and keep the best.

    Args:
        patch_size: ``n``, the samples in a patch.
        atoms: ``m``, the period of the base.
        restarts: how many random starts.
        steps: of descent from each.
        seed: the same seed gives the same result.

    Returns:
        The base, for ``signature``.

    Examples:
        >>> import lgtorch as lg
        >>> lg.dictionaries.incoherent_base(4, 6, restarts=2, steps=10).shape
        torch.Size([6])
    """
    count = check_count(atoms, "atoms", 2)
    generator = torch.Generator().manual_seed(seed)
    shape = check_count(restarts, "restarts"), count
    bases = torch.randn(shape, generator=generator, dtype=torch.float64, requires_grad=True)
    first, second = torch.triu_indices(count, count, 1)

    def overlaps() -> Tensor:
        columns = torch.nn.functional.normalize(cyclic_patches(bases, patch_size), dim=1)
        return (columns.mT @ columns)[:, first, second].abs()

    optimizer = torch.optim.Adam([bases])
    with torch.enable_grad():
        for progress in torch.linspace(0, 1, check_count(steps, "steps")).tolist():
            hardness = 10 * 100**progress
            optimizer.param_groups[0]["lr"] = 0.2 * 0.01**progress
            optimizer.zero_grad()
            ((hardness * overlaps()).logsumexp(1).sum() / hardness).backward()
            optimizer.step()
    best = bases[overlaps().amax(1).argmin()].detach()
    return best / best.norm()


def cyclic_patches(bases: Tensor, patch_size: int) -> Tensor:
    """``(..., m) -> (..., n, m)``."""
    period = bases.shape[-1]
    time = torch.arange(check_count(patch_size, "patch_size"), device=bases.device)
    return bases[..., (time[:, None] + torch.arange(period, device=bases.device)) % period]
