"""The learned code step for images and volumes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..core.geometry import apply
from ..core.iteration import State
from ..core.layout import geometry_for
from ..dictionaries import unit_atoms, without
from ..support.checks import check_count
from ..support.execution import full_precision
from .roles import Role, behind
from .steps import remembered, ridge_fit

# The analysis changes with this factor, which keeps early training steps from upsetting it.
ANALYSIS_GAIN = 0.3
LEAST_CONFIDENCE = 1e-3
# The features see log σ, for images from 0 to 1, about the middle of these and no further out.
LEVELS = 2 / 255, 25 / 255, 100 / 255


class ContextStep(nn.Module):
    """A residual threshold, set by features that mix with those of the neighbours.

    The layers share ``D``, and each learns how its own atoms differ: ``A`` and ``S`` start at 0::

        W = D + S, with atoms of norm 1
        v = (WᵀW + qI)⁻¹ Wᵀt + 0.3·Aᵀt
        e = e + relu(E log(1 + v²) + e₀ + e₁ log σ)
        e = e + relu(K [e] + k₀)                [·] is a patch among its nearest neighbours
        log θ² = τ + F e
        p = t − W (v θ² / (1 + v² + θ²))
        confidence = sigmoid(G e) · a window

    Its large products only find what to remove, so autocast is left on for them.

    Args:
        patch: its sides, as for ``UnrolledADMM``.
        atoms: ``m``.
        channels: how many a patch spans. With it, three sides are those of a volume.
        hop: the distance to the neighbours, in patches.
        features: the size of ``e``.

    Examples:
        >>> import lgtorch as lg
        >>> state = lg.layers.start(torch.randn(2, 9, 9), lg.dictionaries.dct((3, 3)), patch=(3, 3))
        >>> lg.layers.ADMMLayer(lg.layers.ContextStep((3, 3), 9))(state).codes.shape
        torch.Size([9, 2, 81])
    """

    takes_autocast = passes_through = True

    def __init__(
        self,
        patch: Sequence[int],
        atoms: int,
        *,
        channels: int | None = None,
        hop: int = 1,
        features: int = 16,
    ) -> None:
        super().__init__()
        geometry, self.hop = geometry_for(None, "open", patch, 1, channels), check_count(hop, "hop")
        size, mixed = geometry.size, 3 ** len(geometry.patch) * check_count(features, "features")
        check_count(atoms, "atoms")

        def weights(*shape: int, size: float = 0) -> nn.Parameter:
            return nn.Parameter(size * torch.randn(shape))

        self.log_ridge = nn.Parameter(torch.tensor(-3.0))
        self.analysis_atoms, self.synthesis_atoms = weights(size, atoms), weights(size, atoms)
        self.to_features = weights(features, atoms, size=0.5 / atoms**0.5)
        self.feature_bias, self.level_features = weights(features), weights(features, size=0.1)
        self.mix_features = weights(features, mixed, size=0.5 / mixed**0.5)
        self.mixed_feature_bias = weights(features)
        self.to_threshold, self.log_threshold = weights(atoms, features, size=0.02), weights(atoms)
        self.to_confidence, self.log_window = weights(features), weights(size // geometry.channels)

    def parameters_for(self, role: Role) -> Iterator[nn.Parameter]:
        """Those that ``UnrolledADMM.learn`` frees or freezes under that name."""
        features = (
            "to_features",
            "feature_bias",
            "level_features",
            "mix_features",
            "mixed_feature_bias",
        )
        roles = {
            "dictionary": ("analysis_atoms", "synthesis_atoms"),
            "thresholds": ("log_threshold", "to_threshold", *features),
        }
        return behind(self, *roles.get(role, ()))

    def _matrices(self, state: State) -> tuple[Tensor, Tensor]:
        with full_precision(state.y.device):
            changes = self.analysis_atoms, self.synthesis_atoms
            analysis, synthesis = (
                without(state.passthrough, one.to(state.y.dtype)) for one in changes
            )
            atoms = unit_atoms(state.dictionary + synthesis)[0]
            return ridge_fit(atoms, self.log_ridge)[0] + ANALYSIS_GAIN * analysis.T, atoms

    def _bias(self, state: State) -> Tensor:
        bias = self.feature_bias.to(state.y.dtype)
        if state.sigma is None:
            return bias
        level = (state.sigma.clamp(LEVELS[0], LEVELS[2]) / LEVELS[1]).log()
        return bias + self.level_features.to(bias.dtype) * level[..., None]

    def forward(self, state: State, dictionary: Tensor, targets: Tensor) -> State:
        geometry, dtype = state.geometry, targets.dtype
        fits = self.mix_features.shape[1] == 3 ** len(geometry.patch) * self.mix_features.shape[0]
        if not fits or dictionary.shape != self.analysis_atoms.shape:
            raise ValueError(
                f"the step was built for other patches than {geometry.patch}, or for another "
                f"dictionary than this of {tuple(dictionary.shape)}"
            )
        analysis, synthesis = remembered(self, dictionary.dtype, lambda: self._matrices(state))
        values = apply(analysis, targets)
        loudness = (values * values).log1p()

        # Features lie side by side in memory, as convolutions are fastest so.
        news = F.linear(loudness.flatten(1).T, self.to_features.to(dtype)).unflatten(
            0, values.shape[1:]
        )
        features = (news + self._bias(state).to(news.dtype)).relu().permute(2, 0, 1)
        if state.features is not None:
            features = state.features + features
        mixed = geometry.convolve(
            features, self.mix_features.to(dtype), self.mixed_feature_bias.to(dtype), self.hop
        )
        features = features + mixed.relu()

        log_threshold = apply(
            self.to_threshold.to(dtype), features, add=self.log_threshold.to(dtype)[:, None]
        )
        removed = values * (log_threshold - loudness).sigmoid()
        confidence = apply(self.to_confidence.to(dtype)[None], features).to(dtype).sigmoid()
        confidence = (confidence + LEAST_CONFIDENCE) * self.log_window.to(dtype).exp()[
            :, None, None
        ]
        patches = targets + apply(-synthesis, removed).to(dtype)
        return replace(
            state, codes=values - removed, patches=patches, features=features, confidence=confidence
        )

    def extra_repr(self) -> str:
        return f"hop={self.hop}"
