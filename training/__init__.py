"""Training lgtorch networks with Lightning. The ``lgtorch-train`` command is built from these."""

from .callbacks import Pictures, SaveModel
from .compat.short import ShortData
from .data.cameras import CameraData
from .data.image_pairs import ImagePairData
from .data.images import ImageData
from .data.real_noise import PairData, RecordedNoiseData
from .data.recordings import NoisyRecordingData, RecordingData
from .data.seeded import MixtureData, SignalData
from .data.volumes import VolumeData
from .judges.gate import GateData
from .judges.images import JudgeData
from .judges.instruments import InstrumentData
from .judges.level import LevelData
from .judges.spectrum import NoiseData
from .module import Denoising
from .predict import PredictionData
from .restoration import RestorationData

__all__ = [
    "CameraData",
    "Denoising",
    "GateData",
    "ImageData",
    "ImagePairData",
    "InstrumentData",
    "JudgeData",
    "LevelData",
    "MixtureData",
    "NoiseData",
    "NoisyRecordingData",
    "PairData",
    "Pictures",
    "PredictionData",
    "RecordedNoiseData",
    "RecordingData",
    "RestorationData",
    "SaveModel",
    "ShortData",
    "SignalData",
    "VolumeData",
]
