"""Measures of a dictionary, and the exact risks of the oracle and of patch averaging.

The measures normalise the atoms first. Those that go through supports refuse at once when there
would be more than a million.

>>> from lgtorch.signals import Signature
>>> round(coherence(Signature().dictionary), 2)
0.19
"""

from .classical import babel, coherence, rip_constant, spark
from .globalized import (
    allowed_supports,
    generalized_rip_constant,
    globalized_babel,
    globalized_eta,
    globalized_rip_constant,
    globalized_spark,
)
from .risk import lpa_risk, oracle_risk, segment_risk

__all__ = [
    "allowed_supports",
    "babel",
    "coherence",
    "generalized_rip_constant",
    "globalized_babel",
    "globalized_eta",
    "globalized_rip_constant",
    "globalized_spark",
    "lpa_risk",
    "oracle_risk",
    "rip_constant",
    "segment_risk",
    "spark",
]
