"""Code steps: how a layer turns each patch's target into a sparse code."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Literal, TypeVar, get_args
from weakref import WeakKeyDictionary

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..core.geometry import apply
from ..core.iteration import State
from ..pursuits.omp import as_sparsity, omp_step
from ..support.checks import check_choice, check_count
from ..support.execution import has_values
from .roles import Role, behind

Threshold = Literal["smooth", "soft", "hard"]
Kept = TypeVar("Kept")

# Neighbours' codes enter with this factor, which keeps early training steps from upsetting them.
TRANSFER_GAIN = 0.3
# Features stop growing at codes of about 400σ, so that a louder signal looks like a familiar one.
LOUDEST = 12.0
LEAST_CONFIDENCE = 1e-4
# In units of σ². An atom with less noise would look louder than any that training showed.
LEAST_NOISE = 0.1
# The matrices of steps that only the library holds, and never changes. A copy is not among them.
FIXED: WeakKeyDictionary[nn.Module, dict[object, Any]] = WeakKeyDictionary()


def ridge_fit(dictionary: Tensor, log_ridge: Tensor) -> tuple[Tensor, Tensor]:
    """The fit as ``b = from_targets · t + from_codes · a``, for one ridge or a stack of them."""
    ridge = log_ridge.to(dictionary.dtype).exp()
    identity = torch.eye(dictionary.shape[1], dtype=dictionary.dtype, device=dictionary.device)
    inverse = torch.linalg.inv_ex(dictionary.T @ dictionary + ridge * identity).inverse
    return inverse @ dictionary.T, ridge * inverse


def patch_precisions(state: State) -> Tensor | None:
    """The mean of the noise's precision over each patch, ``(1, B, P)``; ``None`` if it is 1."""
    if state.precision is None:
        return None
    return state.geometry.extract(state.precision).mean(0, keepdim=True)


def remembered(step: nn.Module, key: object, compute: Callable[[], Kept]) -> Kept:
    """A step's matrices in one dtype or layout, worked out once if it is among the ``FIXED``."""
    known = None if torch.compiler.is_compiling() or torch.is_grad_enabled() else FIXED.get(step)
    if known and key in known:
        return known[key]
    matrices: Any = compute()
    if known is not None and (not isinstance(matrices[0], Tensor) or has_values(matrices[0])):
        known[key] = matrices
    return matrices


class OMPStep(nn.Module):
    """The paper's code step: OMP with ``sparsity`` atoms, one number or one a patch.

    Args:
        sparsity: ``s``, one number or ``(B, P)``.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> state = lg.layers.start(torch.randn(2, 50), lg.dictionaries.dct(8))
        >>> int(lg.layers.ADMMLayer(lg.layers.OMPStep(2))(state).codes.count_nonzero(0).max())
        2
    """

    def __init__(self, sparsity: int | Tensor) -> None:
        super().__init__()
        self.sparsity = sparsity

    def forward(self, state: State, dictionary: Tensor, targets: Tensor) -> State:
        sparsity = self.sparsity
        if isinstance(sparsity, Tensor) and sparsity.ndim > 2:
            sparsity = sparsity.flatten(0, -2)
        steps, limits = as_sparsity(sparsity, state.dictionary, targets.shape[1:])
        return omp_step(state, dictionary, targets, steps=steps, limits=limits)

    def extra_repr(self) -> str:
        return f"sparsity={'one a patch' if isinstance(self.sparsity, Tensor) else self.sparsity}"


class ThresholdStep(nn.Module):
    """A ridge fit and a threshold, both informed by the patches ``hop`` places to either side.

    With ``t`` a patch's target, ``a`` its previous code and ``[·]`` a patch stacked between its two
    neighbours:

        b = (DᵀD + qI)⁻¹ (Dᵀt + q·a)
        v = b + 0.3·C [b]                       transfer
        e = e + relu(E log(1 + v²) + e₀)        features, summed over the layers
        log θ² = τ + F [e]
        a = shrink(v, θ);   p = D a + what passes through
        confidence = sigmoid(G [e])

    If the state has a ``spectrum``, a ``residual`` step gives each atom its own noise level,
    ``σ_j² = d_jᵀ Σ d_j``, and judges ``v²/σ_j²`` in place of ``v²``. Autograd takes ``σ_j`` for a
    constant. Other steps do better without, and ignore the spectrum. If the state has a
    ``precision``, ``v²`` is multiplied by its mean over the patch.

    Args:
        patch_size: ``n``.
        atoms: ``m``.
        hop: the distance to the neighbours, in patches.
        threshold: ``"smooth"`` is ``v (1 + v²) / (1 + v² + θ²)``. ``"hard"`` borrows the smooth
            one's gradient, as it has none for ``θ``.
        features: the size of ``e``. With 0, ``θ`` is one number an atom.
        transfer: whether neighbours' codes are mixed in, by ``C``.
        confidence: whether patches weigh their say in the average. Needs ``features``.
        residual: subtract what the threshold removes, ``p = t − D (v − shrink(v, θ))``, with
            ``q·a`` left out. Whatever stands far above the noise then survives exactly, even if
            the dictionary does not suit it. ``D`` should span the patches.
        gaps: whether the features see which samples are missing. Needs ``features``.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> state = lg.layers.start(torch.randn(2, 50), lg.dictionaries.dct(8))
        >>> step = lg.layers.ThresholdStep(8, 8, hop=3)
        >>> lg.layers.ADMMLayer(step)(state).codes.shape
        torch.Size([8, 2, 50])
    """

    passes_through = True

    def __init__(
        self,
        patch_size: int,
        atoms: int,
        *,
        hop: int = 1,
        threshold: Threshold = "smooth",
        features: int = 16,
        transfer: bool = True,
        confidence: bool = False,
        residual: bool = False,
        gaps: bool = False,
    ) -> None:
        super().__init__()
        check_choice(threshold, "threshold", get_args(Threshold))
        if not check_count(features, "features", 0) and (confidence or gaps):
            raise ValueError("confidence and gaps act through the features; set features above 0")
        self.hop = check_count(hop, "hop")
        self.threshold, self.residual = threshold, residual

        def weights(wanted: object, rows: int, columns: int, size: float) -> nn.Parameter | None:
            return nn.Parameter(size * torch.randn(rows, columns)) if wanted else None

        self.log_ridge = nn.Parameter(torch.tensor(-3.0 if residual else -2.0))
        self.log_threshold = nn.Parameter(torch.zeros(atoms, 1))
        self.transfer = weights(transfer, atoms, 3 * atoms, 0)
        self.to_features = weights(features, features, atoms, 0.5 / atoms**0.5)
        self.feature_bias = weights(features, features, 1, 0)
        self.from_gaps = weights(gaps, features, patch_size, 0.1)
        self.to_threshold = weights(features, atoms, 3 * features, 0.02)
        self.to_confidence = weights(confidence, patch_size, 3 * features, 0)

    def parameters_for(self, role: Role) -> Iterator[nn.Parameter]:
        """Those that ``UnrolledADMM.learn`` frees or freezes under that name."""
        movers = "log_threshold", "to_threshold", "to_features", "feature_bias", "from_gaps"
        return behind(self, *movers) if role == "thresholds" else iter(())

    def _fit_matrices(self, dictionary: Tensor) -> tuple[Tensor, Tensor]:
        return remembered(self, dictionary.dtype, lambda: ridge_fit(dictionary, self.log_ridge))

    def _bias(self, state: State) -> Tensor | None:
        """Without gaps ``from_gaps`` is unused, but DDP waits for a gradient of every parameter."""
        unused = state.observed is None and torch.is_grad_enabled()
        if self.feature_bias is None or self.from_gaps is None or not unused:
            return self.feature_bias
        return self.feature_bias + 0 * self.from_gaps.sum()

    def _precisions(
        self, analysis: Tensor, spectrum: Tensor | None, dilation: int
    ) -> Tensor | None:
        """``1/σ_j²``, ``(m, B)``: white noise's power behind each atom, over this noise's.

        A dilated patch sees only the low frequencies, as earlier layers have smoothed the rest.
        """
        if spectrum is None or not self.residual:
            return None
        seen = spectrum[:, : max(1, (spectrum.shape[1] - 1) // dilation) + 1]
        bins = max(seen.shape[1], 4 * analysis.shape[1])
        seen = F.interpolate(seen[:, None], bins, mode="linear", align_corners=True)[:, 0]
        response = torch.fft.rfft(analysis.detach(), 2 * bins - 2).abs().square() + 1e-20
        noise = response @ seen.detach().T / response.sum(1, keepdim=True)
        return 1 / noise.clamp(min=LEAST_NOISE)

    def forward(self, state: State, dictionary: Tensor, targets: Tensor) -> State:
        geometry, dtype = state.geometry, targets.dtype
        if not geometry.plain:
            raise ValueError("a ThresholdStep is for signals; for images, use a ContextStep")
        if dictionary.shape[1] != len(self.log_threshold):
            raise ValueError(
                f"the step was built for {len(self.log_threshold)} atoms, and the dictionary has "
                f"{dictionary.shape[1]}; build a new network for it"
            )
        hop = self.hop * geometry.dilation
        # Coarse layers see a signal that is already smoothed, with that much less noise.
        gain = geometry.dilation**0.5
        from_targets, from_codes = self._fit_matrices(dictionary)
        fit = apply(gain * from_targets, targets)
        if state.codes is not None and not self.residual:
            fit = apply(gain * from_codes, state.codes, add=fit)

        mixed = fit
        if self.transfer is not None:
            transfer = TRANSFER_GAIN * self.transfer.to(dtype)
            mixed = apply(transfer, geometry.neighbourhood(fit, hop), add=fit)
        precisions = self._precisions(from_targets, state.spectrum, geometry.dilation)
        precisions = None if precisions is None else precisions[..., None]
        if (of_patches := patch_precisions(state)) is not None:
            precisions = of_patches if precisions is None else precisions * of_patches
        weighed = mixed if precisions is None else mixed * precisions
        loudness = torch.addcmul(mixed.new_ones(()), mixed, weighed).log()

        features, confidence = self._features(state, loudness), None
        log_threshold = self.log_threshold.to(dtype)[..., None]
        if features is not None and self.to_threshold is not None:
            context = geometry.neighbourhood(features, hop)
            log_threshold = apply(self.to_threshold.to(dtype), context, add=log_threshold)
            if self.to_confidence is not None:
                confidence = apply(self.to_confidence.to(dtype), context).sigmoid()
                confidence = confidence + LEAST_CONFIDENCE

        if self.residual:
            removed = self._removed(mixed, loudness, log_threshold, precisions)
            codes, patches = fit - removed, apply(state.dictionary / -gain, removed, add=targets)
        else:
            codes = self._kept(mixed, loudness, log_threshold, precisions)
            basis, passed = state.passthrough, None
            if basis is not None:
                passed = apply(basis, apply(basis.T, targets))
            patches = apply(state.dictionary / gain, codes, add=passed)
        codes = codes if gain == 1 else codes / gain
        return replace(
            state, codes=codes, patches=patches, features=features, confidence=confidence
        )

    def _features(self, state: State, loudness: Tensor) -> Tensor | None:
        if self.to_features is None or (bias := self._bias(state)) is None:
            return None
        dtype = loudness.dtype
        if self.residual:
            loudness = loudness.clamp(max=LOUDEST)
        news = apply(self.to_features.to(dtype), loudness, add=bias.to(dtype))
        if self.from_gaps is not None and state.observed is not None:
            missing = state.geometry.extract(1 - state.observed)
            news = apply(self.from_gaps.to(dtype), missing, add=news)
        return news.relu() if state.features is None else state.features + news.relu()

    def _kept(
        self, values: Tensor, loudness: Tensor, log_threshold: Tensor, precisions: Tensor | None
    ) -> Tensor:
        smooth = values * (loudness - log_threshold).sigmoid()
        if self.threshold == "smooth":
            return smooth
        theta = (log_threshold / 2).clamp(max=30).exp()
        if precisions is not None:
            theta = theta * precisions.rsqrt()
        if self.threshold == "soft":
            return values - values.clamp(-theta, theta)
        return (values * (values.abs() > theta)).detach() + (smooth - smooth.detach())

    def _removed(
        self, values: Tensor, loudness: Tensor, log_threshold: Tensor, precisions: Tensor | None
    ) -> Tensor:
        if self.threshold == "smooth":
            return values * (log_threshold - loudness).sigmoid()
        return values - self._kept(values, loudness, log_threshold, precisions)

    def extra_repr(self) -> str:
        return f"hop={self.hop}, threshold={self.threshold!r}, residual={self.residual}"
