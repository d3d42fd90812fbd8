"""The twin of ``ADMMLayer`` with a ``ThresholdStep``, with time across the vector lanes.

A layer is four passes over a piece of signal, each of which needs its neighbours' results from the
one before. Within a pass, a tile of ``LANES`` patches goes through all its steps in cache.
"""

from typing import Any, NamedTuple

import numpy as np

from .blocks import (
    ROWS,
    Matrix,
    add_product,
    exp,
    four,
    four_numbers,
    four_zeros,
    log,
    store_four,
    times,
)
from .runtime import inline, kernel
from .vector import LANES, at, load, maximum, minimum, store

Y, TRUST, PRECISION, X, EXISTS, X_BEFORE = SIGNALS = range(6)


class Weights(NamedTuple):
    """One layer's matrices, laid out by ``as_weights``. One that the layer lacks is empty."""

    from_targets: Matrix
    from_codes: Matrix
    transfer: Matrix
    to_features: Matrix
    feature_bias: Matrix
    from_gaps: Matrix
    to_threshold: Matrix
    log_threshold: Matrix
    to_confidence: Matrix
    passthrough: Matrix
    synthesis: Matrix
    from_passed: Matrix
    rho: Matrix
    dual_step: Matrix


class Options(NamedTuple):
    hop: int
    dilation: int
    dilation_before: int  # 0 in the first layer
    residual: bool
    last: bool
    loudest: float
    least_confidence: float


class Workspace(NamedTuple):
    """One thread's arrays. Patch ``i`` is column ``halo + i``, with room for neighbours around."""

    signals: Matrix  # rows Y to X_BEFORE; sample i is column i
    sums: Matrix  # weighted patches, then their weights; four rows each, so additions overlap
    dual: Matrix
    codes: Matrix
    features: Matrix
    fit: Matrix
    mixed: Matrix
    # These hold one tile. With ``keep`` at 1 they hold all of them, for the gradient.
    targets: Matrix
    missing: Matrix
    patches: Matrix
    logits: Matrix
    loudness: Matrix
    log_thresholds: Matrix
    news: Matrix
    passed: Matrix
    precisions: Matrix  # one row: 1/σ² of each atom, in this layer and signal
    halo: int
    keep: int


@inline
def scalar(matrix: Matrix) -> Any:
    return at(matrix, 0, 0) if len(matrix) else np.float32(0)


@inline
def extent(w: Weights, o: Options, length: int, periodic: bool) -> tuple[int, int]:
    """How many patches there are, and how many samples they cover before wrapping around."""
    overhang = (len(w.from_targets) - 1) * o.dilation
    count = length if periodic else length - overhang
    return count, count + overhang


@kernel
def layer(
    w: Weights, o: Options, s: Workspace, length: int, periodic: bool, dual_step_before: float
) -> None:
    count, covered = extent(w, o, length, periodic)
    if o.dilation != o.dilation_before:
        restart(w, o, s, count, periodic, False)
    for row in (TRUST, PRECISION, X):
        wrap(s.signals[row], length, covered, periodic)
    for sample in range(0, covered + LANES, LANES):
        store(s.signals, X_BEFORE, sample, load(s.signals, X, sample))
        store(s.signals, EXISTS, sample, 1)
        store_four(s.sums, 0, sample, four_zeros(s.sums))
        store_four(s.sums, ROWS, sample, four_zeros(s.sums))
    store(s.signals, EXISTS, count, 0)

    _fit(w, o, s, count, dual_step_before)
    fill_halo(s.fit, s.halo, count, o.hop, periodic)
    _describe(w, o, s, count)
    fill_halo(s.features, s.halo, count, o.hop, periodic)
    _threshold(w, o, s, count)
    fold(s.sums, length, covered)
    _agree(w, o, s, length)


@kernel
def clear(matrix: Matrix) -> None:
    for row in range(len(matrix)):
        for column in range(0, matrix.shape[1] - LANES, LANES):
            store(matrix, row, column, 0)
        store(matrix, row, matrix.shape[1] - LANES, 0)


@kernel
def copy(target: Matrix, first: int, source: Matrix, start: int, count: int) -> None:
    """``target[first:][:count] = source[start:][:count]``, for rows that do not overlap."""
    target, source = target[first:], source[start:]
    for index in range(count):
        target[index] = source[index]


@kernel
def restart(w: Weights, o: Options, s: Workspace, count: int, periodic: bool, back: bool) -> None:
    """Clear codes and duals, and move features to the patch with the same centre, or ``back``."""
    growth = (len(w.from_targets) - 1) * (o.dilation - o.dilation_before)
    before, spare, shift = count if periodic else count + growth, s.fit[0], growth // 2
    clear(s.dual)
    clear(s.codes)
    if not o.dilation_before:
        clear(s.features)
        clear(s.fit)  # or a NaN of the last signal could linger past the end
        return
    # Between these patches the move is a plain shift.
    low = min(max(-shift, 0), count)
    high = max(min(before - shift, count), low)
    for row in range(len(s.features)):
        features = s.features[row, s.halo :]
        copy(spare, 0, features, 0, max(count, before))
        features[: max(count, before)] = 0
        if back:
            copy(features, low + shift, spare, low, high - low)
        else:
            copy(features, low, spare, low + shift, high - low)
        for outside in range(count - (high - low)):
            patch = outside if outside < low else outside + high - low
            source = (patch + shift) % count if periodic else min(max(patch + shift, 0), before - 1)
            if back:
                features[source] += spare[patch]
            else:
                features[patch] = spare[source]


@kernel
def wrap(signal: Matrix, length: int, covered: int, periodic: bool) -> None:
    for sample in range(length, covered + LANES):
        signal[sample] = signal[sample - length] if periodic else 0


@kernel
def fold(sums: Matrix, length: int, covered: int) -> None:
    """Add what lies past the end of a periodic signal to its start."""
    for row in range(len(sums)):
        for sample in range(covered - 1, length - 1, -1):
            sums[row, sample - length] += sums[row, sample]


@kernel
def fill_halo(matrix: Matrix, halo: int, count: int, hop: int, periodic: bool) -> None:
    for row in range(len(matrix)):
        values = matrix[row]
        if not periodic:
            values[halo - hop : halo] = 0
            values[halo + count : halo + count + hop] = 0
        for step in range(hop if periodic else 0):
            values[halo + count + step] = values[halo + step]
            values[halo - 1 - step] = values[halo + count - 1 - step]


@inline
def add_context(sums: Any, weights: Matrix, row: int, source: Matrix, column: int, hop: int) -> Any:
    """``sums + W @ [source_{i−hop}; source_i; source_{i+hop}]``."""
    depth = len(weights) // 3
    for side in range(3):
        start = column + (side - 1) * hop
        sums = add_product(sums, weights, row, side * depth, depth, source, start)
    return sums


@inline
def overlap_add(sums: Matrix, first: int, row: int, sample: int, values: Any) -> None:
    own = first + row % ROWS
    store(sums, own, sample, load(sums, own, sample) + values)


@inline
def overlap_sum(sums: Matrix, first: int, sample: int) -> Any:
    a, b, c, d = four(sums, first, sample)
    return a + b + c + d


@inline
def patch_precision(w: Weights, o: Options, s: Workspace, patch: int) -> Any:
    total = load(s.signals, PRECISION, patch)
    for row in range(1, len(w.from_targets)):
        total = total + load(s.signals, PRECISION, patch + row * o.dilation)
    return total / len(w.from_targets)


@inline
def share(v: Any, precision: Any, log_threshold: Any, residual: bool) -> Any:
    """How much of ``v`` the threshold keeps, or in the residual form removes."""
    loud, theta_squared = 1 + v * v * precision, exp(log_threshold)
    return (theta_squared if residual else loud) / (loud + theta_squared)


@inline
def sigmoid(x: Any) -> Any:
    return 1 / (1 + exp(0 - x))


@kernel
def _fit(w: Weights, o: Options, s: Workspace, count: int, dual_step_before: float) -> None:
    """``b``. The layer before left ``u + η p`` in ``dual``; its ``x`` now finishes ``u``."""
    for patch in range(0, count, LANES):
        column, tile = s.halo + patch, s.keep * patch
        for row in range(len(w.from_targets)):
            x = load(s.signals, X, patch + row * o.dilation)
            dual = load(s.dual, row, column) - dual_step_before * x
            store(s.dual, row, column, dual)
            store(s.targets, row, tile, x - dual)
        for row in range(0, len(s.fit), ROWS):
            sums = times(four_zeros(s.fit), w.from_targets, row, s.targets, tile)
            store_four(s.fit, row, column, times(sums, w.from_codes, row, s.codes, column))


@kernel
def _describe(w: Weights, o: Options, s: Workspace, count: int) -> None:
    """``v`` and the features."""
    for patch in range(0, count, LANES):
        column, tile = s.halo + patch, s.keep * patch
        for row in range(0, len(s.fit), ROWS):
            mixed = add_context(four(s.fit, row, column), w.transfer, row, s.fit, column, o.hop)
            store_four(s.mixed, row, column, mixed)
        own = patch_precision(w, o, s, patch)
        for row in range(len(w.to_features)):
            v, precision = load(s.mixed, row, column), own * at(s.precisions, 0, row)
            store(s.loudness, row, tile, minimum(log(1 + v * v * precision), o.loudest))
        for row in range(len(w.from_gaps)):
            store(s.missing, row, tile, 1 - load(s.signals, TRUST, patch + row * o.dilation))
        for row in range(0, len(s.features), ROWS):
            news = times(four_numbers(w.feature_bias, row), w.to_features, row, s.loudness, tile)
            store_four(s.news, row, tile, times(news, w.from_gaps, row, s.missing, tile))
        for row in range(len(s.features)):
            summed = load(s.features, row, column) + maximum(load(s.news, row, tile), 0)
            store(s.features, row, column, summed)


@kernel
def _threshold(w: Weights, o: Options, s: Workspace, count: int) -> None:
    """``a`` and ``p``, and the sums for the average of ``p + u``."""
    size = len(w.from_targets)
    for patch in range(0, count, LANES):
        column, tile = s.halo + patch, s.keep * patch
        for row in range(0, len(s.codes), ROWS):
            sums = four_numbers(w.log_threshold, row)
            sums = add_context(sums, w.to_threshold, row, s.features, column, o.hop)
            store_four(s.log_thresholds, row, tile, sums)
        own = patch_precision(w, o, s, patch)
        for row in range(len(w.synthesis)):
            v, log_threshold = load(s.mixed, row, column), load(s.log_thresholds, row, tile)
            part = share(v, own * at(s.precisions, 0, row), log_threshold, o.residual)
            store(s.codes, row, column, v * part)

        for row in range(size):
            x = load(s.signals, X, patch + row * o.dilation)
            store(s.targets, row, tile, x - load(s.dual, row, column))
        store_four(s.passed, 0, 0, times(four_zeros(s.fit), w.passthrough, 0, s.targets, tile))
        for row in range(0, size, ROWS):
            sums = four(s.targets, row, tile) if o.residual else four_zeros(s.fit)
            sums = times(sums, w.from_passed, row, s.passed, 0)
            store_four(s.patches, row, tile, times(sums, w.synthesis, row, s.codes, column))
            sums = add_context(four_zeros(s.fit), w.to_confidence, row, s.features, column, o.hop)
            store_four(s.logits, row, tile, sums)

        exists = load(s.signals, EXISTS, patch)
        keeps_dual, dual_step = exists * len(w.dual_step), scalar(w.dual_step)
        for row in range(size):
            p, dual, weight = load(s.patches, row, tile), load(s.dual, row, column), exists
            if len(w.to_confidence):
                weight = exists * (sigmoid(load(s.logits, row, tile)) + o.least_confidence)
            sample = patch + row * o.dilation
            overlap_add(s.sums, 0, row, sample, weight * (p if o.last else p + dual))
            overlap_add(s.sums, ROWS, row, sample, weight)
            store(s.dual, row, column, (dual + dual_step * p) * keeps_dual)


@kernel
def _agree(w: Weights, o: Options, s: Workspace, length: int) -> None:
    rho = scalar(w.rho)
    for sample in range(0, length, LANES):
        x = overlap_sum(s.sums, 0, sample) / maximum(overlap_sum(s.sums, ROWS, sample), 1e-30)
        if not o.last:
            trust = load(s.signals, TRUST, sample)
            x = (trust * load(s.signals, Y, sample) + rho * x) / (trust + rho)
        store(s.signals, X, sample, x)
