"""A ``Noise`` or a ``Stream`` that a release pickled. The files must never be made again."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest

import lgtorch as lg

from ..helpers import close, filtered, mse, wave

TIME = np.arange(3000)
MEAN = 200 * (1.1 + np.sin(TIME / 90))
SIGNALS = {
    "coloured": (wave(3000), wave(3000) + 0.2 * filtered(3000)),
    "varies": (
        wave(3000),
        wave(3000) + np.exp(np.sin(TIME / 400)) * (wave(3000, 0.1) - wave(3000)),
    ),
    "grows": (MEAN, np.random.default_rng(0).poisson(MEAN)),
}


def pickled(release):
    return pickle.loads(gzip.decompress(Path(__file__).with_name(f"{release}.pkl.gz").read_bytes()))


@pytest.mark.parametrize("release", ["0.2", "0.3"])
@pytest.mark.parametrize("kind", SIGNALS)
def test_a_noise_serves_again(release, kind):
    (clean, y), (noise, sigma, spectrum) = SIGNALS[kind], pickled(release)[kind]
    assert kind in str(noise)
    close(noise.sigma, sigma)
    close(noise.spectrum, spectrum, 1e-6)
    assert mse(lg.denoise(y, noise=noise), clean) < 0.2 * mse(y, clean)


def test_a_stream_goes_on():
    (clean, y), stream = SIGNALS["coloured"], pickled("0.3")["stream"]
    rest = np.r_[stream.push(y[500:]), stream.flush()]
    assert mse(rest, clean[500 - stream.delay :]) < 0.3 * mse(y, clean)
