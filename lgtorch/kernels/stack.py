"""All the layers in one call, forwards and back.

Here each array of ``Weights`` and ``Workspace`` has a first axis more, for the layers. A workspace
that is not kept for the gradient has one entry on it, which every layer uses.
"""

from typing import Any, NamedTuple

import numpy as np

from .blocks import Matrix
from .layer import Options, Weights, Workspace, clear, copy, layer, scalar
from .layer_gradient import layer_gradient
from .runtime import inline, kernel

HOP, DILATION, KEEPS_DUAL = range(3)


class Plan(NamedTuple):
    layers: Matrix  # a row for each, with columns HOP to KEEPS_DUAL
    residual: bool
    loudest: float
    least_confidence: float


@inline
def options_of(plan: Plan, k: int) -> Options:
    own, before = plan.layers[k], plan.layers[k - 1, DILATION] if k else 0
    last = k == len(plan.layers) - 1
    return Options(
        own[HOP], own[DILATION], before, plan.residual, last, plan.loudest, plan.least_confidence
    )


@kernel
def weights_of(w: Weights, plan: Plan, k: int) -> Weights:
    return Weights(
        w[0][k], w[1][k], w[2][k], w[3][k], w[4][k], w[5][k], w[6][k], w[7][k], w[8][k], w[9][k],
        w[10][k], w[11][k], w.rho[k], w.dual_step[k][: plan.layers[k, KEEPS_DUAL]],
    )  # fmt: skip


@kernel
def _space(s: Any, k: int) -> Workspace:
    return Workspace(
        s[0][k], s[1][k], s[2][k], s[3][k], s[4][k], s[5][k], s[6][k], s[7][k], s[8][k], s[9][k],
        s[10][k], s[11][k], s[12][k], s[13][k], s[14][k], s[15][k], s.halo, s.keep,
    )  # fmt: skip


@inline
def dual_step_before(w: Weights, plan: Plan, k: int) -> Any:
    """Each layer finishes the dual update of the one before, unless the dilation changes."""
    carries = k > 0 and plan.layers[k, DILATION] == plan.layers[k - 1, DILATION]
    return scalar(weights_of(w, plan, k - 1).dual_step) if carries else np.float32(0)


@kernel
def _hand_on(matrices: Matrix, k: int) -> None:
    for row in range(matrices.shape[1]):
        copy(matrices[k, row], 0, matrices[k - 1, row], 0, matrices.shape[2])


@kernel
def run_layers(
    w: Weights, plan: Plan, s: Workspace, precisions: Matrix, length: int, periodic: bool
) -> None:
    for k in range(len(plan.layers)):
        own, o = _space(s, k * s.keep), options_of(plan, k)
        if k and s.keep:
            _hand_on(s.signals, k)
            _hand_on(s.features, k)
            if o.dilation == o.dilation_before:
                _hand_on(s.dual, k)
                _hand_on(s.codes, k)
        copy(own.precisions[0], 0, precisions[k], 0, precisions.shape[1])
        layer(weights_of(w, plan, k), o, own, length, periodic, dual_step_before(w, plan, k))


@kernel
def reverse_layers(
    w: Weights,
    back: Weights,
    sums: Weights,
    plan: Plan,
    s: Workspace,
    gradients: Workspace,
    length: int,
    periodic: bool,
) -> None:
    """``gradients.signals`` comes with that of the estimate, and leaves with that of ``y``."""
    g = _space(gradients, 0)
    clear(g.dual)
    clear(g.codes)
    clear(g.features)
    for k in range(len(plan.layers) - 1, -1, -1):
        o = options_of(plan, k)
        own = weights_of(w, plan, k), weights_of(back, plan, k), weights_of(sums, plan, k)
        of_dual_step = layer_gradient(
            *own, o, _space(s, k), g, s.codes[k - 1], length, periodic, dual_step_before(w, plan, k)
        )
        if o.dilation == o.dilation_before:
            sums.dual_step[k - 1, 0, 0] += of_dual_step * plan.layers[k - 1, KEEPS_DUAL]
