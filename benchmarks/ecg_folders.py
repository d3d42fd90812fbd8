"""Lay out the training data of the ECG models: ``python -m benchmarks.ecg_folders DATA OUT``.

``OUT/clean`` gets five minutes of each subject, at 360 Hz and in mV, and ``OUT/noise`` the first
half of each artefact. ``OUT/wideband`` has only a minute of the QT Database's subjects: they hold
nothing above 125 Hz, which a model for hiss must not learn to expect. docs/models.md describes
``DATA``.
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
    clean, wideband, noise = (options.out / name for name in ("clean", "wideband", "noise"))
    for folder in (clean, wideband, noise):
        folder.mkdir(parents=True, exist_ok=True)

    shutil.copytree(options.data / "ecg/test", options.out / "test", dirs_exist_ok=True)
    for path in (options.data / "ecg/train").glob("*.npy"):
        for folder in (clean, wideband):
            shutil.copyfile(path, folder / path.name)
    records = np.load(options.data / "qt/qtdb.npz")
    for name, gain in zip(records["names"], records["gain"], strict=True):
        if not SHARED_SUBJECTS.fullmatch(name):
            record = records[name][: 300 * 250] / gain
            record = resample_poly(record - record.mean(), 36, 25, padtype="edge")
            np.save(clean / f"{name}.npy", record.astype(np.float32))
            np.save(wideband / f"{name}.npy", record[: 60 * 360].astype(np.float32))
    for kind, channels in np.load(options.data / "noise/nstdb.npz").items():
        np.save(noise / f"{kind}.npy", channels[: len(channels) // 2].T / 200)


if __name__ == "__main__":
    main()
