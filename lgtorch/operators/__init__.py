"""The paper's linear maps, applied without forming matrices.

Signals are ``(..., N)``, patches ``(..., P, n)``, codes ``Γ`` ``(..., P, m)``, and a support is a
boolean tensor shaped like codes. ``matrix`` turns any of the maps into an explicit matrix:

>>> import lgtorch as lg
>>> D = lg.dictionaries.heaviside(3)
>>> matrix(lambda codes: synthesize(codes, D), (8, 3), like=D).shape  # D_G for N = 8
torch.Size([8, 24])
"""

from .maps import (
    average,
    disagreement,
    extract,
    l0_inf,
    matrix,
    pairwise_disagreement,
    q_beta,
    support_residual,
    synthesize,
)
from .membership import in_model, kernel_basis, kernel_dimension

__all__ = [
    "average",
    "disagreement",
    "extract",
    "in_model",
    "kernel_basis",
    "kernel_dimension",
    "l0_inf",
    "matrix",
    "pairwise_disagreement",
    "q_beta",
    "support_residual",
    "synthesize",
]
