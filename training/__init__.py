"""Training lgtorch networks with Lightning. The ``lgtorch-train`` command is built from these."""

from .callbacks import Pictures, SaveModel
from .data.images import ImageData
from .data.real_noise import PairData, RecordedNoiseData
from .data.recordings import NoisyRecordingData, RecordingData
from .data.seeded import MixtureData, SignalData
from .judges.gate import GateData
from .judges.spectrum import NoiseData
from .module import Denoising
from .predict import PredictionData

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
