"""The twin of ``ADMMLayer`` with a ``ContextStep``, for open ends and without a gradient.

As in ``Geometry.extract``, pixels are sorted into planes by their place between strides, so that
the lanes run along a row of patches. A volume's slices lie below one another, and an image is one
slice. Thresholds lag behind the features by the rows to the furthest neighbour.
"""

from typing import NamedTuple

from .blocks import (
    ROWS,
    Matrix,
    add_product,
    four_numbers,
    log,
    multiply,
    store_four,
    times,
)
from .layer import share as threshold_share
from .layer import sigmoid
from .runtime import inline, kernel
from .vector import LANES, at, load, maximum, prefetch, store


class Weights(NamedTuple):
    """One layer's matrices, laid out by ``as_weights``."""

    analysis: Matrix
    to_features: Matrix
    mix_features: Matrix  # too large for the cache, so each four columns lie below the last four
    mixed_feature_bias: Matrix
    to_threshold: Matrix
    log_threshold: Matrix
    to_confidence: Matrix
    window: Matrix
    synthesis: Matrix
    feature_bias: Matrix  # a row for each image


class Options(NamedTuple):
    hop: int
    dual_step_before: float
    dual_step: float
    keeps_dual: bool
    last: bool
    least_confidence: float
    fidelity: float  # 1/(1 + ρ)


class Workspace(NamedTuple):
    """A tile's arrays. The patch in column ``i`` is at ``halo + i``, with zeros to either side."""

    x: Matrix  # (planes · rows, columns), as are the next four
    y: Matrix
    guide: Matrix
    changes: Matrix
    weights: Matrix
    exists: Matrix
    dual: Matrix  # (rows, n, columns): u + η p
    features: Matrix
    unmixed: Matrix  # the last rows' features, before the neighbours are mixed in
    values: Matrix  # the last rows' v
    one: Matrix
    other: Matrix
    places: Matrix  # (2, n): each value's row and column in x, for the first patch
    halo: int
    rows: int  # of x in a slice
    counts: tuple[int, int, int]  # of patches: deep, down and across
    neighbours: int
    guide_weight: float


@kernel
def image_layer(w: Weights, o: Options, s: Workspace, image: int) -> None:
    deep, down, across = s.counts
    lag = o.hop * (1 + s.rows * (s.neighbours > 9))
    for row in range(deep * s.rows + lag):
        if row < deep * s.rows and row % s.rows < down:
            for column in range(s.halo, s.halo + across, LANES):
                _describe(w, o, s, w.feature_bias[image:], row, column)
        if row >= lag and (row - lag) % s.rows < down:
            for column in range(s.halo, s.halo + across, LANES):
                _mix(w, o, s, row - lag, column)
                _threshold(w, o, s, row - lag, column)
    for line in range(len(s.x)):
        for column in range(s.halo, s.x.shape[1] - LANES + 1, LANES):
            _agree(o, s, line, column)


@inline
def _describe(w: Weights, o: Options, s: Workspace, bias: Matrix, row: int, column: int) -> None:
    dual, features, exists = s.dual[row], s.features[row], load(s.exists, 0, column)
    values, unmixed = s.values[row % len(s.values)], s.unmixed[row % len(s.unmixed)]
    for k in range(len(dual)):
        x = load(s.x, at(s.places, 0, k) + row, at(s.places, 1, k) + column)
        u = load(dual, k, column) - o.dual_step_before * x
        store(dual, k, column, u)
        store(s.one, k, 0, x - u)
    multiply(values, column, w.analysis, s.one, 0)
    for k in range(len(values)):
        v = load(values, k, column)
        store(s.one, k, 0, log(1 + v * v))
        prefetch(dual, k, column + LANES)
        prefetch(features, k, column + LANES)
    for k in range(0, len(features), ROWS):
        store_four(s.other, k, 0, times(four_numbers(bias, k), w.to_features, k, s.one, 0))
    for k in range(len(features)):
        summed = load(features, k, column) + maximum(load(s.other, k, 0), 0)
        store(unmixed, k, column, exists * summed)


@inline
def _mix(w: Weights, o: Options, s: Workspace, row: int, column: int) -> None:
    features, depth = s.features[row], len(w.to_threshold)
    own_slice, own_line = divmod(row, s.rows)
    for k in range(0, len(features), ROWS):
        sums = four_numbers(w.mixed_feature_bias, k)
        for near in range(s.neighbours // 3):
            other_slice = own_slice + (near // 3 - s.neighbours // 27) * o.hop
            line = own_line + (near % 3 - 1) * o.hop
            if 0 <= other_slice < s.counts[0] and 0 <= line < s.counts[1]:
                source = s.unmixed[(other_slice * s.rows + line) % len(s.unmixed)]
                for side in range(3):
                    first = (k // ROWS * s.neighbours + 3 * near + side) * depth
                    shifted = column + (side - 1) * o.hop
                    sums = add_product(sums, w.mix_features, 0, first, depth, source, shifted)
        store_four(s.one, k, 0, sums)
    unmixed = s.unmixed[row % len(s.unmixed)]
    for k in range(len(features)):
        store(features, k, column, load(unmixed, k, column) + maximum(load(s.one, k, 0), 0))


@inline
def _threshold(w: Weights, o: Options, s: Workspace, row: int, column: int) -> None:
    """With ``δ`` what the threshold takes away, ``p = t + δ`` and ``p + u = x + δ``."""
    dual, features, values = s.dual[row], s.features[row], s.values[row % len(s.values)]
    multiply(s.other, 0, w.to_confidence, features, column)
    confidence = (sigmoid(load(s.other, 0, 0)) + o.least_confidence) * load(s.exists, 0, column)
    for k in range(0, len(values), ROWS):
        sums = times(four_numbers(w.log_threshold, k), w.to_threshold, k, features, column)
        store_four(s.one, k, 0, sums)
    for k in range(len(values)):
        v = load(values, k, column)
        store(s.one, k, 0, v * threshold_share(v, 1, load(s.one, k, 0), True))
    multiply(s.other, 0, w.synthesis, s.one, 0)
    for k in range(len(dual)):
        line, place = at(s.places, 0, k) + row, at(s.places, 1, k) + column
        delta, u, weight = (
            load(s.other, k, 0),
            load(dual, k, column),
            confidence * at(w.window, 0, k),
        )
        store(
            dual, k, column, (u + o.dual_step * (load(s.x, line, place) - u + delta)) * o.keeps_dual
        )
        change = weight * (delta - u if o.last else delta)
        store(s.changes, line, place, load(s.changes, line, place) + change)
        store(s.weights, line, place, load(s.weights, line, place) + weight)


@inline
def _agree(o: Options, s: Workspace, line: int, column: int) -> None:
    """The average of the patches, drawn towards ``y``."""
    x = load(s.x, line, column)
    change = load(s.changes, line, column) + s.guide_weight * (load(s.guide, line, column) - x)
    x = x + change / maximum(load(s.weights, line, column) + s.guide_weight, 1e-30)
    store(s.x, line, column, x + o.fidelity * (load(s.y, line, column) - x))
    store(s.changes, line, column, 0)
    store(s.weights, line, column, 0)
