import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import yaml
from PIL import Image

import lgtorch as lg

ROOT = Path(__file__).parent.parent


def test_the_wheel_is_complete_and_works_away_from_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT,
        source,
        ignore=shutil.ignore_patterns(".*", "__pycache__", "runs", "build", "site", "*.egg-info"),
    )
    build = f"from setuptools import build_meta; build_meta.build_wheel({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    for folder, installed in {
        "lgtorch": "lgtorch",
        "training": "lgtorch_training",
        "configs": "lgtorch_training/configs",
    }.items():
        for path in (source / folder).rglob("*"):
            assert (site / installed / path.relative_to(source / folder)).exists(), path

    np.save(tmp_path / "in.npy", np.arange(50.0) % 7)
    Image.fromarray(np.random.default_rng(0).integers(90, 110, (40, 40), np.uint8)).save(
        tmp_path / "in.png"
    )
    use = f"""
import sys  # as if no extra were installed:
for name in '''astropy edfio h5py mrcfile nibabel onnx openpyxl pandas pillow_heif pyarrow
    tensorboard wfdb zarr'''.split():
    sys.modules[name] = None
import lgtorch.cli, lgtorch_training.cli
assert lgtorch.__file__.startswith({str(site)!r})
assert lgtorch_training.cli.presets()["pwc"].startswith({str(site)!r})
lgtorch.cli.run(["denoise", "in.npy", "-o", "out.npy"])
lgtorch.cli.run(["denoise", "in.png", "-o", "out.png"])
"""
    subprocess.run(
        [sys.executable, "-c", use],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        check=True,
    )
    assert np.load(tmp_path / "out.npy").shape == (50,)
    assert np.std(Image.open(tmp_path / "out.png")) < 2


def test_the_oldest_versions_that_are_tested_are_the_stated_floors():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    stated = (
        project["dependencies"]
        + extras["tensorboard"]
        + extras["onnx"]
        + extras["files"]
        + extras["dask"]
    )
    floors = {re.sub(r"\[.*]|,<.*", "", line).replace(">=", "==") for line in stated}
    assert floors == set((ROOT / "constraints-oldest.txt").read_text().splitlines()[1:])


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == lg.__version__
