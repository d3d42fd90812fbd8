"""Denoising signals of any size, a bounded piece at a time."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..core.geometry import Boundary
from ..core.tiles import tiles
from ..layers import UnrolledADMM
from ..layers.fused import expect_calls
from ..noise import Profile
from ..noise.channels import MOST_CHANNELS
from ..support.samples import Samples, excerpt, groups, observed_from, read, write
from . import blend
from .joint import own_noise
from .remover import Remover
from .report import SignalReport, Tally
from .settings import Settings
from .steady import Steadier, Steady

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


def denoise_into(
    out: Any,
    samples: Samples,
    net: UnrolledADMM,
    settings: Settings,
    report: SignalReport,
    advance: Callable[[float], object],
) -> None:
    """Write the denoised ``samples`` to ``out[rows, start:stop]``, and fill in ``report``.

    Pieces overlap by the reach of every step, so the result is that of the whole signal. Only the
    noise's profile, the mean, a steep trend and the blend's weights are global, and come first.
    """
    expect_calls(net, samples.shape[0] * samples.shape[1])
    for rows, remover, tally in removers(samples, net, settings, report):
        for piece in cut(samples, rows, remover.reach, settings.boundary, piece_length(remover)):
            noisy = piece.block[:, piece.core]
            block = _anchored(piece.block, samples, rows, piece.first)
            result = remover.denoise(block, piece.first, piece.boundary)[:, piece.core]
            write(out, rows, piece.start, result)
            tally.add(noisy - result - remover.steadier.centre * bool(net.usage.drift))
            advance(noisy.numel())
        report.end(rows, tally)


def removers(
    samples: Samples, net: UnrolledADMM, settings: Settings, report: SignalReport
) -> Iterator[tuple[slice, Remover, Tally]]:
    """For each group of rows, all that is global to them, from a bounded sample."""
    if net.is_exact and settings.joint:
        raise ValueError(f"{settings.spell('joint')} needs a model that takes a noise level")
    if (net.is_exact or net.usage.scale) and settings.noise is None:  # they take no noise level
        settings = replace(settings, noise="white")
    for compared in groups(samples, settings.channels or MOST_CHANNELS):
        found = settings.profile(samples, compared)
        for rows in groups(samples, settings.channels, compared):
            own = found[rows.start - compared.start : rows.stop - compared.start]
            yield rows, *_remover(samples, rows, own, net, settings, report)


def _remover(
    samples: Samples,
    rows: slice,
    found: Profile,
    net: UnrolledADMM,
    settings: Settings,
    report: SignalReport,
) -> tuple[Remover, Tally]:
    part, length = excerpt(samples, rows), samples.shape[1]
    profile = found.sure
    if settings.joint and settings.sigma is None and not isinstance(settings.noise, Profile):
        alone, profile = own_noise(found, part)
        report.kept_shared(rows, alone.sigma, profile.sigma)
    trends = net.passthrough > 0 and settings.boundary == "open" and not net.usage.scale
    steadier = Steadier(part, length, profile, trends)
    remover = Remover(net, steadier, settings, length)
    size = max(int(STRETCH / _shortening(remover)), 2048)
    if remover.blends and length > STRETCHES * size:
        remover.fit_blend(_sample(samples, rows, remover, size), "open")
    return remover, report.begin(rows, part, steadier, found)


def piece_length(remover: Remover) -> int:
    return max(int(PIECE / _shortening(remover)), 8 * remover.reach)


def _shortening(remover: Remover) -> float:
    """The many channels of one recording go together, in pieces that are this much shorter."""
    return max(len(remover.sigma) / FEW_CHANNELS, 1) if remover.joint else 1


def _sample(samples: Samples, rows: slice, remover: Remover, size: int) -> Steady:
    """Stretches spread along the signals, each moved to begin where the last one ends."""
    length = samples.shape[1]
    starts = (np.arange(STRETCHES) + 0.5) * length / STRETCHES - size / 2
    parts: list[Steady] = []
    for start in starts.astype(int).tolist():
        block = read(samples, rows, start, start + size)
        empty = block.isnan().all(1, keepdim=True)
        part = remover.steady(torch.where(empty, remover.steadier.lowest, block), start)
        part = replace(part, observed=part.observed & ~empty, level=torch.ones_like(block))
        if parts and remover.net.passthrough:
            part = replace(part, values=part.values + parts[-1].values[:, -1:] - part.values[:, :1])
        parts.append(part)
    names = [field.name for field in fields(Steady)]
    return Steady(*(torch.cat([getattr(part, name) for part in parts], 1) for name in names))


def read_around(samples: Samples, rows: slice, seen: range) -> Tensor:
    """The samples ``seen``, which may wrap around either end."""
    length = samples.shape[1]
    spans = [(max(seen.start, 0), min(seen.stop, length))]
    if seen.start < 0:
        spans.insert(0, (length + seen.start, length))
    if seen.stop > length:
        spans.append((0, seen.stop - length))
    return torch.cat([read(samples, rows, *span) for span in spans], 1)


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
