"""What many tests need."""

import numpy as np
import torch
from scipy.signal import bessel, lfilter

from lgtorch import formats
from lgtorch.cli import run
from lgtorch.formats.recording import whole

TAKE_A_LEVEL = ["ecg", "general", "pwc", "pwc-small", "signature"]  # and are for signals
ARCHITECTURES = {
    "default": {},
    "plain": {"features": 0, "transfer": False, "passthrough": 0},
    "everything": {"confidence": True, "gaps": True, "dilations": [1, 2, 2, 1], "features": 5},
    "residual": {"residual": True, "confidence": True, "gaps": True, "dilations": [1, 1, 3, 1]},
    "slopes": {"passthrough": 2},
    "soft": {"threshold": "soft"},
    "hard": {"threshold": "hard", "residual": True},
    "pairwise": {"agreement": "pairwise", "threshold": "soft"},
}


def normal(*shape, seed=0):
    return torch.from_numpy(np.random.default_rng([seed, *shape]).normal(size=shape))


def close(got, wanted, tolerance=1e-9):
    """Equal in shape, and in value to ``tolerance`` of the largest that is wanted."""
    got, wanted = (
        part.detach().cpu().double().numpy() if torch.is_tensor(part) else np.asarray(part, float)
        for part in (got, wanted)
    )
    assert got.shape == wanted.shape
    size = np.abs(wanted).max(initial=0) or 1
    np.testing.assert_allclose(got, wanted, rtol=0, atol=tolerance * size, equal_nan=False)


def shaken(net, seed=0):
    """A new network has many weights at zero, where they could hide a fault."""
    with torch.no_grad():
        for index, parameter in enumerate(net.parameters()):
            parameter += 0.05 * normal(1, *parameter.shape, seed=seed + index)[0].to(parameter)
    return net


def mse(estimate, clean):
    return float(((estimate - clean) ** 2).mean())


def wave(length, sigma=0.0, seed=0):
    """A sinusoid with a step in the middle, and noise."""
    time = np.arange(length)
    return np.sin(time / 25) + (time > length / 2) + sigma * normal(length, seed=seed).numpy()


def filtered(length, design=None, seed=0):
    """Noise of deviation 1 behind a filter ``(b, a)``; by default a Bessel low-pass."""
    noise = lfilter(*(design or bessel(4, 0.4)), normal(length + 500, seed=seed).numpy())[500:]
    return noise / noise.std()


def decibels(worse, better):
    return 10 * np.log10(worse / better)


def unit(size, atoms, seed=1):
    dictionary = normal(size, atoms, seed=seed)
    return dictionary / dictionary.norm(dim=0)


def random_support(patches, atoms, sparsity, seed=0):
    return normal(patches, atoms, seed=seed).argsort(1) < sparsity


def status(command):
    try:
        return run(command.split())
    except SystemExit as stop:
        return stop.code


def signals_of(recording):
    (part,) = recording.parts
    return whole(part.signals)


def written(recording, change, target):
    """Write ``change(signals)`` of each part as the result. Returns the notes."""
    with formats.Output(target) as output:
        results = [change(whole(part.signals).astype(float)) for part in recording.parts]
        return formats.write(recording, results, output)


def ecg():
    """Twenty seconds at 360 Hz, in mV: P, Q, R, S and T waves at slightly uneven beats."""
    beats = np.cumsum(0.8 + 0.05 * normal(26).numpy())
    since = (np.arange(7200)[:, None] / 360 - beats)[..., None]
    places, widths = [-0.17, -0.025, 0, 0.025, 0.25], [0.025, 0.008, 0.009, 0.009, 0.05]
    return np.exp(-(((since - places) / widths) ** 2) / 2).sum(1) @ [0.12, -0.1, 1.2, -0.25, 0.3]


def scene(height, width):
    """A disc, a bar and stripes on a slope, from 0 to 1."""
    y, x = np.arange(height)[:, None] / height, np.arange(width) / width
    disc, bar = (y - 0.4) ** 2 + (x - 0.35) ** 2 < 0.06, abs(x + y / 3 - 0.95) < 0.07
    return 0.4 * x + 0.6 * disc * (1 - x) + 0.35 * bar + 0.1 * (y > 0.8) * np.sin(60 * x) ** 2
