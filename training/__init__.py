"""Training lgtorch networks with Lightning. The ``lgtorch-train`` command is built from these."""

from .callbacks import Pictures, SaveModel
from .data import MixtureData, SignalData
from .estimating import NoiseData
from .gating import GateData
from .module import Denoising
from .photos import ImageData
from .predict import PredictionData
from .real_noise import PairData, RecordedNoiseData
from .recordings import NoisyRecordingData, RecordingData

__all__ = [
    "Denoising",
    "GateData",
    "ImageData",
    "MixtureData",
    "NoiseData",
    "NoisyRecordingData",
    "PairData",
    "Pictures",
    "PredictionData",
    "RecordedNoiseData",
    "RecordingData",
    "SaveModel",
    "SignalData",
]
