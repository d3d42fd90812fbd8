"""One ADMM iteration as a module, and the state that a stack of them starts from."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, Literal, get_args

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..core.gaps import interpolate_gaps
from ..core.geometry import Boundary, Geometry
from ..core.iteration import Agreement, Consensus, DataTerm, Pairwise, State, iterate
from ..core.layout import laid_out
from ..dictionaries import unit_atoms, without
from ..support.checks import as_dictionary, check_choice, check_count
from ..support.execution import full_precision
from .context import ContextStep
from .proximal import passed
from .replicas import call_in_dtype, matching_dtype, weights
from .roles import Role, behind
from .steps import ThresholdStep

AgreementName = Literal["consensus", "pairwise"]


class ADMMLayer(nn.Module):
    """A code step, an agreement step and a dual update: ``State -> State``.

    Args:
        step: one of the steps of ``lg.layers``, or a module of your own with their signature.
            What passes through is put back into its patches, so it need not see to that.
        agreement: ``"consensus"`` ties each patch to one signal,
            ``x = (y + ρ·average(p + u)) / (1 + ρ)``. ``"pairwise"`` is the paper's form, and ties
            it to the next patch. Or an object of your own with the methods of ``Consensus``.
        data_term: for consensus, your own ``(state, average, rho) -> x``, as for deblurring.
        rho: the starting ``ρ``. ``None`` ends a consensus layer after its code step, which is all
            that the last layer of a stack needs.
        dual_step: the starting step of the dual update. ``None`` keeps no dual.
        dilation: patches take every ``dilation``-th sample, and so see that much further. Codes
            and duals start afresh where it changes from one layer to the next.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> state = lg.layers.start(torch.randn(2, 50), lg.dictionaries.dct(8))
        >>> layer = lg.layers.ADMMLayer(lg.layers.ThresholdStep(8, 8))
        >>> layer(state).estimate().shape
        torch.Size([2, 50])
    """

    def __init__(
        self,
        step: nn.Module,
        *,
        agreement: AgreementName | Agreement = "consensus",
        data_term: DataTerm | None = None,
        rho: float | None = math.e,
        dual_step: float | None = 0.5,
        dilation: int = 1,
    ) -> None:
        super().__init__()
        if not isinstance(agreement, Agreement):
            check_choice(agreement, "agreement", get_args(AgreementName))
        if data_term is not None and agreement != "consensus":
            raise ValueError("data_term needs agreement='consensus'; or give it to your Consensus")
        if rho is not None and not 0 < rho < math.inf:
            raise ValueError(f"rho must be positive and finite, got {rho}")
        if agreement == "pairwise" and (rho is None or dilation != 1):
            raise ValueError("pairwise agreement needs a rho, and a dilation of 1")
        self.step = step
        self._restores_passthrough: bool | None = True
        self.agreement, self.data_term = agreement, data_term
        self.dilation = check_count(dilation, "dilation")
        # ρ is learned as a factor on a plain number, so that it is exact in any dtype.
        self.initial_rho = rho
        self.log_rho_factor = None if rho is None else nn.Parameter(torch.zeros(()))
        keeps_dual = rho is not None and dual_step is not None
        self.dual_step = nn.Parameter(torch.tensor(dual_step)) if keeps_dual else None

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if not hasattr(self, "data_term"):  # pickled by release 0.1.0
            self.data_term, self._restores_passthrough = None, False
        # Layers put back what passes through since 0.3.0, whose pickles look like those of 0.2.0.
        # Only the network around them can tell.
        vars(self).setdefault("_restores_passthrough", None)

    def rho(self, dtype: torch.dtype | None = None) -> Tensor | None:
        """The current ``ρ``."""
        if self.log_rho_factor is None or self.initial_rho is None:
            return None
        return self.initial_rho * self.log_rho_factor.to(dtype).exp()

    def forward(self, state: State) -> State:
        dtype = state.y.dtype
        if torch.compiler.is_compiling() or not self._needs_cast(dtype):
            return self._iterate(state)
        return call_in_dtype(self, dtype, lambda layer: layer._iterate(state))

    def _needs_cast(self, dtype: torch.dtype) -> bool:
        """Whether a user's part has weights of another precision. Our steps cast their own."""
        parts = (part for part in self.children() if type(part) not in (ThresholdStep, ContextStep))
        return any(
            one.dtype != matching_dtype(one, dtype) for part in parts for one in weights(part)
        )

    def _iterate(self, state: State) -> State:
        if not state.geometry.plain and (self.dilation > 1 or self.agreement == "pairwise"):
            raise ValueError("images and volumes need consensus agreement, and a dilation of 1")
        if state.geometry.dilation != self.dilation:
            state = _dilate(state, self.dilation)
        if self.agreement == "pairwise" and state.passthrough is not None:
            raise ValueError("pairwise agreement lets nothing pass through; set passthrough=0")
        rho = self.rho(state.y.dtype)
        agreement: Any = self.agreement
        if isinstance(agreement, str):
            pairwise = agreement == "pairwise" and rho is not None
            agreement = Pairwise() if pairwise else Consensus(self.data_term)
        with precision_for([self], state.y.device):
            if rho is None:
                return self._code(*agreement.subproblem(state, None))
            return iterate(state, self._code, agreement, rho, self.dual_step)

    def _code(self, state: State, dictionary: Tensor, targets: Tensor) -> State:
        state = self.step(state, dictionary, targets)
        if state.passthrough is None or getattr(self.step, "passes_through", False):
            return state
        if self._restores_passthrough is None:
            warnings.warn(
                "this pickled layer leaves out each patch's mean, as in release 0.2.0; if it is "
                "from 0.3.0, build it anew and load its state_dict",
                stacklevel=2,
            )
        return passed(state, targets) if self._restores_passthrough else state

    def parameters_for(self, role: Role) -> Iterator[nn.Parameter]:
        """Those that ``UnrolledADMM.learn`` frees or freezes under that name."""
        return behind(self, "log_rho_factor", "dual_step") if role == "rho" else iter(())

    def extra_repr(self) -> str:
        return f"agreement={self.agreement!r}, dilation={self.dilation}"


def precision_for(layers: Sequence[Any], device: torch.device) -> AbstractContextManager[object]:
    """Full, unless every layer's step says that it does not need that."""
    tolerant = all(getattr(layer.step, "takes_autocast", False) for layer in layers)
    return nullcontext() if tolerant else full_precision(device)


def layer_reach(layer: Any, geometry: Geometry) -> int:
    """How far a layer looks. Parts of your own may state a ``reach``."""
    steps = layer.step.modules() if isinstance(layer.step, nn.Module) else [layer.step]
    hop = max(getattr(part, "hop", 0) for part in steps)
    further = sum(
        getattr(part, "reach", 0) for part in (layer.step, layer.agreement, layer.data_term)
    )
    # In a signal, the transfer and the features each look a hop further; in an image, one does.
    hops = 2 * hop if geometry.plain else geometry.stride * hop
    return (max(geometry.patch) - 1 + hops) * layer.dilation + further


def start(
    y: Tensor,
    dictionary: Tensor,
    *,
    boundary: Boundary = "periodic",
    passthrough: int = 1,
    mask: Tensor | None = None,
    patch: Sequence[int] | None = None,
    stride: int = 1,
    channels: int | None = None,
) -> State:
    """The state before the first layer.

    Args:
        y: ``(B, N)``, divided by the noise level if the layers threshold.
        dictionary: ``(n, m)``. The state's atoms, and so its codes, are normalised.
        boundary: ``"periodic"`` or ``"open"``.
        passthrough: 1 lets each patch's mean pass uncoded, 2 its slope too, 0 nothing.
        mask: ``(B, N)``, ``False`` where a sample is missing.
        patch: its sides, for images and volumes, as for ``UnrolledADMM``; ``y`` is then
            ``(B, H, W)``, ``(B, C, H, W)`` or ``(B, D, H, W)``. The state holds them as flat rows,
            and so does its estimate.
        stride: the pixels from one patch to the next.
        channels: how many a patch spans. With it, three sides are those of a volume.

    Returns:
        The state, for a first ``ADMMLayer``.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> state = lg.layers.start(torch.randn(2, 50), lg.dictionaries.dct(8))
        >>> state.dictionary.shape
        torch.Size([8, 8])
    """
    y, geometry = laid_out(y, len(as_dictionary(dictionary)), boundary, patch, stride, channels)
    if not geometry.plain:
        geometry.count(y.shape[-1])
        if mask is not None or passthrough == 2:
            raise ValueError("images can have no mask, and only their means can pass through")
        y = y[:, 0] if y.ndim == 3 and y.shape[1] == 1 else y
    return start_in(geometry, y, dictionary, passthrough, mask)


def start_in(
    geometry: Geometry, y: Tensor, dictionary: Tensor, passthrough: int, mask: Tensor | None
) -> State:
    if y.ndim != 2:
        raise ValueError(f"y must be (B, N), got {tuple(y.shape)}; use y.reshape(-1, N)")
    atoms = unit_atoms(as_dictionary(dictionary, y))[0]
    y = y.to(atoms.dtype)
    with full_precision(y.device):
        basis = polynomials(atoms, passthrough, geometry.channels)
        atoms = without(basis, atoms)
    state = State(y, atoms, geometry, passthrough=basis)
    if mask is None:
        return state
    return replace(state, y=interpolate_gaps(y, mask), observed=mask.to(y.dtype))


def polynomials(dictionary: Tensor, count: int, channels: int = 1) -> Tensor | None:
    """The first ``count`` of a patch's constant and its line, in each channel; orthonormal."""
    check_choice(count, "passthrough", (0, 1, 2))
    if count == 0:
        return None
    line = torch.linspace(
        -1, 1, len(dictionary) // channels, dtype=dictionary.dtype, device=dictionary.device
    )
    basis = torch.stack([torch.ones_like(line), line][:count], 1)
    basis = basis / basis.square().sum(0).sqrt()
    return torch.cat(
        [F.pad(basis, (k * count, (channels - 1 - k) * count)) for k in range(channels)]
    )


def _dilate(state: State, dilation: int) -> State:
    geometry = replace(state.geometry, dilation=dilation)
    features = None if state.features is None else geometry.recentre(state.features, state.geometry)
    cleared = replace(state, codes=None, patches=None, confidence=None, agreed=None, dual=None)
    return replace(cleared, geometry=geometry, features=features)
