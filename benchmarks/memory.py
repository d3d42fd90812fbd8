"""Time and peak memory on long signals, each in a process of its own. It needs 2 GB of disk."""

import argparse
import subprocess
import sys
import tempfile

import numpy as np
import soundfile
from numpy.lib.format import open_memmap
from PIL import Image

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100_000_000, help="in the streamed files")
    parser.add_argument("--model", default="pwc-small", help="for the streamed files")
    parser.add_argument("--frames", type=int, default=100, help="in the streamed stack")
    options = parser.parse_args()
    heading("Long signals", ["work", "time", "peak memory"])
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
    with tempfile.TemporaryDirectory() as folder:
        pixels = np.random.default_rng(0).integers(256, size=(6000, 8400, 3), dtype="u1")
        Image.fromarray(pixels).save(f"{folder}/in.png", compress_level=0)
        arguments = ["denoise", f"{folder}/in.png", "-o", f"{folder}/out.png"]
        measure("`lgtorch denoise`, the same as a PNG", "", f"lgtorch.cli.run({arguments})")
        shape = options.frames, 384, 384
        for frame in open_memmap(f"{folder}/stack.npy", "w+", np.float32, shape):
            frame[:] = np.random.default_rng(0).normal(size=frame.shape)
        arguments = ["denoise", f"{folder}/stack.npy", "-o", f"{folder}/out.npy", "--image"]
        work = f"`lgtorch denoise --joint`, {options.frames} frames of 384 × 384 pixels"
        measure(work, "", f"lgtorch.cli.run({[*arguments, '--joint']})")
        write_noise(folder, options.samples)
        for kind in ("npy", "wav"):
            arguments = ["denoise", f"{folder}/in.{kind}", "-o", f"{folder}/out.{kind}"]
            call = f"lgtorch.cli.run({[*arguments, '--model', options.model]})"
            work = f"{options.samples:,} samples of {kind.upper()}"
            measure(f"`lgtorch denoise --model {options.model}`, {work}", "", call)


if __name__ == "__main__":
    main()
