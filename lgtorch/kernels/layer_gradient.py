"""The twin of autograd on a layer: the passes of ``layer.py`` in reverse.

``s`` is the workspace that the layer left, with every tile kept. ``g`` has the gradient of each of
its arrays under the same name, at columns ``halo + i``. ``back`` has the layer's matrices
transposed, and ``sums`` collects their gradients.
"""

from typing import Any

from .blocks import ROWS, Matrix, four, four_zeros, multiply, store_four, times
from .layer import (
    EXISTS,
    TRUST,
    X_BEFORE,
    Options,
    Weights,
    Workspace,
    X,
    Y,
    add_context,
    extent,
    fill_halo,
    fold,
    overlap_add,
    overlap_sum,
    patch_precision,
    restart,
    scalar,
    share,
    sigmoid,
    wrap,
)
from .runtime import inline, kernel
from .vector import LANES, at, if_greater, load, load_half, maximum, splat, store, total

# Rows of ``g.signals`` that no gradient needs: the average, and the gradient of its numerator.
AVERAGE, NUMERATOR = TRUST, EXISTS


@kernel
def layer_gradient(
    w: Weights,
    back: Weights,
    sums: Weights,
    o: Options,
    s: Workspace,
    g: Workspace,
    codes_before: Matrix,
    length: int,
    periodic: bool,
    dual_step_before: float,
) -> float:
    """Turn ``g`` from the gradient of the layer's results into that of its inputs.

    Returns the gradient of ``dual_step_before``.
    """
    (count, covered), halo = extent(w, o, length, periodic), s.halo
    _agree(w, sums, o, s, g, length)
    for row in (AVERAGE, NUMERATOR):
        wrap(g.signals[row], length, covered, periodic)

    _threshold(w, back, sums, o, s, g, count)
    _collect(sums.synthesis, g.patches, s.codes, halo, 0, halo, count)
    _collect(sums.log_threshold, g.log_thresholds, s.signals[EXISTS:], 0, 0, halo, count)
    for weights, own in ((sums.to_threshold, g.log_thresholds), (sums.to_confidence, g.logits)):
        _collect(weights, own, s.features, halo, o.hop, halo, count)
        fill_halo(own, halo, count, o.hop, periodic)

    _describe(w, back, o, s, g, count)
    _collect(sums.to_features, g.news, s.loudness, 0, 0, halo, count)
    _collect(sums.feature_bias, g.news, s.signals[EXISTS:], 0, 0, halo, count)
    _collect(sums.from_gaps, g.news, s.missing, 0, 0, halo, count)
    _collect(sums.transfer, g.mixed, s.fit, halo, o.hop, halo, count)
    fill_halo(g.mixed, halo, count, o.hop, periodic)

    for sample in range(0, covered + LANES, LANES):
        store_four(g.sums, 0, sample, four_zeros(g.sums))
    of_dual_step = _fit(w, back, o, s, g, count, dual_step_before)
    _collect(sums.from_targets, g.fit, s.targets, 0, 0, halo, count)
    fold(g.sums[:ROWS], length, covered)
    for sample in range(0, length, LANES):
        store(g.signals, X, sample, overlap_sum(g.sums, 0, sample))
    if o.dilation == o.dilation_before:
        _collect(sums.from_codes, g.fit, codes_before, halo, 0, halo, count)
    else:
        restart(w, o, g, count, periodic, True)
    return of_dual_step


@inline
def _slope(v: Any, precision: Any) -> Any:
    """That of the loudness, ``log(1 + v²/σ²)``."""
    return 2 * v * precision / (1 + v * v * precision)


@kernel
def _collect(
    sums: Matrix, gradient: Matrix, source: Matrix, first: int, hop: int, halo: int, count: int
) -> None:
    """Add the gradient of ``W`` in ``W @ source``, or with a ``hop`` in ``add_context``."""
    # Four rows of the gradient meet three of the source at once: a row's three sides, or else
    # three rows. That is twelve sums in registers for seven loads.
    depth = len(sums) // 3 if hop else len(sums)
    for row in range(0, sums.shape[1], ROWS):
        for k in range(0, depth, 1 if hop else 3):
            k1, k2 = (k, k) if hop else (min(k + 1, depth - 1), min(k + 2, depth - 1))
            zero = 0 * load_half(gradient, row, halo)
            left = middle = right = (zero, zero, zero, zero)
            for patch in range(0, count, LANES // 2):
                column = halo + patch
                rows = (
                    load_half(gradient, row, column),
                    load_half(gradient, row + 1, column),
                    load_half(gradient, row + 2, column),
                    load_half(gradient, row + 3, column),
                )
                left = _add_times(left, rows, load_half(source, k, first + patch - hop))
                middle = _add_times(middle, rows, load_half(source, k1, first + patch))
                right = _add_times(right, rows, load_half(source, k2, first + patch + hop))
            apart = depth if hop else 1
            _add_totals(sums, k, row, left)
            _add_totals(sums, k + apart, row, middle)
            _add_totals(sums, k + 2 * apart, row, right)


@inline
def _add_times(sums: Any, rows: Any, value: Any) -> Any:
    (a, b, c, d), (e, f, g, h) = sums, rows
    return a + e * value, b + f * value, c + g * value, d + h * value


@inline
def _add_totals(sums: Matrix, k: int, row: int, vectors: Any) -> None:
    if k < len(sums):
        sums[k, row] = at(sums, k, row) + total(vectors[0])
        sums[k, row + 1] = at(sums, k, row + 1) + total(vectors[1])
        sums[k, row + 2] = at(sums, k, row + 2) + total(vectors[2])
        sums[k, row + 3] = at(sums, k, row + 3) + total(vectors[3])


@kernel
def _agree(w: Weights, sums: Weights, o: Options, s: Workspace, g: Workspace, length: int) -> None:
    rho, of_rho = scalar(w.rho), splat(0, s.sums)
    store(g.signals, X, length, 0)
    for sample in range(0, length, LANES):
        weight = maximum(overlap_sum(s.sums, ROWS, sample), 1e-30)
        average, gradient = overlap_sum(s.sums, 0, sample) / weight, load(g.signals, X, sample)
        if not o.last:
            trust = load(s.signals, TRUST, sample)
            part = gradient / (trust + rho)
            store(g.signals, Y, sample, load(g.signals, Y, sample) + part * trust)
            of_rho, gradient = of_rho + part * (average - load(s.signals, X, sample)), part * rho
        store(g.signals, AVERAGE, sample, average)
        store(g.signals, NUMERATOR, sample, gradient / weight)
    if len(sums.rho):
        sums.rho[0, 0] += total(of_rho)


@kernel
def _threshold(
    w: Weights, back: Weights, sums: Weights, o: Options, s: Workspace, g: Workspace, count: int
) -> None:
    size, of_dual_step = len(w.from_targets), splat(0, s.sums)
    for patch in range(0, count, LANES):
        column, exists = s.halo + patch, load(s.signals, EXISTS, patch)
        for row in range(size):
            sample, p = patch + row * o.dilation, load(s.patches, row, patch)
            of_proposal = exists * load(g.signals, NUMERATOR, sample)
            if len(w.to_confidence):
                dual = load(s.signals, X_BEFORE, sample) - load(s.targets, row, patch)
                excess = (p if o.last else p + dual) - load(g.signals, AVERAGE, sample)
                weight = sigmoid(load(s.logits, row, patch))
                store(g.logits, row, column, of_proposal * excess * weight * (1 - weight))
                of_proposal = of_proposal * (weight + o.least_confidence)
            of_dual = load(g.dual, row, column) * (exists * len(w.dual_step))
            of_dual_step = of_dual_step + of_dual * p
            store(g.patches, row, column, of_proposal + scalar(w.dual_step) * of_dual)
            store(g.dual, row, column, of_dual if o.last else of_dual + of_proposal)

        multiply(g.passed, 0, back.from_passed, g.patches, column)
        for row in range(0, size, ROWS):
            direct = four(g.patches, row, column) if o.residual else four_zeros(g.fit)
            store_four(g.targets, row, column, times(direct, back.passthrough, row, g.passed, 0))
        for row in range(0, len(g.codes), ROWS):
            later = four(g.codes, row, column)
            store_four(g.codes, row, column, times(later, back.synthesis, row, g.patches, column))
        own = patch_precision(w, o, s, patch)
        for row in range(len(w.synthesis)):
            v, of_code = load(s.mixed, row, column), load(g.codes, row, column)
            precision = own * at(s.precisions, 0, row)
            part = share(v, precision, load(s.log_thresholds, row, patch), o.residual)
            of_threshold = of_code * v * part * (1 - part if o.residual else part - 1)
            store(g.log_thresholds, row, column, of_threshold)
            store(g.mixed, row, column, of_code * part - of_threshold * _slope(v, precision))
    if len(sums.dual_step):
        sums.dual_step[0, 0] += total(of_dual_step)


@kernel
def _describe(
    w: Weights, back: Weights, o: Options, s: Workspace, g: Workspace, count: int
) -> None:
    for patch in range(0, count, LANES):
        column, exists = s.halo + patch, load(s.signals, EXISTS, patch)
        for row in range(0, len(g.features), ROWS):
            sums = four(g.features, row, column)
            sums = add_context(sums, back.to_threshold, row, g.log_thresholds, column, o.hop)
            a, b, c, d = add_context(sums, back.to_confidence, row, g.logits, column, o.hop)
            store_four(g.features, row, column, (a * exists, b * exists, c * exists, d * exists))
        for row in range(len(g.features)):
            of_news = if_greater(load(s.news, row, patch), 0, load(g.features, row, column), 0)
            store(g.news, row, column, of_news)
        multiply(g.loudness, 0, back.to_features, g.news, column)
        own = patch_precision(w, o, s, patch)
        for row in range(back.to_features.shape[1]):
            v, loudness = load(s.mixed, row, column), load(s.loudness, row, patch)
            slope = _slope(v, own * at(s.precisions, 0, row))
            slope = if_greater(o.loudest - loudness, 0, slope, 0)
            summed = load(g.mixed, row, column) + slope * load(g.loudness, row, 0)
            store(g.mixed, row, column, summed)


@kernel
def _fit(
    w: Weights,
    back: Weights,
    o: Options,
    s: Workspace,
    g: Workspace,
    count: int,
    dual_step_before: float,
) -> float:
    of_dual_step = splat(0, s.sums)
    for patch in range(0, count, LANES):
        column, exists = s.halo + patch, load(s.signals, EXISTS, patch)
        for row in range(0, len(g.fit), ROWS):
            sums = four(g.mixed, row, column)
            a, b, c, d = add_context(sums, back.transfer, row, g.mixed, column, o.hop)
            store_four(g.fit, row, column, (a * exists, b * exists, c * exists, d * exists))
        for row in range(0, len(g.codes), ROWS):
            sums = times(four_zeros(g.fit), back.from_codes, row, g.fit, column)
            store_four(g.codes, row, column, sums)
        for row in range(0, len(g.targets), ROWS):
            sums = times(four(g.targets, row, column), back.from_targets, row, g.fit, column)
            store_four(g.targets, row, column, sums)
        for row in range(len(w.from_targets)):
            sample, of_target = patch + row * o.dilation, load(g.targets, row, column)
            of_dual = load(g.dual, row, column) - of_target
            store(g.dual, row, column, of_dual)
            of_dual_step = of_dual_step - of_dual * load(s.signals, X_BEFORE, sample)
            overlap_add(g.sums, 0, row, sample, of_target - dual_step_before * of_dual)
    return total(of_dual_step)
