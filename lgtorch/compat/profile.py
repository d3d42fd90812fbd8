"""The noise of signals as releases 0.2 and 0.3 pickled it, inside a ``Noise`` or a ``Stream``."""

import torch
from torch import Tensor


class Profile:
    """Only unpickling makes one. Each field has a row for each signal.

    ``sigma`` and ``shape`` are the spectrum of all that may be noise. Where that is ``doubtful``,
    only ``floor`` and ``floor_shape`` were removed.
    """

    sigma: Tensor
    shape: Tensor
    floor: Tensor
    floor_shape: Tensor
    doubtful: Tensor
    risky_band: Tensor
    gain: Tensor
    zero: Tensor
    span: Tensor
    reference_spectrum: Tensor
    leeway: Tensor

    def __setstate__(self, state: dict[str, Tensor]) -> None:
        none = torch.zeros_like(state["sigma"])
        self.floor_shape = torch.ones_like(state["shape"])
        self.risky_band, self.leeway = none.float().expand(-1, 2), none
        if "yardstick" in state:  # its name in 0.2
            self.reference_spectrum = state["yardstick"]
        vars(self).update(state)

    @property
    def drifts(self) -> Tensor:
        return (self.reference_spectrum > 0).any(1, keepdim=True)
