"""One ADMM iteration. The paper's solver, the exact mode and the learned layers all run it.

A *code step* fits each patch on its own, an *agreement* step finds what the patches would hold if
they agreed on their overlaps, and the *dual* remembers how far each patch still is from that.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import torch
from torch import Tensor

from .geometry import Geometry, apply


@dataclass(frozen=True)
class State:
    """What an iteration reads and returns. Patch quantities are ``(features, B, P)``.

    Attributes:
        y: the noisy signals, ``(B, N)``.
        dictionary: ``D``, ``(n, m)``.
        geometry: where the patches lie.
        observed: ``(B, N)``, the trust in each sample: 0 in gaps, and 1 where ``y`` was measured
            as well as its neighbours. ``None`` for 1 throughout.
        passthrough: orthonormal columns, ``(n, k)``: what a patch keeps without being coded.
        codes: ``α``.
        patches: each patch's estimate, ``Dα`` plus what passed through.
        confidence: how much each sample of each patch counts in an average; ``None`` for equally.
        features: what a learned code step hands to the next one.
        x: the consensus signal, ``(B, N)``.
        agreed: what the constraint asks of each patch.
        dual: ``u``, the scaled dual.
        rho: the ``ρ`` that ``u`` is scaled by.
        spectrum: the noise's power from 0 to half the rate, ``(B, F)``; ``None`` for 1 throughout.
        sigma: the noise's deviation before ``y`` was divided by it, ``(B, 1)``, if that is known.
        guide: an earlier estimate, ``(B, N)``, which has a say in each average; or ``None``.
        precision: ``1/σ²`` of the noise about each sample, ``(B, N)``; ``None`` for 1 throughout.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> state = lg.layers.start(torch.randn(2, 50), lg.dictionaries.dct(8))
        >>> state.y.shape, state.codes
        (torch.Size([2, 50]), None)
    """

    y: Tensor
    dictionary: Tensor
    geometry: Geometry
    observed: Tensor | None = None
    passthrough: Tensor | None = None
    codes: Tensor | None = None
    patches: Tensor | None = None
    confidence: Tensor | None = None
    features: Tensor | None = None
    x: Tensor | None = None
    agreed: Tensor | None = None
    dual: Tensor | None = None
    rho: Tensor | None = None
    spectrum: Tensor | None = None
    sigma: Tensor | None = None
    guide: Tensor | None = None
    precision: Tensor | None = None

    def estimate(self) -> Tensor:
        """The average of the patches, ``(B, N)``: the paper's ``D_G Γ``."""
        if self.patches is None:
            return self.y
        return self.geometry.average(self.patches, self.confidence, self.guide)


# (state, dictionary, targets) -> the state with new codes and patches
CodeStep = Callable[[State, Tensor, Tensor], State]
# (state, the average of the patches, rho) -> the signal x
DataTerm = Callable[[State, Tensor, Tensor], Tensor]


@runtime_checkable
class Agreement(Protocol):
    """A way to write "the patches agree" as a constraint ``held = agreed``.

    Any object with these three methods is one, and ``ADMMLayer`` takes it as ``agreement``.

    Examples:
        >>> isinstance(Consensus(), Agreement)
        True
    """

    def subproblem(self, state: State, rho: Tensor) -> tuple[State, Tensor, Tensor]:
        """The dictionary and the targets that the code step has to fit."""

    def held(self, state: State) -> Tensor:
        """The patches' side of the constraint."""

    def agree(self, state: State, proposals: Tensor, rho: Tensor) -> State:
        """The nearest values to ``proposals`` on which all patches agree."""


def iterate(
    state: State,
    code_step: CodeStep,
    agreement: Agreement,
    rho: Tensor,
    dual_step: Tensor | float | None = 1.0,
) -> State:
    """Steps (a) to (c) of the paper's ADMM pursuit. Without ``dual_step`` no dual is kept."""
    state = code_step(*agreement.subproblem(state, rho))
    held = agreement.held(state)
    state = agreement.agree(state, held if state.dual is None else held + state.dual, rho)
    if dual_step is None:
        return replace(state, dual=None)
    assert state.agreed is not None
    change = dual_step * (held - state.agreed)
    return replace(state, dual=change if state.dual is None else state.dual + change)


class Pairwise:
    """The paper's constraint: ``α_i = z_i`` and ``S_B D α_i = S_T D z_{i+1}``.

    One instance serves one dictionary, as it keeps what it has worked out from it.
    """

    _fixed: tuple[Tensor, Tensor] | None = None

    def _matrices(self, dictionary: Tensor) -> tuple[Tensor, Tensor]:
        """``[I; S_B D]``, which gives what a patch holds; and the way from proposals to ``z``."""
        if self._fixed is None:
            identity, top = _identity(dictionary), dictionary[:-1]
            inverse = torch.linalg.inv_ex(identity + top.T @ top).inverse
            self._fixed = (
                torch.cat([identity, dictionary[1:]]),
                torch.cat([inverse, inverse @ top.T], 1),
            )
        return self._fixed

    def subproblem(self, state: State, rho: Tensor) -> tuple[State, Tensor, Tensor]:
        dictionary, patches = state.dictionary, state.geometry.extract(state.y)
        if state.dual is not None and state.rho is not None:
            # The true dual is ρu, and it must not jump when ρ does.
            state = replace(state, dual=state.dual * (state.rho / rho))
        state = replace(state, rho=rho)
        if state.agreed is None:
            return state, dictionary, patches
        weight = (rho / 2).sqrt()
        wanted = state.agreed if state.dual is None else state.agreed - state.dual
        stacked = torch.cat([dictionary, weight * self._matrices(dictionary)[0]])
        return state, stacked, torch.cat([patches, weight * wanted])

    def held(self, state: State) -> Tensor:
        assert state.codes is not None
        return apply(self._matrices(state.dictionary)[0], state.codes)

    def agree(self, state: State, proposals: Tensor, rho: Tensor) -> State:
        # The least squares problem in Z separates: z_i hears only patch i and patch i − 1.
        geometry, to_z = state.geometry, self._matrices(state.dictionary)[1]
        own, overlap = proposals[: len(to_z)], proposals[len(to_z) :]
        z = apply(to_z, torch.cat([own, geometry.neighbour(overlap, -1)]))
        if not geometry.periodic:  # nothing comes before the first patch
            z = torch.cat([own[..., :1], z[..., 1:]], -1)
        return self.settle(state, z, overlap)

    def settle(self, state: State, z: Tensor, overlap: Tensor) -> State:
        """Ask ``[z_i; S_T D z_{i+1}]`` of each patch. At an open end ``overlap`` stands."""
        following = state.geometry.neighbour(apply(state.dictionary[:-1], z), 1)
        if not state.geometry.periodic:
            following = torch.cat([following[..., :-1], overlap[..., -1:]], -1)
        return replace(state, agreed=torch.cat([z, following]))

    def start(self, state: State, codes: Tensor) -> State:
        """Begin at ``z = codes`` and ``u = 0``."""
        return self.settle(state, codes, apply(state.dictionary[1:], codes))


def denoising_term(state: State, average: Tensor, rho: Tensor) -> Tensor:
    """``argmin ‖x − y‖² + ρ‖x − average‖²``, where each sample of ``y`` counts by its trust."""
    trust = 1.0 if state.observed is None else state.observed
    return (trust * state.y + rho * average) / (trust + rho)


class Consensus:
    """The same constraint as ``D α_i = R_i x``, which reaches ``n − 1`` patches an iteration.

    An agreement of your own has these three methods, and may start from this class.

    Args:
        data_term: ``(state, average, rho) -> x``, which weighs the patches' average against the
            measurement ``state.y``. By default ``x = (y + ρ·average) / (1 + ρ)``.

    Examples:
        >>> import lgtorch as lg
        >>> trusting = lg.layers.Consensus(lambda state, average, rho: average)
        >>> layer = lg.layers.ADMMLayer(lg.layers.OMPStep(2), agreement=trusting)
    """

    def __init__(self, data_term: DataTerm | None = None) -> None:
        super().__init__()
        self.data_term = denoising_term if data_term is None else data_term

    def subproblem(self, state: State, rho: Tensor | None) -> tuple[State, Tensor, Tensor]:
        agreed = state.agreed
        if agreed is None:
            agreed = state.geometry.extract(state.y if state.x is None else state.x)
        return state, state.dictionary, agreed if state.dual is None else agreed - state.dual

    def held(self, state: State) -> Tensor:
        assert state.patches is not None
        return state.patches

    def agree(self, state: State, proposals: Tensor, rho: Tensor) -> State:
        average = state.geometry.average(proposals, state.confidence, state.guide)
        x = self.data_term(state, average, rho)
        return replace(state, x=x, agreed=state.geometry.extract(x))


def _identity(dictionary: Tensor) -> Tensor:
    return torch.eye(dictionary.shape[1], dtype=dictionary.dtype, device=dictionary.device)
