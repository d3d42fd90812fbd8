"""Our speed beside the peers': ratios of medians, with the two sides run in turn."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from unittest import mock

import numpy as np
import torch
from orthogonal_matching_pursuit_gpu import run_omp
from sklearn.linear_model import orthogonal_mp_gram
from threadpoolctl import threadpool_limits

import lgtorch as lg
from lgtorch.operators import extract, matrix, q_beta

from .peers import CNN
from .report import heading
from .timing import compare, medians, plainly, race_spams

SAMPLES = 200_000


def unit(dictionary: torch.Tensor) -> torch.Tensor:
    return lg.dictionaries.unit_atoms(dictionary)[0].float()


def noisy(model: lg.signals.SignalModel, count: int, sigma: float) -> torch.Tensor:
    clean = model.sample(count).signal.float()
    return clean + sigma * torch.randn_like(clean)


def omp(device: str) -> None:
    pwc, signature = lg.signals.PiecewiseConstant(), lg.signals.Signature()
    cases = [
        (extract(noisy(pwc, 1000, 0.3), 20), unit(pwc.dictionary), 2),
        (extract(noisy(signature, 2000, 0.1), 15), unit(signature.dictionary), 4),
        (torch.randn(1, 20_000, 64), unit(torch.randn(64, 256)), 8),
    ]
    for patches, atoms, sparsity in cases:
        patches = patches.flatten(0, 1).contiguous()
        call = partial(lg.omp, patches.to(device), atoms.to(device), sparsity)
        ours, working = race_spams(call, patches, atoms, sparsity)
        work = (
            f"`lg.omp`, {len(atoms)} × {atoms.shape[1]}, s = {sparsity}, {len(patches):,} patches"
        )
        compare(work, "SPAMS", ours, working)
        compare("", "our plain torch", ours, medians(plainly(call), repeats=3)[0])

        # These two are timed on a part of the patches, and scaled up.
        few, gram = patches[::200], (atoms.T @ atoms).numpy()
        call = partial(orthogonal_mp_gram, gram, (few @ atoms).T.numpy(), n_nonzero_coefs=sparsity)
        compare("", "scikit-learn", ours, 200 * medians(call, repeats=3)[0])
        arguments = atoms.to(device), patches[::10].contiguous().to(device), sparsity
        call = partial(run_omp, *arguments, normalize=False, fit_intercept=False)
        compare("", "orthogonal-matching-pursuit-gpu", ours, 10 * medians(call, repeats=3)[0])


def admm(device: str) -> None:
    model, iterations = lg.signals.PiecewiseConstant(), 200
    y, atoms = noisy(model, 64, 0.3), unit(model.dictionary)
    call = partial(lg.admm, y.to(device), atoms.to(device), 2, iterations=iterations)
    ours, working = race_spams(call, extract(y, 20).flatten(0, 1), atoms, 2)
    work, each = "an `lg.admm` iteration, 12,800 PWC patches", ours / iterations
    compare(work, "SPAMS's OMP alone", each, working)
    compare("", "our plain torch", each, medians(plainly(call), repeats=1)[0] / iterations)


def qomp(device: str) -> None:
    model = lg.signals.Signature(sparsity=4, weights="uniform")
    y, atoms = model.sample(8).signal.float(), unit(model.dictionary)
    dense = matrix(lambda codes: q_beta(codes, atoms), (100, 20), like=atoms)
    dense = dense / dense.norm(dim=0)
    gram, correlations = (dense.T @ dense).numpy(), (y @ dense[:100]).T.numpy()
    call = partial(lg.qomp, y.to(device), atoms.to(device), 4)
    peer = partial(orthogonal_mp_gram, gram, correlations, n_nonzero_coefs=400)
    ours, theirs, plain = medians(call, peer, plainly(call), repeats=5)
    compare(
        "`lg.qomp`, N = 100, s = 4, 8 signals", "scikit-learn, given the Gram matrix", ours, theirs
    )
    compare("", "our plain torch", ours, plain)


def denoise(device: str) -> None:
    y, cnn = noisy(lg.signals.PiecewiseConstant(), SAMPLES // 200, 0.3).flatten(), CNN().to(device)

    @torch.no_grad()
    def in_pieces() -> None:  # pieces that stay in the cache, though without their overlaps
        for piece in y.view(-1, 1, 5000):
            cnn(piece.to(device), torch.full((1,), 0.3, device=device)).cpu()

    square = torch.randn(1024, 1024, device=device)
    for name in ("general", "pwc", "pwc-small"):
        call = partial(lg.denoise, y, 0.3, name, device=device)
        ours, theirs, product = medians(call, in_pieces, partial(torch.mm, square, square))
        weights = sum(p.numel() for p in lg.load(name).layers.parameters() if p.ndim == 2)
        compare(f"`lg.denoise` with `{name}` and σ, {SAMPLES:,} samples", "CNN", ours, theirs)
        compare("", "as many operations by `sgemm`", ours, product * SAMPLES * weights / 1024**3)
        compare("", "our plain torch", ours, medians(plainly(call), repeats=3)[0])
        if name == "general":
            with mock.patch("lgtorch.kernels.long.LONG", SAMPLES):
                compare("", "without the single-pass kernel", ours, medians(call)[0])


def compiled(device: str) -> None:
    """``torch.compile`` needs a C++ compiler."""
    net, y = lg.load("general").to(device), torch.randn(SAMPLES, device=device)
    fused, start = torch.compile(net, fullgraph=True), time.perf_counter()
    with torch.no_grad():
        in_pieces = lambda: [fused(piece, 0.3) for piece in y.view(-1, 20_000)]  # noqa: E731
        in_pieces()
        peer = f"`torch.compile`, after {time.perf_counter() - start:.0f} s of compiling"
        ours, theirs = medians(partial(net, y, 0.3), in_pieces)
    compare(f"the `general` network, {SAMPLES:,} samples", peer, ours, theirs)


def blind(device: str) -> None:
    time = np.arange(1e6)
    signals = {
        "steps": lg.signals.PiecewiseConstant().sample(5000).signal.flatten().numpy(),
        "tones": np.sin(time / 3) * np.sin(time / 5000) + np.sin(time / 1.1 + np.sin(time / 900)),
    }
    for name, clean in signals.items():
        call = partial(lg.denoise, clean + np.random.normal(0, 0.3, len(clean)), device=device)
        without, given = medians(call, partial(call, 0.3), repeats=5)
        compare(f"`lg.denoise` with no σ, a million samples of {name}", "with σ", without, given)


def training(device: str) -> None:
    y = noisy(lg.signals.PiecewiseConstant(), 16, 0.3).to(device)
    sigma = torch.full((16,), 0.3, device=device)

    def step(net: torch.nn.Module, optimizer: torch.optim.Optimizer) -> None:
        optimizer.zero_grad()
        (net(y, sigma) - y).square().mean().backward()
        optimizer.step()

    nets = lg.load("pwc").to(device), CNN().to(device)
    steps = [partial(step, net, torch.optim.Adam(net.parameters(), 1e-5)) for net in nets]
    ours, theirs = medians(*steps, repeats=60)
    compare("an Adam step of `pwc`, 16 × 200 samples", "CNN", ours, theirs)
    compare("", "our plain torch", ours, medians(plainly(steps[0]))[0])


def commands(device: str) -> None:
    def run(*arguments: str, choice: str = "auto") -> float:
        """With nothing compiled."""
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"LGTORCH_KERNELS": choice, "NUMBA_CACHE_DIR": cache}
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, *arguments], env=environment, check=True, capture_output=True
            )
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as folder:
        y = np.sin(np.arange(108_000) / 30) + np.random.normal(0, 0.2, 108_000)
        for kind, save in ("npy", np.save), ("csv", np.savetxt):
            save(source := f"{folder}/in.{kind}", y)
            command = (
                "-m",
                "lgtorch",
                "denoise",
                source,
                "-o",
                f"{folder}/out.{kind}",
                "--device",
                device,
            )
            ours, bare = medians(
                partial(run, *command), partial(run, "-c", "import torch"), repeats=5
            )
            work = f"the first `lgtorch denoise` ever, 108,000 samples of {kind.upper()}"
            compare(work, "`import torch`", ours, bare)
    print()
    for name, call in ("denoise", "torch.randn(10**5)"), ("omp", "torch.eye(20), torch.eye(20), 2"):
        code = f"import torch, lgtorch as lg; lg.{name}({call})"
        seconds = run("-c", code, choice="always") - run("-c", code, choice="never")
        print(f"- compiling for `lg.{name}`: {seconds:.0f} s")


def adapt(device: str) -> None:
    y, start = noisy(lg.signals.PiecewiseConstant(), 500, 0.3).flatten(), time.perf_counter()
    lg.adapt(y, device=device, progress=False)
    print(f"- `lg.adapt`, 100,000 samples: {time.perf_counter() - start:.0f} s")


def main() -> None:
    everything = denoise, compiled, blind, training, omp, admm, qomp, commands, adapt
    parts = {part.__name__: part for part in everything}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu", help="of ours and the CNN, such as cuda")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    torch.manual_seed(0)
    os.environ["LGTORCH_KERNELS"] = "always"
    title = f"float32 on {options.device}, {torch.get_num_threads()} threads"
    heading(title, ["work", "ours", "peer", "its time", "our speed over its"])
    with threadpool_limits(torch.get_num_threads()):
        for name in options.only:
            parts[name](options.device)


if __name__ == "__main__":
    main()
