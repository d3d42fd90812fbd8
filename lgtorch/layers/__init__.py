"""The unrolled network and its parts, for building networks of your own.

>>> import torch
>>> import lgtorch as lg
>>> stack = torch.nn.Sequential(
...     ADMMLayer(ThresholdStep(8, 8, hop=1)),
...     ADMMLayer(ThresholdStep(8, 8, hop=3), rho=None),
... )
>>> state = start(torch.randn(2, 50), lg.dictionaries.dct(8))
>>> stack(state).estimate().shape
torch.Size([2, 50])
"""

from ..core.geometry import Geometry
from ..core.iteration import Agreement, Consensus, State
from .context import ContextStep
from .layer import ADMMLayer, start
from .network import UnrolledADMM as UnrolledADMM
from .proximal import ProximalStep
from .restoration import Restoration
from .steps import OMPStep, ThresholdStep
from .trace import Trace
from .usage import Usage

__all__ = [
    "ADMMLayer",
    "Agreement",
    "Consensus",
    "ContextStep",
    "Geometry",
    "OMPStep",
    "ProximalStep",
    "Restoration",
    "State",
    "ThresholdStep",
    "Trace",
    "Usage",
    "start",
]
