"""What the caller says of an image, beyond the ``Settings`` that it shares with signals."""

from dataclasses import asdict, dataclass

import numpy as np


@dataclass(frozen=True)
class ImageOptions:
    """``denoise_image``'s arguments of the same names."""

    fill: bool = False
    stripes: bool = False
    mosaic: bool = False

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not isinstance(value, bool | np.bool_):
                raise TypeError(f"{name} must be True or False, got {value!r:.60}")
