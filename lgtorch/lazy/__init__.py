"""Denoising Dask arrays, which may be larger than any one machine. It needs the ``dask`` extra."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .images import denoise_image
    from .signals import denoise

__all__ = ["denoise", "denoise_image"]


def __getattr__(name: str) -> Any:
    """Dask loads on first use, so that ``from lgtorch import *`` works without it."""
    if name not in __all__:
        raise AttributeError(f"module 'lgtorch.lazy' has no attribute {name!r}")
    if importlib.util.find_spec("dask") is None:
        raise ImportError("lg.lazy needs Dask: pip install 'dask[array]'")
    module = ".signals" if name == "denoise" else ".images"
    return getattr(importlib.import_module(module, __name__), name)
