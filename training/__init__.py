"""Training lgtorch networks with Lightning. The ``lgtorch-train`` command is built from these."""

from .callbacks import Pictures, SaveModel
from .data import MixtureData, SignalData
from .module import Denoising

__all__ = ["Denoising", "MixtureData", "Pictures", "RecordingData", "SaveModel", "SignalData"]
