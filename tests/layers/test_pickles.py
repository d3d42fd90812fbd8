"""Layers with an ``OMPStep``, as releases 0.2.0 and 0.3.0 pickled them, beside their results."""

import copy
from pathlib import Path

import pytest
import torch

import lgtorch as lg

from ..helpers import close


def stored(folder):
    return torch.load(Path(__file__).parent.parent / folder / "omp.pt", weights_only=False)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("folder", ["format2", "format3"])
def test_a_network_gives_what_it_gave(folder):
    kept = stored(folder)
    kept["net"].learn()
    close(copy.deepcopy(kept["net"])(kept["y"], 0.5), kept["net(y)"])


def test_bare_layers_give_what_they_gave_in_0_2_and_say_so():
    kept = stored("format2")
    with pytest.warns(UserWarning, match="as in release 0.2.0"):
        state = kept["stack"](lg.layers.start(kept["y"], lg.dictionaries.dct(8)))
    close(state.estimate(), kept["stack(y)"])
