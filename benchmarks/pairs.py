"""What the ``pairs`` preset gains on some scenes of SIDD, when it is trained on the others."""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import torch

import lgtorch as lg
from lgtorch_training.cli import run

from .cameras import pairs
from .images import psnr, read
from .report import heading, row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="with images/sidd/")
    options, more = parser.parse_known_args()
    torch.set_flush_denormal(True)
    held = []
    with tempfile.TemporaryDirectory() as folder:
        for pair in pairs(options.data / "images/sidd"):
            if int(pair[0].stem.partition("_")[0]) % 2:  # a file is named SHOT_BLOCK
                held.append(list(map(read, pair)))
                continue
            for path in pair:
                Path(folder, path.parent.name).mkdir(exist_ok=True)
                shutil.copy(path, Path(folder, path.parent.name))
        start = time.process_time()
        folders = ["--data.folder", f"{folder}/noisy", "--data.targets", f"{folder}/clean"]
        done = run(
            ["fit", "--config", "pairs", *folders, "--trainer.default_root_dir", folder, *more]
        )
    heading("PSNR in dB on the odd shots", ["shipped", "tuned on the even ones", "CPU minutes"])
    minutes, models = (time.process_time() - start) / 60, (None, done.model.network.eval())
    scores = [
        [psnr(lg.denoise_image(y, None, -1, model=one), x) for one in models] for y, x in held
    ]
    row(*(f"{score:.2f}" for score in np.mean(scores, 0)), f"{minutes:.0f}")


if __name__ == "__main__":
    main()
