"""``lgtorch reproduce``, cut down further than its quick form."""

import csv

import pytest

from lgtorch import signals
from lgtorch.cli import run
from lgtorch.experiments import denoising, recovery


def test_reproduce(tmp_path, monkeypatch):
    sweep = denoising._sweep
    monkeypatch.setattr(recovery, "SPARSITIES", [1])
    monkeypatch.setattr(
        denoising, "_sweep", lambda run, name, cases, _: sweep(run, name, cases[-2:], [0.1])
    )
    assert run(["reproduce", "--quick", "-o", str(tmp_path)]) == 0
    pictures, tables = (
        {path.stem for path in tmp_path.glob(f"*.{kind}")} for kind in ("png", "csv")
    )
    assert pictures == tables
    assert len(pictures) == 12

    def rows(name):
        return list(csv.DictReader((tmp_path / f"{name}.csv").read_text("utf-8").splitlines()))

    assert {row["method"]: row["recovered"] for row in rows("recovery")}["Q-OMP, beta 1"] == "1.0"
    errors = {row["method"]: float(row["mse"]) for row in rows("pwc_error")}
    assert errors["oracle"] <= errors["learned"] < errors["LPA"] < errors["LPA, projected"]
    assert errors["learned"] == pytest.approx(errors["Bayes"], rel=0.3)
    assert len(rows("pwc_example")) == signals.PiecewiseConstant().length
