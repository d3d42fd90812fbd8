"""Lay out the training data of the ECG models: ``python -m benchmarks.ecg_folders DATA OUT``.

``OUT/clean`` gets a file for each subject, at 360 Hz and in mV, and ``OUT/noise`` the first half of
each artefact. ``DATA`` is described in docs/benchmarks.md.
"""

import argparse
import re
import shutil
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

# These records of the QT Database are MIT-BIH subjects, some of whom the benchmarks test on.
SHARED_SUBJECTS = re.compile(r"sel[12]\d\d")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    options = parser.parse_args()
    clean, noise = options.out / "clean", options.out / "noise"
    for folder in (clean, noise):
        folder.mkdir(parents=True, exist_ok=True)

    for path in (options.data / "ecg/train").glob("*.npy"):
        shutil.copyfile(path, clean / path.name)
    records = np.load(options.data / "qt/qtdb.npz")
    for name, gain in zip(records["names"], records["gain"], strict=True):
        if not SHARED_SUBJECTS.fullmatch(name):
            # Five minutes, as of the others, so that every subject counts alike.
            record = records[name][: 300 * 250] / gain
            record = resample_poly(record - record.mean(), 36, 25, padtype="edge")
            np.save(clean / f"{name}.npy", record.astype(np.float32))
    for kind, channels in np.load(options.data / "noise/nstdb.npz").items():
        np.save(noise / f"{kind}.npy", channels[: len(channels) // 2].T / 200)


if __name__ == "__main__":
    main()
