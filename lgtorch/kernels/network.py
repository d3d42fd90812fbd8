"""The twin of ``ADMMLayer`` with a ``ThresholdStep``, with time across the vector lanes.

A layer is four passes over a piece of signal, each of which needs its neighbours' results from the
one before. Within a pass, a tile of ``LANES`` patches goes through all its steps in cache.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..geometry import Boundary, pieces, with_margins
from .blocks import (
    ROWS,
    Matrix,
    add_product,
    as_weights,
    exp,
    four,
    four_zeros,
    log,
    store_four,
    times,
)
from .runtime import inline, kernel, round_up, share, zeros
from .vector import LANES, at, load, maximum, minimum, splat, store

# A piece is this many times the network's reach, so that little work goes into margins.
PIECE_OVER_REACH = 24


class Weights(NamedTuple):
    """One layer. Matrices are laid out by ``as_weights``, and one that the layer lacks is empty."""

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
    hop: int
    dilation: int
    residual: bool
    rho: float
    dual_step: float
    keeps_dual: bool
    loudest: float
    least_confidence: float

    @classmethod
    def pack(cls, **values: Any) -> "Weights":
        for name, value in values.items():
            if value is None or isinstance(value, Tensor):
                values[name] = as_weights(torch.zeros(0, 0) if value is None else value.float())
        return cls(**values)


class Workspace(NamedTuple):
    """One thread's arrays. Patch ``i`` is column ``halo + i``, with room for neighbours around."""

    signals: Matrix  # rows Y, TRUST, X, EXISTS; sample i is column i
    sums: Matrix  # weighted patches, then their weights; four rows each, so additions overlap
    dual: Matrix
    codes: Matrix
    fit: Matrix
    mixed: Matrix
    features: Matrix
    targets: Matrix  # this and the rest hold one tile
    tile: Matrix
    passed: Matrix
    halo: int

    @classmethod
    def create(cls, layers: list[Weights], length: int) -> "Workspace":
        size, atoms = layers[0].synthesis.shape[1], layers[0].from_targets.shape[1]
        widest = max(layer.dilation for layer in layers)
        halo = round_up(max(layer.hop for layer in layers), LANES)
        # An odd number of cache lines a row, or all rows would compete for the same cache sets.
        width = round_up(length + size * widest + 2 * halo + LANES, 32) + 16
        rows = 4, 2 * ROWS, size, atoms, atoms, atoms, layers[0].to_features.shape[1]
        tiles = (zeros((count, LANES), np.float32) for count in (size, max(size, atoms), ROWS))
        return cls._make([*(zeros((count, width), np.float32) for count in rows), *tiles, halo])


Y, TRUST, X, EXISTS = range(4)


def denoise_rows(
    y: Tensor, observed: Tensor | None, layers: list[Weights], boundary: Boundary, reach: int
) -> Tensor:
    """The estimate of ``y``, ``(B, N)``. Long rows go in overlapping pieces."""
    rows, length = y.detach().numpy(), y.shape[1]
    trust = np.broadcast_to(np.float32(1), rows.shape) if observed is None else observed.numpy()
    stretches, threads = (
        pieces(length, max(PIECE_OVER_REACH * reach, 2048)),
        torch.get_num_threads(),
    )
    if len(rows) == 1 and length > 4 * reach * threads:  # the same share for every thread
        stretches = pieces(length, -(-length // round_up(len(stretches), threads)))
    whole = len(stretches) == 1
    margin, periodic = (0, boundary == "periodic") if whole else (reach, False)
    estimate = np.empty(rows.shape, np.float32)

    def work(first: int, last: int) -> None:
        space = Workspace.create(layers, stretches[0][1] + 1 + 2 * margin)
        for job in range(first, last):
            row, (start, stop) = job // len(stretches), stretches[job % len(stretches)]
            seen = with_margins(start, stop, length, margin, boundary)
            index: Any = slice(seen.start, seen.stop)
            if seen.start < 0 or seen.stop > length:
                index = np.arange(seen.start, seen.stop) % length
            space.signals[[Y, X], : len(seen)] = rows[row, index]
            space.signals[TRUST, : len(seen)] = trust[row, index]
            dilation, dual_step = 0, 0.0
            for layer in layers:
                last_layer = layer is layers[-1]
                _layer(layer, space, len(seen), periodic, dilation, dual_step, last_layer)
                dilation, dual_step = layer.dilation, layer.dual_step
            estimate[row, start:stop] = space.signals[X, start - seen.start : stop - seen.start]

    share(len(rows) * len(stretches), work)
    return torch.from_numpy(estimate)


@kernel
def _layer(
    w: Weights,
    s: Workspace,
    length: int,
    periodic: bool,
    last_dilation: int,
    last_dual_step: float,
    last: bool,
) -> None:
    size = len(w.from_targets)
    overhang = (size - 1) * w.dilation
    count = length if periodic else length - overhang
    if w.dilation != last_dilation:
        _restart(s, count, overhang - (size - 1) * last_dilation, periodic, last_dilation == 0)
    signals = s.signals
    for sample in range(length, count + overhang + LANES):
        for row in (TRUST, X):
            signals[row, sample] = signals[row, sample % length] if periodic else 0
    for patch in range(0, count + overhang + LANES, LANES):
        store(signals, EXISTS, patch, 1)
        store_four(s.sums, 0, patch, four_zeros(s.sums))
        store_four(s.sums, ROWS, patch, four_zeros(s.sums))
    store(signals, EXISTS, count, 0)

    _fit(w, s, count, last_dual_step if w.dilation == last_dilation else 0.0)
    _fill_halo(s.fit, s.halo, count, w.hop, periodic)
    _describe(w, s, count)
    _fill_halo(s.features, s.halo, count, w.hop, periodic)
    _threshold(w, s, count, last)
    _agree(w, s, length, count + overhang, last)


@kernel
def _restart(s: Workspace, count: int, growth: int, periodic: bool, first: bool) -> None:
    """Clear codes and duals. Features move to the patch with the same centre, or are cleared."""
    for matrix in (s.dual, s.codes, s.features if first else s.codes):
        for row in range(len(matrix)):
            for patch in range(0, count, LANES):
                store(matrix, row, s.halo + patch, 0)
    if first:
        return
    before = count if periodic else count + growth
    spare = s.fit[0]
    for row in range(len(s.features)):
        for patch in range(before):
            spare[patch] = at(s.features, row, s.halo + patch)
        for patch in range(count):
            source = patch + growth // 2
            source = source % count if periodic else min(max(source, 0), before - 1)
            s.features[row, s.halo + patch] = spare[source]


@kernel
def _fill_halo(matrix: Matrix, halo: int, count: int, hop: int, periodic: bool) -> None:
    for outside in range(-hop, hop):
        patch = outside if outside < 0 else count + outside
        source = halo + patch % count
        for row in range(len(matrix)):
            matrix[row, halo + patch] = at(matrix, row, source) if periodic else 0


@inline
def _add_context(
    sums: Any, weights: Matrix, row: int, source: Matrix, column: int, hop: int
) -> Any:
    """``sums + weights @ [source_{i−hop}; source_i; source_{i+hop}]``."""
    depth = len(weights) // 3
    for side in range(3):
        start = column + (side - 1) * hop
        sums = add_product(sums, weights, row, side * depth, depth, source, start)
    return sums


@inline
def _bias(values: Matrix, row: int) -> Any:
    return (
        splat(at(values, 0, row), values),
        splat(at(values, 0, row + 1), values),
        splat(at(values, 0, row + 2), values),
        splat(at(values, 0, row + 3), values),
    )


@kernel
def _fit(w: Weights, s: Workspace, count: int, last_dual_step: float) -> None:
    """``b``. The last layer left ``u + η p`` in ``dual``; with its ``x`` known, we finish ``u``."""
    for patch in range(0, count, LANES):
        column = s.halo + patch
        for row in range(len(w.from_targets)):
            x = load(s.signals, X, patch + row * w.dilation)
            dual = load(s.dual, row, column) - last_dual_step * x
            store(s.dual, row, column, dual)
            store(s.targets, row, 0, x - dual)
        for row in range(0, len(s.fit), ROWS):
            sums = times(four_zeros(s.fit), w.from_targets, row, s.targets, 0)
            store_four(s.fit, row, column, times(sums, w.from_codes, row, s.codes, column))


@kernel
def _describe(w: Weights, s: Workspace, count: int) -> None:
    """``v`` and the features."""
    for patch in range(0, count, LANES):
        column = s.halo + patch
        for row in range(0, len(s.fit), ROWS):
            mixed = _add_context(four(s.fit, row, column), w.transfer, row, s.fit, column, w.hop)
            store_four(s.mixed, row, column, mixed)
        for row in range(len(w.to_features)):
            v = load(s.mixed, row, column)
            store(s.tile, row, 0, minimum(log(1 + v * v), w.loudest))
        for row in range(len(w.from_gaps)):
            store(s.targets, row, 0, 1 - load(s.signals, TRUST, patch + row * w.dilation))
        for row in range(0, len(s.features), ROWS):
            news = times(_bias(w.feature_bias, row), w.to_features, row, s.tile, 0)
            a, b, c, d = times(news, w.from_gaps, row, s.targets, 0)
            e, f, g, h = four(s.features, row, column)
            summed = e + maximum(a, 0), f + maximum(b, 0), g + maximum(c, 0), h + maximum(d, 0)
            store_four(s.features, row, column, summed)


@kernel
def _threshold(w: Weights, s: Workspace, count: int, last: bool) -> None:
    """``a`` and ``p``, and the sums for the average of ``p + u``."""
    size = len(w.from_targets)
    for patch in range(0, count, LANES):
        column = s.halo + patch
        for row in range(0, len(s.codes), ROWS):
            sums = _bias(w.log_threshold, row)
            sums = _add_context(sums, w.to_threshold, row, s.features, column, w.hop)
            store_four(s.tile, row, 0, sums)
        for row in range(len(w.synthesis)):
            v, theta_squared = load(s.mixed, row, column), exp(load(s.tile, row, 0))
            loud = 1 + v * v
            share = (theta_squared if w.residual else loud) / (loud + theta_squared)
            store(s.codes, row, column, v * share)

        for row in range(size):
            x = load(s.signals, X, patch + row * w.dilation)
            store(s.targets, row, 0, x - load(s.dual, row, column))
        store_four(s.passed, 0, 0, times(four_zeros(s.fit), w.passthrough, 0, s.targets, 0))
        for row in range(0, size, ROWS):
            sums = four(s.targets, row, 0) if w.residual else four_zeros(s.fit)
            sums = times(sums, w.from_passed, row, s.passed, 0)
            store_four(s.targets, row, 0, times(sums, w.synthesis, row, s.codes, column))
            sums = _add_context(four_zeros(s.fit), w.to_confidence, row, s.features, column, w.hop)
            store_four(s.tile, row, 0, sums)

        exists = load(s.signals, EXISTS, patch)
        for row in range(size):
            p, dual, weight = load(s.targets, row, 0), load(s.dual, row, column), exists
            if len(w.to_confidence):
                weight = exists * (1 / (1 + exp(0 - load(s.tile, row, 0))) + w.least_confidence)
            lane, sample = row % ROWS, patch + row * w.dilation
            proposal = p if last else p + dual
            store(s.sums, lane, sample, load(s.sums, lane, sample) + weight * proposal)
            store(s.sums, ROWS + lane, sample, load(s.sums, ROWS + lane, sample) + weight)
            store(s.dual, row, column, (dual + w.dual_step * p) * (exists * w.keeps_dual))


@kernel
def _agree(w: Weights, s: Workspace, length: int, covered: int, last: bool) -> None:
    for row in range(len(s.sums)):
        for sample in range(length, covered):
            s.sums[row, sample % length] += s.sums[row, sample]
    for sample in range(0, length, LANES):
        a, b, c, d = four(s.sums, 0, sample)
        e, f, g, h = four(s.sums, ROWS, sample)
        x = (a + b + c + d) / maximum(e + f + g + h, 1e-30)
        if not last:
            trust = load(s.signals, TRUST, sample)
            x = (trust * load(s.signals, Y, sample) + w.rho * x) / (trust + w.rho)
        store(s.signals, X, sample, x)
