"""Our speed beside the peers': ratios of medians, with the two sides run in turn."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import spams
import torch
from orthogonal_matching_pursuit_gpu import run_omp
from sklearn.linear_model import orthogonal_mp_gram
from threadpoolctl import threadpool_limits

import lgtorch as lg
from lgtorch.operators import extract, matrix, q_beta

from .peers import CNN
from .report import heading, row

SAMPLES = 200_000


def medians(*calls: Callable[[], object], repeats: int = 9) -> list[float]:
    """Each call's median time. A first round, which may compile, is not counted."""
    times = [[] for _ in calls]
    for _ in range(repeats + 1):
        for call, own in zip(calls, times, strict=True):
            start = time.perf_counter()
            call()
            if torch.cuda.is_initialized():
                torch.cuda.synchronize()
            own.append(time.perf_counter() - start)
    return [statistics.median(own[1:]) for own in times]


def compare(work: str, peer: str, ours: float, theirs: float) -> None:
    ours_ms, theirs_ms = (f"{float(f'{1e3 * seconds:.3g}'):,g} ms" for seconds in (ours, theirs))
    row(work, ours_ms if work else "", peer, theirs_ms, f"{float(f'{theirs / ours:.3g}'):,g}")


def spams_omp(patches: torch.Tensor, atoms: torch.Tensor, sparsity: int) -> Callable[[], object]:
    columns, dictionary = (np.asfortranarray(part.numpy()) for part in (patches.T, atoms))
    return partial(spams.omp, columns, dictionary, L=sparsity, numThreads=torch.get_num_threads())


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
        ours, theirs = medians(call, spams_omp(patches, atoms, sparsity))
        work = (
            f"`lg.omp`, {len(atoms)} × {atoms.shape[1]}, s = {sparsity}, {len(patches):,} patches"
        )
        compare(work, "SPAMS", ours, theirs)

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
    ours, theirs = medians(call, spams_omp(extract(y, 20).flatten(0, 1), atoms, 2))
    compare(
        "an `lg.admm` iteration, 12,800 PWC patches", "SPAMS's OMP alone", ours / iterations, theirs
    )


def qomp(device: str) -> None:
    model = lg.signals.Signature(sparsity=4, weights="uniform")
    y, atoms = model.sample(8).signal.float(), unit(model.dictionary)
    dense = matrix(lambda codes: q_beta(codes, atoms), (100, 20), like=atoms)
    dense = dense / dense.norm(dim=0)
    gram, correlations = (dense.T @ dense).numpy(), (y @ dense[:100]).T.numpy()
    ours, theirs = medians(
        partial(lg.qomp, y.to(device), atoms.to(device), 4),
        partial(orthogonal_mp_gram, gram, correlations, n_nonzero_coefs=400),
        repeats=5,
    )
    compare(
        "`lg.qomp`, N = 100, s = 4, 8 signals", "scikit-learn, given the Gram matrix", ours, theirs
    )


def denoise(device: str) -> None:
    y, cnn = noisy(lg.signals.PiecewiseConstant(), SAMPLES // 200, 0.3).flatten(), CNN().to(device)

    def run_cnn(shape: tuple[int, int]) -> None:
        with torch.no_grad():
            cnn(y.view(shape).to(device), torch.full(shape[:1], 0.3, device=device)).cpu()

    def in_pieces() -> None:  # pieces that stay in the cache, though without their overlaps
        with torch.no_grad():
            for piece in y.view(-1, 1, 5000):
                cnn(piece.to(device), torch.full((1,), 0.3, device=device)).cpu()

    square = torch.randn(1024, 1024, device=device)
    for name in ("pwc", "pwc-small", "general"):
        ours, whole, pieces, product = medians(
            partial(lg.denoise, y, 0.3, name, device=device),
            partial(run_cnn, (1, SAMPLES)),
            in_pieces,
            partial(torch.mm, square, square),
            repeats=5,
        )
        operations = (
            2 * SAMPLES * sum(p.numel() for p in lg.load(name).layers.parameters() if p.ndim == 2)
        )
        compare(f"`lg.denoise` with `{name}`, {SAMPLES:,} samples", "CNN", ours, whole)
        compare("", "CNN, in pieces of 5,000", ours, pieces)
        compare("", "as many operations by `sgemm`", ours, product * operations / (2 * 1024**3))


def training(device: str) -> None:
    model = lg.signals.PiecewiseConstant()
    y, sigma = noisy(model, 16, 0.3).to(device), torch.full((16,), 0.3, device=device)

    def step(net: torch.nn.Module, optimizer: torch.optim.Optimizer) -> None:
        optimizer.zero_grad()
        (net(y, sigma) - y).square().mean().backward()
        optimizer.step()

    new = lg.UnrolledADMM(unit(model.dictionary))
    for label, ours in ("`pwc`", lg.load("pwc")), ("a new 10-layer network", new):
        nets = ours.to(device), CNN().to(device)
        steps = (partial(step, net, torch.optim.Adam(net.parameters(), 1e-5)) for net in nets)
        compare(f"an Adam step of {label}, 16 × 200 samples", "CNN", *medians(*steps, repeats=60))


def commands(device: str) -> None:
    def run(*arguments: str, **environment: str) -> None:
        command = [sys.executable, *arguments]
        subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)

    print()
    with tempfile.TemporaryDirectory() as folder:
        for length in (2000, 20_000):
            np.savetxt(
                source := f"{folder}/in.csv",
                np.sin(np.arange(length) / 30) + np.random.randn(length),
            )
            command = (
                "-m",
                "lgtorch",
                "denoise",
                source,
                "-o",
                f"{folder}/out.csv",
                "--device",
                device,
            )
            ours, bare = medians(
                partial(run, *command), partial(run, "-c", "import torch"), repeats=5
            )
            print(f"- `lgtorch denoise`, {length:,} samples: `import torch` + {ours - bare:.2f} s")
        for name, call in (
            ("denoise", "torch.randn(10**5)"),
            ("omp", "torch.randn(10**5, 20), torch.eye(20), 2"),
        ):
            code = f"import torch, lgtorch as lg; lg.{name}({call})"
            times = [time.perf_counter()]
            for _ in range(2):
                run("-c", code, NUMBA_CACHE_DIR=f"{folder}/{name}")
                times.append(time.perf_counter())
            print(f"- compiling for `lg.{name}`: {2 * times[1] - times[0] - times[2]:.0f} s")


def adapt(device: str) -> None:
    y, start = noisy(lg.signals.PiecewiseConstant(), 500, 0.3).flatten(), time.perf_counter()
    lg.adapt(y, device=device, progress=False)
    print(f"- `lg.adapt`, 100,000 samples: {time.perf_counter() - start:.0f} s")


def main() -> None:
    parts = {part.__name__: part for part in (omp, admm, qomp, denoise, training, commands, adapt)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu", help="of ours and the CNN, such as cuda")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    torch.manual_seed(0)
    title = f"float32 on {options.device}, {torch.get_num_threads()} threads"
    heading(title, ["work", "ours", "peer", "its time", "our speed over its"])
    with threadpool_limits(torch.get_num_threads()):
        for name in options.only:
            parts[name](options.device)


if __name__ == "__main__":
    main()
