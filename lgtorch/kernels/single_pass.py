"""The layers of ``general``'s kind on a long signal, each in one pass that stays in the cache.

The signal is cut into ``LANES`` stretches that lie side by side: row ``p`` of an array holds place
``p`` of each, and rows beyond the ends repeat the neighbouring lanes'. A layer walks along the
chains of patches that lie ``hop`` apart, two patches a step. Their two products with three
neighbours each then take four multiplications and not six, by Winograd's F(2, 3).

The outer ends of the first and last lane hold nonsense, which spreads as far as the layers reach.
"""

from typing import Any, NamedTuple

from .blocks import (
    ROWS,
    Matrix,
    add_product,
    four_numbers,
    four_zeros,
    log,
    multiply,
    store_four,
    times,
)
from .layer import Options, Weights, copy, scalar, share, sigmoid
from .runtime import inline, kernel
from .stack import KEEPS_DUAL, Plan, dual_step_before, options_of, weights_of
from .vector import LANES, at, load, maximum, minimum, prefetch, store


class Lanes(NamedTuple):
    """One thread's arrays. The last axis is the lanes, and place ``p`` is row ``halo + p``."""

    y: Matrix
    trust: Matrix
    precision: Matrix
    x: Matrix
    changes: Matrix  # the weighted sum of what the patches would add to x
    weights: Matrix
    dual: Matrix  # (places, n): u + η p
    features: Matrix  # (places, features)
    # The last four patches of a chain, by their number modulo 4.
    targets: Matrix
    mixed: Matrix
    log_thresholds: Matrix
    logits: Matrix
    terms: Matrix  # (4, rows)
    one: Matrix  # of one patch
    other: Matrix
    window: Matrix  # of twice a patch; ``from_codes`` holds its weights
    halo: int


@kernel
def run_single_pass(w: Weights, plan: Plan, s: Lanes, precisions: Matrix, count: int) -> None:
    """``count`` places of ``s.y``, ``s.trust`` and ``s.precision``, into ``s.x``."""
    shift = 0  # the features of place p are at p + shift: a new dilation moves them so
    copy(s.x.reshape(-1), 0, s.y.reshape(-1), 0, s.y.size)
    _fill_halo(s.trust, s.halo, count, s.halo)
    _fill_halo(s.precision, s.halo, count, s.halo)
    for k in range(len(plan.layers)):
        own, o = weights_of(w, plan, k), options_of(plan, k)
        move = (s.dual.shape[1] - 1) * (o.dilation - o.dilation_before) // 2 if k else 0
        _fill_halo(s.x, s.halo, count, s.halo)
        _fill_halo(s.features, s.halo + shift, count, abs(move) + o.hop)
        shift += move
        for place in range(len(s.x)):
            store(s.changes, place, 0, 0)
            store(s.weights, place, 0, 0)
        carried = k > 0 and o.dilation == o.dilation_before and plan.layers[k - 1, KEEPS_DUAL] > 0
        _fill_halo(s.dual, s.halo, count, 2 * o.hop * carried)
        before = dual_step_before(w, plan, k)
        for first in range(s.halo, s.halo + min(o.hop, count)):
            _chain(own, o, s, precisions[k : k + 1], first, s.halo + count, shift, carried, before)
        _agree(own, o, s, count)


@inline
def _fill_halo(array: Matrix, first: int, count: int, halo: int) -> None:
    flat, size = array.reshape(-1), array.size // len(array)
    for step in range(halo):
        after, before = first + count + step, first - 1 - step
        copy(flat, after * size, flat, (after - count) * size + 1, size - 1)
        copy(flat, before * size + 1, flat, (before + count) * size, size - 1)


@kernel
def _chain(
    w: Weights,
    o: Options,
    s: Lanes,
    precisions: Matrix,
    first: int,
    stop: int,
    shift: int,
    carried: bool,
    step_before: float,
) -> None:
    """Patch ``j`` of the chain is at ``first + j·hop``. Thresholds lag one behind features."""
    hop, t, f = o.hop, s.targets, s.features
    # With no dual, three neighbouring patches are one window of x, which may be the shorter way.
    taps = t.shape[1] + 2 * hop // o.dilation
    direct = not carried and taps <= len(s.window)
    for j in range(-3, (stop - 1 - first) // hop + 2, 2):
        place = first + j * hop
        for ahead in range(1, 3 if not direct or o.last or len(w.dual_step) else 1):
            _target(o, s, t[(j + ahead) & 3], place + ahead * hop, carried, step_before)
        if j < -1:
            continue
        if not direct:
            _prepare(s.terms, t[(j - 1) & 3], t[j & 3], t[(j + 1) & 3], t[(j + 2) & 3])
            _pair(s.mixed[j & 3], s.mixed[(j + 1) & 3], w.transfer, w.transfer[:0], s.terms)
        for ahead in (0, 1):
            if direct:
                _target(o, s, s.window[:taps], place + (ahead - 1) * hop, False, step_before)
                multiply(s.mixed[(j + ahead) & 3], 0, w.from_codes[:taps], s.window, 0)
            _describe(w, o, s, precisions, s.mixed[(j + ahead) & 3], place + ahead * hop, shift)
        if j < 1:
            continue
        own = place + shift
        _prepare(s.terms, f[own - 2 * hop], f[own - hop], f[own], f[own + hop])
        _pair(s.log_thresholds[0], s.log_thresholds[1], w.to_threshold, w.log_threshold, s.terms)
        _pair(s.logits[0], s.logits[1], w.to_confidence, w.transfer[:0], s.terms)
        for second in range(1 + (place < stop)):
            slot, behind = (j - 1 + second) & 3, place + (second - 1) * hop
            _threshold(w, o, s, precisions, slot, second, behind)


@inline
def _target(o: Options, s: Lanes, t: Matrix, place: int, carried: bool, step_before: float) -> None:
    dual = s.dual[place]
    for row in range(len(t)):
        x = load(s.x, place + row * o.dilation, 0)
        store(t, row, 0, x - (load(dual, row, 0) - step_before * x) if carried else x)


@inline
def _prepare(terms: Matrix, left: Matrix, first: Matrix, second: Matrix, right: Matrix) -> None:
    for row in range(len(left)):
        b, c = load(first, row, 0), load(second, row, 0)
        store(terms[0], row, 0, load(left, row, 0) - c)
        store(terms[1], row, 0, b + c)
        store(terms[2], row, 0, c - b)
        store(terms[3], row, 0, load(right, row, 0) - b)


@kernel
def _pair(first: Matrix, second: Matrix, weights: Matrix, bias: Matrix, terms: Matrix) -> None:
    """``weights`` has four blocks, one for each of the ``terms``."""
    for row in range(0, weights.shape[1], ROWS):
        start = four_numbers(bias, row) if len(bias) else four_zeros(first)
        a, b, c, d = _add_term(start, weights, row, terms, 1)
        e, f, g, h = _add_term(four_zeros(first), weights, row, terms, 2)
        sums, differences = (a + e, b + f, c + g, d + h), (a - e, b - f, c - g, d - h)
        store_four(first, row, 0, _add_term(sums, weights, row, terms, 0))
        store_four(second, row, 0, _add_term(differences, weights, row, terms, 3))


@inline
def _add_term(sums: Any, weights: Matrix, row: int, terms: Matrix, term: int) -> Any:
    depth = len(weights) // 4
    return add_product(sums, weights, row, term * depth, depth, terms[term], 0)


@inline
def _patch_precision(o: Options, s: Lanes, place: int) -> Any:
    total, size = load(s.precision, place, 0), s.dual.shape[1]
    for row in range(1, size):
        total = total + load(s.precision, place + row * o.dilation, 0)
    return total / size


@inline
def _describe(
    w: Weights, o: Options, s: Lanes, precisions: Matrix, mixed: Matrix, place: int, shift: int
) -> None:
    loudness, missing, features = s.one, s.other, s.features[place + shift]
    later = s.features[place + shift + 2 * o.hop]
    own = _patch_precision(o, s, place)
    for row in range(len(w.to_features)):
        v, precision = load(mixed, row, 0), own * at(precisions, 0, row)
        store(loudness, row, 0, minimum(log(1 + v * v * precision), o.loudest))
        prefetch(later, row, 0)
    for row in range(len(w.from_gaps)):
        store(missing, row, 0, 1 - load(s.trust, place + row * o.dilation, 0))
    for row in range(0, len(features), ROWS):
        news = times(four_numbers(w.feature_bias, row), w.to_features, row, loudness, 0)
        store_four(s.terms[0], row, 0, times(news, w.from_gaps, row, missing, 0))
    for row in range(len(features)):
        news = maximum(load(s.terms[0], row, 0), 0)
        store(features, row, 0, news + load(features, row, 0) if o.dilation_before else news)


@inline
def _threshold(
    w: Weights, o: Options, s: Lanes, precisions: Matrix, slot: int, second: int, place: int
) -> None:
    """With ``δ`` what the threshold takes away, ``p = t + δ`` and ``p + u = x + δ``."""
    removed, deltas, dual, t = s.one, s.other, s.dual[place], s.targets[slot]
    mixed, log_thresholds, logits = s.mixed[slot], s.log_thresholds[second], s.logits[second]
    later = s.dual[place + 4 * o.hop * (o.dilation == o.dilation_before or len(w.dual_step) > 0)]
    own = _patch_precision(o, s, place)
    for row in range(len(w.synthesis)):
        v, log_threshold = load(mixed, row, 0), load(log_thresholds, row, 0)
        store(removed, row, 0, v * share(v, own * at(precisions, 0, row), log_threshold, True))
        prefetch(later, row, 0)
    for row in range(len(t)):
        store(logits, row, 0, sigmoid(load(logits, row, 0)) + o.least_confidence)
    multiply(deltas, 0, w.synthesis, removed, 0)
    dual_step = scalar(w.dual_step)
    for row in range(len(t)):
        sample, delta, weight = place + row * o.dilation, load(deltas, row, 0), load(logits, row, 0)
        if o.last or len(w.dual_step):
            u, p = load(s.x, sample, 0) - load(t, row, 0), load(t, row, 0) + delta
            store(dual, row, 0, u + dual_step * p)
            delta = delta - u if o.last else delta
        store(s.changes, sample, 0, load(s.changes, sample, 0) + weight * delta)
        store(s.weights, sample, 0, load(s.weights, sample, 0) + weight)


@kernel
def _agree(w: Weights, o: Options, s: Lanes, count: int) -> None:
    end, overhang = s.halo + count, (s.dual.shape[1] - 1) * o.dilation
    for sums in (s.changes, s.weights):
        for place in range(end + overhang - 1, end - 1, -1):  # into the start of the next lane
            own, past = sums[place - count, 1:], sums[place]
            for lane in range(LANES - 1):
                own[lane] += past[lane]
    rho = scalar(w.rho)
    for place in range(s.halo, end):
        x = load(s.x, place, 0) + load(s.changes, place, 0) / load(s.weights, place, 0)
        if not o.last:
            trust = load(s.trust, place, 0)
            x = (trust * load(s.y, place, 0) + rho * x) / (trust + rho)
        store(s.x, place, 0, x)
