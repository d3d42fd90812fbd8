"""Signal models: each has a dictionary, and draws signals whose patches are sparse in it.

>>> model = PiecewiseConstant(length=200, patch_size=20)
>>> signal, codes, support = model.sample(8, seed=0)
>>> codes.shape, int(support.sum(-1).max())
(torch.Size([8, 200, 20]), 2)
"""

from .convolutional import Convolutional
from .graph import GraphWalk
from .model import Sample, SignalModel
from .multi_signature import MultiSignature
from .pwc import PiecewiseConstant
from .signature import Signature

__all__ = [
    "Convolutional",
    "GraphWalk",
    "MultiSignature",
    "PiecewiseConstant",
    "Sample",
    "SignalModel",
    "Signature",
]
