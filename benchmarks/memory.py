"""Time and peak memory on large inputs, each in its own process. It needs gigabytes of disk."""

import argparse
import subprocess
import sys
import tempfile

import h5py
import numpy as np
import soundfile
import tifffile
from numpy.lib.format import open_memmap
from PIL import Image
from scipy.ndimage import gaussian_filter

from .report import heading, row

MEASURE = """
import sys, time, numpy as np, torch, lgtorch as lg, lgtorch.cli
{setup}
start = time.perf_counter()
{call}
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.perf_counter() - start, int(peak.split()[1]) / 1024)
"""


def measure(work: str, setup: str, call: str) -> None:
    command = [sys.executable, "-c", MEASURE.format(setup=setup, call=call)]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    seconds, mebibytes = map(float, output.splitlines()[-1].split())
    row(work, f"{seconds:.1f} s", f"{mebibytes:.0f} MiB")


def write_noise(folder: str, length: int) -> None:
    array, rng = (
        open_memmap(f"{folder}/in.npy", "w+", np.float32, (length,)),
        np.random.default_rng(0),
    )
    with soundfile.SoundFile(f"{folder}/in.wav", "w", 48000, 1, "PCM_16") as wav:
        for part in np.array_split(array, 100):
            part[:] = rng.normal(0, 0.1, len(part))
            wav.write(part)
    array.flush()


def arrays(options: argparse.Namespace, folder: str) -> None:
    for length in (400_000, 4_000_000):
        setup = f"y = np.random.randn({length}); lg.denoise(y[:50_000])"
        measure(f"`lg.denoise`, {length:,} samples", setup, "lg.denoise(y)")
    setup = "m = lg.signals.PiecewiseConstant(length=100_000); x, _, support = m.sample(1)"
    measure("`lg.oracle`, 100,000 PWC samples", setup, "lg.oracle(x, m.dictionary, support)")
    setup = "m = lg.signals.Signature(length=2000, sparsity=4); x = m.sample(1).signal"
    measure("`lg.qomp`, N = 2,000, s = 4", setup, "lg.qomp(x, m.dictionary, 4)")
    setup = "y = np.random.default_rng(0).integers(256, size=(6000, 8400), dtype='u1')"
    measure("`lg.denoise_image`, 50 megapixels, grey", setup, "lg.denoise_image(y)")
    setup = "y = np.random.default_rng(0).integers(256, size=(6000, 8400, 3), dtype='u1')"
    measure("the same in colour", setup, "lg.denoise_image(y, channel_axis=-1)")


def files(options: argparse.Namespace, folder: str) -> None:
    pixels = np.random.default_rng(0).integers(256, size=(6000, 8400, 3), dtype="u1")
    Image.fromarray(pixels).save(f"{folder}/in.png", compress_level=0)
    arguments = ["denoise", f"{folder}/in.png", "-o", f"{folder}/out.png"]
    measure("`lgtorch denoise`, the same as a PNG", "", f"lgtorch.cli.run({arguments})")
    write_noise(folder, options.samples)
    for kind in ("npy", "wav"):
        arguments = ["denoise", f"{folder}/in.{kind}", "-o", f"{folder}/out.{kind}"]
        call = f"lgtorch.cli.run({[*arguments, '--model', options.model]})"
        work = f"{options.samples:,} samples of {kind.upper()}"
        measure(f"`lgtorch denoise --model {options.model}`, {work}", "", call)


def stack(options: argparse.Namespace, folder: str) -> None:
    """A drifting scene, in float64."""
    rng, source = np.random.default_rng(0), f"{folder}/stack.{options.kind}"
    frames = open_memmap(f"{folder}/stack.npy", "w+", np.float64, (options.frames, 512, 512))
    scene = 10 * gaussian_filter(rng.normal(size=frames.shape[1:]), 3, mode="wrap")
    for index, frame in enumerate(frames):
        frame[:] = np.roll(scene, 2 * index, 1) + rng.normal(size=frame.shape)
    if options.kind == "tif":
        tifffile.imwrite(source, frames)
    elif options.kind == "h5":
        with h5py.File(source, "w") as file:
            file["stack"] = frames
    arguments = ["denoise", source, "-o", f"{folder}/out.{options.kind}", "--image", "--joint"]
    call = f"assert not lgtorch.cli.run({[*arguments, '--strength', options.strength]})"
    size = f"{options.frames:,} frames of 512 × 512, {frames.nbytes / 2**30:.2f} GiB"
    measure(f"`lgtorch denoise --joint`, {size} of {options.kind.upper()}", "", call)


def main() -> None:
    parts = {part.__name__: part for part in (arrays, files, stack)}
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=parts, default=parts)
    add("--samples", type=int, default=100_000_000, help="in the streamed files")
    add("--model", default="pwc-small", help="for the streamed files")
    add("--frames", type=int, default=100, help="in the stack")
    add("--kind", choices=["tif", "npy", "h5"], default="tif", help="of the stack's file")
    add("--strength", default="1", help="0 tries the stack's way through the files, and no network")
    options = parser.parse_args()
    heading("Large inputs", ["work", "time", "peak memory"])
    for name in options.only:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](options, folder)


if __name__ == "__main__":
    main()
