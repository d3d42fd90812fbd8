"""The Python in the manual and in the examples runs, and the manual's links lead somewhere."""

import functools
import re
import runpy
from pathlib import Path

import pytest

import lgtorch as lg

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


def test_deblurring(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(ROOT / "examples/deblur.py")
    assert names["after"] < names["before"] / 20


def test_deblurring_trained_end_to_end(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(ROOT / "examples/deblur_trained.py")
    assert names["after"] < names["before"] / 8
    assert names["net"].layers[0].data_term.log_weight != -3
