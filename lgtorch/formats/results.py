"""Denoising an open recording, with the result kept on disk if it is large."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..core.geometry import Boundary
from ..denoising.pieces import Report, denoise_into
from ..layers import UnrolledADMM
from ..progress import progress_bar
from ..samples import Samples, sigma_per_row
from .arrays import OnDisk
from .recording import Recording

MOST_IN_MEMORY = 1 << 24  # samples


@contextmanager
def denoised(
    recording: Recording,
    net: UnrolledADMM,
    sigma: float | None,
    boundary: Boundary,
    folder: Path,
    progress: bool,
) -> Iterator[tuple[Samples, Report]]:
    """The denoised signals, which last for the block. ``folder`` is where they may be kept."""
    count, length = shape = recording.signals.shape
    with tempfile.TemporaryDirectory(prefix=".partial", dir=folder) as scratch:
        out: Samples
        if count * length > MOST_IN_MEMORY:
            out = OnDisk.create(Path(scratch) / "denoised.npy", shape, recording.dtype)
        else:
            out = np.empty(shape, recording.dtype)
        sigmas = sigma_per_row(sigma, shape)
        with progress_bar(progress, count * length, "denoising", "samples", delay=1) as advance:
            report = denoise_into(out, recording.signals, net, sigmas, boundary, advance)
        yield out, report
