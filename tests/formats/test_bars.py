"""Error bars are paired with a signal only where it is plain whose they are, and what."""

import numpy as np
import pandas as pd
import pytest

from lgtorch import formats

from ..helpers import close, normal, wave

T, SIGMA = np.arange(200) / 10, 0.1 + 0.02 * np.abs(normal(200, seed=3).numpy())
Y, OTHER = (wave(200) + SIGMA * normal(200, seed=seed).numpy() for seed in (0, 1))


def bars_of(path, **options):
    parts = formats.read(path, formats.Options(**options)).parts
    pairs = (pair for part in parts for pair in zip(part.names, part.bars, strict=True))
    return {name: bars for name, bars in pairs if bars}


def read(table, **options):
    pd.DataFrame({"time": T, **table}).to_csv("a.csv", index=False)
    return bars_of("a.csv", **options)


@pytest.mark.parametrize(
    ("signal", "name", "power"),
    [
        *[("flux", name, 1) for name in ("flux_err", "errflux", "fluxErr", "e_flux", "dflux")],
        *[("flux", name, 1) for name in ("error", "sigma", "yerr", "Std. Dev", "+/-", "SEM")],
        ("I", "dI", 1),
        ("flux_mean", "flux_sd", 1),
        ("flux (Jy)", "flux error (Jy)", 1),
        ("flux (Jy)", "variance (Jy2)", 2),
        ("flux", "flux_ivar", -2),
    ],
)
def test_deviations_by_their_names(signal, name, power):
    close(read({signal: Y, name: SIGMA**power})[signal].deviations, SIGMA)


@pytest.mark.parametrize(
    "others",
    [
        *[{name: SIGMA} for name in ("ci95", "xerr", "time_err", "flux_err_lo", "rel_err")],
        *[{name: SIGMA} for name in ("error (%)", "flux_err (mJy)", "confidence")],
        {"lower": Y - SIGMA, "upper": Y + SIGMA},
        {"sd": SIGMA, "sem": SIGMA / 3},
        {"other": OTHER, "error": SIGMA},
        {"error": np.arange(200) // 50 + 1},
    ],
    ids=" ".join,
)
def test_what_is_in_doubt_is_not_used(others):
    assert read({"flux": Y, **others}) == {}


def test_each_signal_has_its_own_also_when_it_is_asked_for():
    table = {"a": Y, "b": OTHER, "c": -Y, "b_err": 2 * SIGMA, "a_err": SIGMA}
    assert {name: bars.name for name, bars in read(table).items()} == {"a": "a_err", "b": "b_err"}
    assert list(read(table, columns=["b"])) == ["b"]
    assert list(read(table, errors="a_err")) == ["a"]
    assert read(table, errors="none") == {}
    assert read({"a": Y, "err": SIGMA, "b": OTHER}, columns=["b"]) == {}


@pytest.mark.parametrize("sigma", [np.full(200, 0.1), 0.1 + np.exp(-T / 5)])
def test_bars_that_are_constant_or_run_one_way(sigma):
    close(read({"y": Y, "error": sigma})["y"].deviations, sigma)


def test_zero_and_an_empty_cell_are_no_bars():
    sigma = np.r_[0, np.nan, SIGMA[2:]]
    assert np.isnan(read({"y": Y, "ivar": sigma})["y"].deviations).nonzero()[0].tolist() == [0, 1]


def test_a_column_that_is_named_is_no_signal():
    bars = read({"a": Y, "b": OTHER, "width": SIGMA}, errors="width")
    assert {name: one.name for name, one in bars.items()} == {"a": "width", "b": "width"}
    with pytest.raises(ValueError, match="--errors needs positive numbers, and b"):
        read({"a": Y, "b": OTHER}, errors="b")
    with pytest.raises(ValueError, match="both a signal and"):
        read({"a": Y, "b": SIGMA}, errors="b", columns=["b"])


def test_each_series_of_a_long_table():
    band = np.where(np.arange(200) < 100, "red", "blue")
    bars = read({"time": np.r_[T[:100], T[:100]], "band": band, "y": Y, "y_err": SIGMA})
    close(bars["y of blue"].deviations, SIGMA[100:])


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "npz", "npy"])
def test_other_formats(suffix):
    table = pd.DataFrame({"time": T, "y": Y, "y_err": SIGMA})
    save = {
        "xlsx": lambda path: table.to_excel(path, index=False),
        "parquet": table.to_parquet,
        "npz": lambda path: np.savez(path, **table),
        "npy": lambda path: np.save(path, table.to_numpy()),
    }
    save[suffix](f"a.{suffix}")
    for options in {}, {"errors": "2", "times": "0"}:
        (bars,) = bars_of(f"a.{suffix}", **options).values()
        close(bars.deviations, SIGMA)
