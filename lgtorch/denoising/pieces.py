"""Denoising signals of any size, a bounded piece at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from ..core.geometry import Boundary
from ..core.tiles import tiles
from ..layers import UnrolledADMM
from ..layers.fused import expect_calls
from ..noise import NoiseEstimate
from ..noise.channels import MOST_CHANNELS
from ..support.samples import Samples, excerpt, groups, observed_from, read, read_around, write
from . import blend
from .joint import own_noise
from .plan import Plan, apply, first_plan, restored, with_shares, with_weights
from .prior import Prior
from .report import SignalReport, Tally
from .report.concerns import about_kept_shared
from .settings import Settings
from .stabilise import Block

PIECE = 1 << 18  # samples
# The weights of the blend are chosen on this many stretches of a longer signal.
STRETCHES, STRETCH = 4, 12288
FEW_CHANNELS = 12


class Piece(NamedTuple):
    """``block`` begins at sample ``first``, and its ``core`` at ``start``."""

    block: Tensor
    first: int
    core: slice
    start: int
    boundary: Boundary


def cut(
    samples: Samples, rows: slice, reach: int, boundary: Boundary, most: int | None = None
) -> Iterator[Piece]:
    """``rows`` whole, or in pieces that overlap by ``reach`` and are to be taken as open."""
    length = samples.shape[1]
    stretches = tiles([length], most or max(PIECE, 8 * reach), reach, boundary, blend.ALIGNMENT)
    if len(stretches) == 1:
        yield Piece(read(samples, rows, 0, length), 0, slice(0, length), 0, boundary)
        return
    for (own,), (seen,), (core,) in stretches:
        block = read_around(samples, rows, range(seen.start, seen.stop))
        yield Piece(block, seen.start, core, own.start, "open")


def denoise_in_pieces(
    out: Any,
    samples: Samples,
    net: UnrolledADMM,
    settings: Settings,
    report: SignalReport,
    advance: Callable[[float], object],
) -> None:
    """Write the denoised ``samples`` to ``out[rows, start:stop]``, and fill in ``report``.

    Pieces overlap by the reach of every step, so the result is that of the whole signal.
    """
    expect_calls(net, samples.shape[0] * samples.shape[1])
    prior = Prior(net, settings.rate, settings.strength)
    for rows, plan, whole in plans(samples, prior, settings, report):
        tally = Tally(plan.noise)
        baseline = plan.centre if net.usage.drift and plan.centre is not None else 0
        most = piece_length(plan, prior) if whole is None else samples.shape[1]
        for piece in cut(samples, rows, plan.reach(prior), settings.boundary, most):
            noisy, result = piece.block[:, piece.core].clone(), whole
            if result is None:
                y = _anchored(piece.block, samples, rows, piece.first)
                errors = settings.errors_in(rows, range(piece.first, piece.first + y.shape[1]), y)
                result = apply(plan, prior, y, piece.first, piece.boundary, errors)[:, piece.core]
            write(out, rows, piece.start, result)
            tally.add(noisy - result - baseline)
            advance(noisy.numel())
        report.end(rows, tally)


def plans(
    samples: Samples, prior: Prior, settings: Settings, report: SignalReport
) -> Iterator[tuple[slice, Plan, Tensor | None]]:
    """Estimate and fit: each group of rows with its plan, from a bounded sample.

    Fitting the blend denoises short signals whole. Their result then comes too.
    """
    if prior.net.is_exact and settings.joint:
        raise ValueError(f"{settings.spell('joint')} needs a model that takes a noise level")
    if not prior.takes_sigma and settings.noise is None:
        settings = replace(settings, noise="white")
    for compared in groups(samples, settings.channels or MOST_CHANNELS):
        found = settings.estimate(samples, compared)
        for rows in groups(samples, settings.channels, compared):
            noise = found[rows.start - compared.start : rows.stop - compared.start]
            yield rows, *_fit(samples, rows, noise, prior, settings, report)


def _fit(
    samples: Samples,
    rows: slice,
    noise: NoiseEstimate,
    prior: Prior,
    settings: Settings,
    report: SignalReport,
) -> tuple[Plan, Tensor | None]:
    part, length = excerpt(samples, rows), samples.shape[1]
    if settings.joint and settings.sigma is None and not isinstance(settings.noise, NoiseEstimate):
        alone, noise = noise, own_noise(noise, part)
        report.note_concerns(about_kept_shared(alone.sigma, noise.sigma, settings), rows.start)
    plan = first_plan(part, length, noise, prior, settings)
    report.begin(rows, part, plan)
    if plan.blend is None and not plan.has_dense_gaps:
        return plan, None
    size = max(int(STRETCH / _shortening(plan)), 2048)
    is_whole, ends = length <= STRETCHES * size, settings.boundary
    if is_whole:
        block = plan.transform.forward(part, 0, ends, settings.errors_in(rows, range(length), part))
    else:
        stretches, ends = _stretches(samples, rows, plan, settings, size), "open"
        block = Block.joined(stretches, prior.net.passthrough > 0)
    plan = with_shares(plan, prior, block, ends)
    if plan.blend is None:
        return plan, None
    plan, residual = with_weights(plan, prior, block, ends)
    return plan, restored(plan, prior, part, 0, block, residual) if is_whole else None


def piece_length(plan: Plan, prior: Prior) -> int:
    return max(int(PIECE / _shortening(plan)), 8 * plan.reach(prior))


def _shortening(plan: Plan) -> float:
    """The many channels of one recording go together, in pieces that are this much shorter."""
    return max(len(plan.lowest) / FEW_CHANNELS, 1) if plan.blend and plan.blend.joint else 1


def _stretches(
    samples: Samples, rows: slice, plan: Plan, settings: Settings, size: int
) -> list[Block]:
    """Spread along the signals."""
    starts = (np.arange(STRETCHES) + 0.5) * samples.shape[1] / STRETCHES - size / 2
    blocks = []
    for start in starts.astype(int).tolist():
        y = read(samples, rows, start, start + size)
        empty = y.isnan().all(1, keepdim=True)
        errors = settings.errors_in(rows, range(start, start + size), y)
        block = plan.transform.forward(plan.lowest.where(empty, y), start, "open", errors)
        blocks.append(replace(block, observed=block.observed & ~empty))
    return blocks


def _anchored(block: Tensor, samples: Samples, rows: slice, first: int) -> Tensor:
    """Where a gap runs out of a piece, end it on the line that spans the whole gap."""
    length = samples.shape[1]
    for edge, sample in ((0, first), (-1, first + block.shape[1] - 1)):
        if sample in (0, length - 1):
            continue
        for row in block[:, edge].isnan().nonzero()[:, 0].tolist():
            scans = (observed_from(samples, rows.start + row, sample % length, s) for s in (-1, 1))
            times, values = zip(*filter(None, (next(scan, None) for scan in scans)), strict=True)
            block[row, edge] = np.interp(sample % length, times, values)
    return block
