"""Signals, patches and codes, and the linear maps between them."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ..core.geometry import Boundary, Geometry, to_columns, to_rows
from ..core.supports import check_support, pseudoinverses
from ..dictionaries import unit_atoms
from ..support.checks import as_dictionary, as_real, as_signals, check_count, check_finite

MOST_ENTRIES = 50_000_000


def extract(y: Tensor, patch_size: int, *, boundary: Boundary = "periodic") -> Tensor:
    """``R_i y`` for every ``i``: ``(..., N) -> (..., P, n)``.

    Args:
        y: the signals, ``(..., N)``.
        patch_size: ``n``, the samples in a patch.
        boundary: ``"periodic"`` or ``"open"``.

    Returns:
        The patches, as rows.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> lg.operators.extract(torch.arange(3.0), 2).tolist()
        [[0.0, 1.0], [1.0, 2.0], [2.0, 0.0]]
    """
    y, patch_size = as_signals(y), check_count(patch_size, "patch_size")
    return to_rows(Geometry(patch_size, boundary).extract(y.reshape(-1, y.shape[-1])), y.shape[:-1])


def average(patches: Tensor, *, boundary: Boundary = "periodic") -> Tensor:
    """``(Σ R_iᵀR_i)⁻¹ Σ R_iᵀ p_i``, which undoes ``extract``: ``(..., P, n) -> (..., N)``.

    Args:
        patches: ``(..., P, n)``.
        boundary: ``"periodic"`` or ``"open"``.

    Returns:
        The signals.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> y = torch.arange(5.0)
        >>> lg.operators.average(lg.operators.extract(y, 2))
        tensor([0., 1., 2., 3., 4.])
    """
    patches = as_real(patches, "patches")
    if patches.ndim < 2:
        raise ValueError(f"patches must be (..., P, n), got {tuple(patches.shape)}")
    signals = Geometry(patches.shape[-1], boundary).average(to_columns(patches))
    return signals.reshape(*patches.shape[:-2], signals.shape[-1])


def synthesize(codes: Tensor, dictionary: Tensor, *, boundary: Boundary = "periodic") -> Tensor:
    """``D_G Γ = (1/n) Σ R_iᵀ D α_i``: ``(..., P, m) -> (..., N)``.

    Args:
        codes: ``Γ``, ``(..., P, m)``.
        dictionary: ``D``, ``(n, m)``.
        boundary: ``"periodic"`` or ``"open"``.

    Returns:
        The signals.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant(length=60)
        >>> x, codes, support = model.sample(2)
        >>> torch.allclose(lg.operators.synthesize(codes, model.dictionary), x)
        True
    """
    return average(_patches(codes, dictionary), boundary=boundary)


def disagreement(codes: Tensor, dictionary: Tensor, *, boundary: Boundary = "periodic") -> Tensor:
    """``MΓ``: each ``D α_i − R_i D_G Γ``, ``(..., P, n)``.

    Args:
        codes: ``Γ``, ``(..., P, m)``.
        dictionary: ``D``, ``(n, m)``.
        boundary: ``"periodic"`` or ``"open"``.

    Returns:
        How far each patch is from the average; 0 where they agree.

    Examples:
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant(length=60)
        >>> x, codes, support = model.sample(2)
        >>> bool(lg.operators.disagreement(codes, model.dictionary).abs().max() < 1e-9)
        True
    """
    patches = _patches(codes, dictionary)
    return patches - extract(
        average(patches, boundary=boundary), len(dictionary), boundary=boundary
    )


def pairwise_disagreement(
    codes: Tensor, dictionary: Tensor, *, boundary: Boundary = "periodic"
) -> Tensor:
    """``M_* Γ``: each ``S_B D α_i − S_T D α_{i+1}``, ``(..., P, n − 1)``; one fewer if open.

    Args:
        codes: ``Γ``, ``(..., P, m)``.
        dictionary: ``D``, ``(n, m)``.
        boundary: ``"periodic"`` or ``"open"``.

    Returns:
        How far each patch is from the next, on their overlap.

    Examples:
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant(length=60)
        >>> x, codes, support = model.sample(2)
        >>> lg.operators.pairwise_disagreement(codes, model.dictionary).shape
        torch.Size([2, 60, 19])
    """
    patches = _patches(codes, dictionary)
    differences = patches[..., 1:] - patches[..., :-1].roll(-1, -2)
    return differences if Geometry(1, boundary).periodic else differences[..., :-1, :]


def q_beta(codes: Tensor, dictionary: Tensor, *, beta: float = 1.0) -> Tensor:
    """``Q_β Γ = [D_G Γ; β M_* Γ]`` for periodic signals: ``(..., N, m) -> (..., N·n)``.

    Args:
        codes: ``Γ``, ``(..., P, m)``.
        dictionary: ``D``, ``(n, m)``.
        beta: ``β``, the weight of agreement.

    Returns:
        The signal, followed by its weighted disagreement.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant(length=60)
        >>> x, codes, support = model.sample(2)
        >>> torch.allclose(lg.operators.q_beta(codes, model.dictionary)[:, :60], x)
        True
    """
    mismatch = pairwise_disagreement(codes, dictionary).flatten(-2)
    return torch.cat([synthesize(codes, dictionary), beta * mismatch], -1)


def support_residual(
    y: Tensor, dictionary: Tensor, support: Tensor, *, boundary: Boundary = "periodic"
) -> Tensor:
    """``A_S y``: what each patch holds outside the span of its support, ``(..., P, n)``.

    Args:
        y: the signals, ``(..., N)``.
        dictionary: ``D``, ``(n, m)``.
        support: booleans, ``(..., P, m)``.
        boundary: ``"periodic"`` or ``"open"``.

    Returns:
        The residual; 0 for a signal that has this support.

    Examples:
        >>> import lgtorch as lg
        >>> model = lg.signals.PiecewiseConstant(length=60)
        >>> x, codes, support = model.sample(2)
        >>> bool(lg.operators.support_residual(x, model.dictionary, support).abs().max() < 1e-9)
        True
    """
    y = as_signals(y)
    check_finite(y, "y")
    atoms = unit_atoms(as_dictionary(dictionary, y))[0]
    patches = extract(y, len(atoms), boundary=boundary).to(atoms.dtype)
    check_support(support, atoms, patches.shape[-2])
    inverses = pseudoinverses(atoms, dictionary, support.reshape(-1, *support.shape[-2:]))
    outside = torch.eye(len(atoms)).to(inverses) - atoms @ inverses
    outside = outside.reshape(*support.shape[:-1], *outside.shape[-2:])
    return torch.einsum("...ij,...j->...i", outside, patches).to(y.dtype)


def l0_inf(codes: Tensor) -> Tensor:
    """``‖Γ‖₀,∞``: the most atoms that any patch uses, ``(..., P, m) -> (...)``.

    Args:
        codes: ``Γ``, ``(..., P, m)``.

    Returns:
        A count for each signal.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> lg.operators.l0_inf(torch.tensor([[1.0, 0, 2], [0, 3, 0]]))
        tensor(2)
    """
    return (codes != 0).sum(-1).amax(-1)


def matrix(operator: Callable[[Tensor], Tensor], shape: tuple[int, ...], *, like: Tensor) -> Tensor:
    """The matrix of a batched linear ``operator`` on inputs of ``shape``, both sides flattened.

    It has the dtype and device of ``like``, and is limited to 50 million entries.

    Args:
        operator: a linear function of a batch of inputs.
        shape: of one input.
        like: a tensor.

    Returns:
        The matrix, ``(outputs, inputs)``.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> lg.operators.matrix(lambda x: x.cumsum(-1), (2,), like=torch.ones(1)).tolist()
        [[1.0, 0.0], [1.0, 1.0]]
    """
    columns = math.prod(shape)
    rows = operator(like.new_zeros(1, *shape)).numel()
    if max(rows, columns) * columns > MOST_ENTRIES:
        raise ValueError(
            f"a {rows:,} × {columns:,} matrix is too large to form (the limit is "
            f"{MOST_ENTRIES:,} entries); apply the operator instead"
        )
    basis = torch.eye(columns, dtype=like.dtype, device=like.device)
    return operator(basis.view(columns, *shape)).flatten(1).T


def _patches(codes: Tensor, dictionary: Tensor) -> Tensor:
    codes = as_real(codes, "codes")
    dictionary = as_dictionary(dictionary, codes)
    if codes.ndim < 2 or codes.shape[-1] != dictionary.shape[1]:
        raise ValueError(f"codes must be (..., P, {dictionary.shape[1]}), got {tuple(codes.shape)}")
    return codes @ dictionary.T.to(codes.dtype)
