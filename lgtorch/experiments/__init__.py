"""The paper's experiments, for ``lgtorch reproduce``. Each writes a picture and its table."""

from pathlib import Path

from . import denoising, gallery, recovery
from .run import Run


def reproduce(folder: Path, *, quick: bool, seed: int) -> None:
    if seed < 0:
        raise ValueError(f"the seed must not be negative, got {seed}")
    folder.mkdir(parents=True, exist_ok=True)
    run = Run(folder, quick, seed)
    gallery.dictionaries(run)
    gallery.walks(run)
    denoising.example(run)
    denoising.piecewise_constant(run)
    denoising.signature(run)
    recovery.recovery(run)
