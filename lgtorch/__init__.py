"""Learned denoisers for signals and images, whose overlapping patches are sparse and agree.

Signals are ``(..., N)``, a dictionary is ``(n, m)`` with atoms as columns, and codes are
``(..., P, m)``, where patch ``i`` starts at sample ``i``. Only the names in ``__all__``, and in the
``__all__`` of the modules listed there, are public.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import dictionaries, layers
from .denoising import Stream, denoise, denoise_image, derivative
from .layers import UnrolledADMM
from .learning.adapt import adapt
from .models.export import export
from .models.files import load, save
from .noise import Noise, estimate_noise, estimate_sigma
from .pursuits.admm import ADMMResult, admm
from .pursuits.lpa import lpa
from .pursuits.omp import omp
from .pursuits.oracle import oracle
from .pursuits.problem import Result
from .pursuits.qomp import qomp
from .pursuits.search import graph_search
from .restoration import deconvolve, restore
from .version import __version__ as __version__

if TYPE_CHECKING:
    from . import analysis, graphs, lazy, operators, plots, signals

__all__ = [
    "ADMMResult",
    "Noise",
    "Result",
    "Stream",
    "UnrolledADMM",
    "adapt",
    "admm",
    "analysis",
    "deconvolve",
    "denoise",
    "denoise_image",
    "derivative",
    "dictionaries",
    "estimate_noise",
    "estimate_sigma",
    "export",
    "graph_search",
    "graphs",
    "layers",
    "lazy",
    "load",
    "lpa",
    "omp",
    "operators",
    "oracle",
    "plots",
    "qomp",
    "restore",
    "save",
    "signals",
]


def __getattr__(name: str) -> ModuleType:
    """The remaining modules load on first use, as some need networkx or Matplotlib."""
    if name in __all__:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module 'lgtorch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
