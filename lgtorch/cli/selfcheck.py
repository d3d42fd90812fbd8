"""Every path on a device, beside the same on the CPU."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from .. import dictionaries
from ..denoising import Stream, denoise, denoise_image
from ..layers import UnrolledADMM
from ..learning import optimizer_for
from ..models import load, shipped, shipped_on
from ..models.placement import usable_device
from ..noise import estimate_sigma
from ..pursuits.admm import admm
from ..pursuits.lpa import lpa
from ..pursuits.omp import omp
from ..pursuits.oracle import oracle
from ..pursuits.qomp import qomp

# The RMS difference, over the CPU result's RMS. Rounding may settle a few near ties either way.
TOLERANCE = 0.01
LENGTH, TIMED = 2400, (8, 100_000)

Path = Callable[[Tensor], Tensor]


def first_gpu() -> str:
    if torch.cuda.is_available():
        return "cuda"
    if torch.backends.mps.is_available():
        return "mps"
    raise ValueError("torch sees no GPU; --device cpu checks the CPU against itself")


def signals(count: int, length: int) -> Tensor:
    """Steps under filtered noise."""
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(count, length // 60 + 1)).repeat(60, 1)[:, :length]
    white = rng.normal(0, 0.1, (count, length + 1))
    return torch.from_numpy(steps + white[:, 1:] + white[:, :-1]).float()


def _atoms(y: Tensor) -> Tensor:
    return dictionaries.dct(12, 16).float().to(y.device)


def _shipped(name: str, y: Tensor) -> Tensor:
    net = shipped_on(name, y.device)
    if not net.geometry.plain:
        images = y.reshape(3, 40, -1)[
            : net.geometry.channels if len(net.geometry.patch) == 2 else 3
        ]
        axis = 0 if len(net.geometry.patch) == 2 else None
        return denoise_image(images, None if "camera" in name else 0.15, axis, model=name)
    return denoise(y, None if net.usage.scale else 0.15, name)


def _disturbed(y: Tensor) -> Tensor:
    time = torch.arange(y.shape[1], device=y.device)
    y = torch.where(time % 500 == 99, torch.nan, y + 0.3 * (time * torch.pi / 4).sin())
    return denoise(y + 4 * (time % 600 == 330), hum=50, rate=400, spikes=True)


def _film(y: Tensor) -> Tensor:
    scene = y[0, :960:20, None] * y[1, :1200:20]
    frames = torch.stack([scene[:, 4 * k : 4 * k + 48] for k in range(4)])
    return denoise_image(frames, 0.1, joint=True)


def _streamed(y: Tensor) -> Tensor:
    stream = Stream(delay=200)
    return torch.cat([stream.push(y[:, :400]), stream.push(y[:, 400:900]), stream.flush()], 1)


def _oracle(y: Tensor) -> Tensor:
    support = (torch.arange(16, device=y.device) < 3).expand(60, -1)
    return oracle(y[:, :60], _atoms(y), support)


def _training(y: Tensor) -> Tensor:
    """A network's result after a dozen steps."""
    net = load("pwc-small").to(y.device)
    optimizer, _ = optimizer_for(net, 1e-3, 12)
    for _ in range(12):
        optimizer.zero_grad()
        (net(y[:, :300], 0.15) - y[:, :300]).square().mean().backward()
        optimizer.step()
    return net(y, 0.15).detach()


def _swell(y: Tensor) -> Tensor:
    return torch.linspace(0.5, 4, y.shape[1], dtype=y.dtype, device=y.device)


def _gradient(y: Tensor) -> Tensor:
    net = load("general").to(y.device)
    return torch.autograd.grad(net(y[:, :600], 0.15).square().sum(), net.atoms)[0]


def paths() -> dict[str, Path]:
    """By name, functions of signals on any device. Those that need autograd come last."""
    return {
        **{f"denoise, {name}": partial(_shipped, name) for name in shipped()},
        "denoise, resampled": partial(denoise, sigma=0.15, model="ecg", rate=500),
        "denoise, joint": partial(denoise, sigma=0.15, joint=True),
        "denoise, noise found": denoise,
        "denoise, hum, spikes and gaps": _disturbed,
        "denoise, a varying level": lambda y: denoise(y.diff() * _swell(y)[1:]),
        "denoise, stated errors": lambda y: denoise(y, 0.15 * _swell(y)[None]),
        "denoise, short": lambda y: denoise(y[:, :100]),
        "denoise, a film": _film,
        "Stream": _streamed,
        "estimate_sigma": lambda y: torch.as_tensor(estimate_sigma(y)),
        "omp": lambda y: omp(y.reshape(-1, 12), _atoms(y), 3),
        "omp, max_error": lambda y: omp(y.reshape(-1, 12), _atoms(y), max_error=0.5),
        "lpa": lambda y: lpa(y, _atoms(y), 2).signal,
        "admm": lambda y: admm(y[:, :200], _atoms(y), 2, iterations=5).signal,
        "qomp": lambda y: qomp(y[:, :24], _atoms(y), 1).signal,
        "oracle": _oracle,
        "exact mode": lambda y: UnrolledADMM.exact(_atoms(y), 2, rho=1.0, layers=3)(y).detach(),
        "gradient": _gradient,
        "training": _training,
    }


def difference(path: Path, device: torch.device) -> float:
    y = signals(2, LENGTH)
    wanted, got = path(y), path(y.to(device))
    if got.device != device:
        raise RuntimeError(f"the result is on {got.device}")
    return float((got.cpu() - wanted).norm() / wanted.norm())


def throughput(path: Path, device: torch.device) -> float:
    """Samples a second, in the second of two runs."""
    y = signals(*TIMED).to(device)
    path(y).sum().item()
    start = time.perf_counter()
    path(y).sum().item()  # which waits for the device
    return y.numel() / (time.perf_counter() - start)


def check(name: str) -> bool:
    """Print a line for each path, and return whether all of them agree."""
    device, failed, every = usable_device(name), 0, paths()
    print(f"{device} against the CPU, torch {torch.__version__}; the limit is {TOLERANCE}")
    for label, path in every.items():
        try:
            size = difference(path, device)
            good, detail = size <= TOLERANCE, f"relative difference {size:.1e}"
        except Exception as error:  # one path's failure must not hide the others'
            good, detail = False, f"{type(error).__name__}: {str(error).partition(chr(10))[0]:.100}"
        failed += not good
        print(f"  {'ok' if good else 'FAILED':7}{label:32}{detail}", flush=True)
    if failed:
        print(f"{failed} of {len(every)} paths failed")
        return False
    print("million samples a second")
    for label in ("denoise, general", "denoise, noise found"):
        places = dict.fromkeys([device, torch.device("cpu")])
        rates = (f"{place} {throughput(every[label], place) / 1e6:.2f}" for place in places)
        print(f"  {label:39}{', '.join(rates)}", flush=True)
    return True
