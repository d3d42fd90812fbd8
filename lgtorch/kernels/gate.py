"""The twin of ``SpectralGate.removed``. The lanes run along the frequencies of a frame.

Each convolution lags some frames behind the one before, so only the last few frames are kept.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .blocks import ROWS, Matrix, add_product, as_weights, four_numbers, log, store_four, times
from .layer import sigmoid
from .runtime import inline, kernel, row_length, zeros
from .threads import share
from .vector import LANES, at, load, maximum, minimum, square_root, store

KEPT = 8  # frames
REAL, IMAGINARY, POWER = range(3)


class Convolution(NamedTuple):
    weights: Matrix
    bias: Matrix
    in_frequency: int
    in_time: int


class Workspace(NamedTuple):
    """One thread's frames. Bin ``i`` is at ``LANES + i``, with zeros to either side."""

    cells: Matrix  # (frames, 3, bins): the phase, faded where it is faint, and the power
    hidden: Matrix  # (convolutions + 1, frames, channels, bins); the first are the features
    exists: Matrix
    sums: Matrix


def removed(cells: Tensor, scale: Tensor, convolutions: list[Any], last: Any) -> Tensor:
    """``cells`` are ``(B, bins, frames)`` in complex64, and ``scale`` makes their noise 1."""
    count, bins, frames = cells.shape
    given = torch.view_as_real(cells.mT.contiguous()).flatten(2).numpy()
    scales = scale.float().expand(count, bins, 1)[..., 0].contiguous().numpy()
    *layers, final = (
        Convolution(
            as_weights(one.weight.permute(0, 2, 3, 1).flatten(1)),
            as_weights(one.bias[:, None]),
            *one.dilation,
        )
        for one in (*convolutions, last)
    )
    out, width = np.empty_like(given), row_length(bins + 2 * LANES)

    def work(start: int, stop: int) -> None:
        channels = layers[0].weights.shape[1]
        shapes = (KEPT, 3), (len(layers) + 1, KEPT, channels), (1,), (channels,)
        s = Workspace._make(zeros((*shape, width), np.float32) for shape in shapes)
        s.exists[0, LANES : LANES + bins] = 1
        for row in range(start // frames, -(-stop // frames)):
            first, end = max(start - row * frames, 0), min(stop - row * frames, frames)
            gate_frames(out[row], given[row], scales[row], tuple(layers), final, s, first, end)

    share(count * frames, work, least=1 + 20_000 // bins)
    return torch.view_as_complex(torch.from_numpy(out).unflatten(2, (-1, 2))).mT


@kernel
def gate_frames(
    out: Matrix,
    cells: Matrix,
    scale: Matrix,
    layers: Any,
    last: Convolution,
    s: Workspace,
    start: int,
    stop: int,
) -> None:
    """Frames ``start`` to ``stop``, with each bin's real and imaginary part side by side."""
    reach, end = 1, LANES + len(scale)
    for layer in layers:
        reach += layer.in_time
    for newest in range(max(start - reach, 0), stop + reach):
        if newest < len(cells):
            _enter(s.cells[newest % KEPT], cells[newest], scale)
        frame = newest - 1
        if 0 <= frame < len(cells):
            _describe(s, frame, 0 < frame < len(cells) - 1, end)
        for number, layer in enumerate(layers):
            frame -= layer.in_time
            if max(start - reach, 0) <= frame < len(cells):
                _convolve(s, layer, number, frame, len(cells), end)
        if frame >= start:
            _leave(s, last, frame, out[frame], cells[frame])


@inline
def _enter(own: Matrix, cells: Matrix, scale: Matrix) -> None:
    reals, imaginaries = own[REAL, LANES:], own[IMAGINARY, LANES:]
    for k in range(len(scale)):
        reals[k], imaginaries[k] = scale[k] * cells[2 * k], scale[k] * cells[2 * k + 1]
    for column in range(LANES, LANES + len(scale), LANES):
        real, imaginary = load(own, REAL, column), load(own, IMAGINARY, column)
        power = real * real + imaginary * imaginary
        fade = 1 / square_root(power + 1)
        store(own, REAL, column, real * fade)
        store(own, IMAGINARY, column, imaginary * fade)
        store(own, POWER, column, power)


@inline
def _turn(s: Workspace, frame: int, column: int) -> Any:
    """The phase of a frame, times the conjugate of that of the frame before."""
    now, before = s.cells[frame % KEPT], s.cells[(frame - 1) % KEPT]
    a, b = load(now, REAL, column), load(now, IMAGINARY, column)
    c, d = load(before, REAL, column), load(before, IMAGINARY, column)
    return a * c + b * d, b * c - a * d


@inline
def _describe(s: Workspace, frame: int, inner: bool, end: int) -> None:
    features = s.hidden[0, frame % KEPT]
    for column in range(LANES, end, LANES):
        power = minimum(load(s.cells[frame % KEPT], POWER, column), 1e8)
        store(features, 0, column, (log(1 + power) - 0.6) * load(s.exists, 0, column))
        (a, b), (c, d) = _turn(s, frame + 1, column), _turn(s, frame, column)
        store(features, 1, column, (a * c + b * d) * inner)


@inline
def _convolve(s: Workspace, w: Convolution, number: int, frame: int, frames: int, end: int) -> None:
    """All but the first convolution add to their input."""
    below, out, depth = s.hidden[number], s.hidden[number + 1, frame % KEPT], len(w.weights) // 9
    for column in range(LANES, end, LANES):
        for k in range(0, len(out), ROWS):
            sums = four_numbers(w.bias, k)
            for when in range(3):
                other = frame + (when - 1) * w.in_time
                for where in range(3 * (0 <= other < frames)):
                    first, at_bin = (
                        (3 * where + when) * depth,
                        column + (where - 1) * w.in_frequency,
                    )
                    sums = add_product(
                        sums, w.weights, k, first, depth, below[other % KEPT], at_bin
                    )
            store_four(s.sums, k, 0, sums)
        for k in range(len(out)):
            news = maximum(load(s.sums, k, 0), 0) * load(s.exists, 0, column)
            store(out, k, column, news + load(below[frame % KEPT], k, column) * (number > 0))


@inline
def _leave(s: Workspace, last: Convolution, frame: int, out: Matrix, cells: Matrix) -> None:
    hidden, own = s.hidden[len(s.hidden) - 1, frame % KEPT], s.cells[frame % KEPT]
    for column in range(LANES, LANES + len(cells) // 2, LANES):
        logit = times(four_numbers(last.bias, 0), last.weights, 0, hidden, column)[0]
        store(s.sums, 0, column, sigmoid(logit) / (1 + load(own, POWER, column) * 1e-3))
    for k in range(len(cells) // 2):
        part = at(s.sums, 0, LANES + k)
        out[2 * k], out[2 * k + 1] = part * cells[2 * k], part * cells[2 * k + 1]
