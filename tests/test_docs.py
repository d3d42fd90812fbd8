"""The Python in the manual and in the examples runs, and the manual's links lead somewhere."""

import functools
import inspect
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import lgtorch as lg
import lgtorch_training

from .helpers import wave

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(lg, "adapt", functools.partial(lg.adapt, steps=2))
    text, names = page.read_text("utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(code, page.name, "exec"), names)
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_the_api_page_has_every_public_name():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    names = {
        *lg.__all__,
        *(n for module in lg.__all__ for n in getattr(getattr(lg, module), "__all__", [])),
    }
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []


GALLERY = {"instrument": 4, "ecg": 8, "live": 3, "own_noise": 5, "paper": 1.8}
GALLERY |= {"light_curve": 8, "velocity": 1.5}
GALLERY |= {"slow_sensor": 8, "shaken_photo": 4, "microscope_stack": 4, "mri": 2}


def run_example(name, monkeypatch, folder, *arguments):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    names = runpy.run_path(ROOT / f"examples/{name}.py")
    assert (folder / f"{name}.png").stat().st_size > 10_000
    return names


def test_the_photograph_loses_its_grain_and_keeps_its_edges(tmp_path, monkeypatch):
    names = run_example("photo", monkeypatch, tmp_path)
    before, after = (abs(np.diff(names[name] * 1.0, axis=0)) for name in ("photo", "denoised"))
    assert np.median(after) < 0.7 * np.median(before)
    assert np.quantile(after, 0.99) > 0.9 * np.quantile(before, 0.99)


@pytest.mark.parametrize(("name", "factor"), GALLERY.items())
def test_an_example_lowers_the_error(name, factor, tmp_path, monkeypatch):
    names = run_example(name, monkeypatch, tmp_path)
    assert names["after"] < names["before"] / factor
    if name == "own_noise":
        assert names["after"] < names["shipped"] / 2


def test_the_ecg_example_takes_a_file(tmp_path, monkeypatch):
    np.savetxt(tmp_path / "lead.txt", 5 + wave(2000, 0.1))
    assert (
        abs(run_example("ecg", monkeypatch, tmp_path, "lead.txt", "250")["denoised"].mean()) < 0.2
    )


def test_every_public_name_has_its_arguments_and_an_example():
    modules = [
        lg,
        lgtorch_training,
        *filter(inspect.ismodule, (getattr(lg, n) for n in lg.__all__)),
    ]
    for name, thing in ((n, getattr(m, n)) for m in modules for n in m.__all__):
        if inspect.ismodule(thing):
            continue
        assert "Examples:" in thing.__doc__, name
        assert (
            "Returns:" in thing.__doc__ or inspect.isclass(thing) or name in ("save", "export")
        ), name
        for argument in [] if thing is lg.Noise else inspect.signature(thing).parameters:
            documented = re.search(rf"\b{argument}[:,]", thing.__doc__)
            assert documented or argument in ("args", "kwargs"), (name, argument)
