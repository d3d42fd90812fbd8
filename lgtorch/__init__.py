from . import dictionaries, layers, signals
from .layers import UnrolledADMM
from .inference.models import load, save
from .coding.omp import omp
from .pursuits.oracle import oracle
from . import plots
from .pursuits.admm import admm
from .pursuits.qomp import qomp
from .pursuits.lpa import lpa
