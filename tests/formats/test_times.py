"""Which column gives the samples' times, and when none is to be trusted."""

import numpy as np
import pandas as pd
import pytest

from lgtorch import formats

from ..helpers import close, normal, wave

RNG = np.random.default_rng(0)
T, COUNT = np.cumsum(RNG.integers(1, 40, 200)) * 601.0, np.arange(200)
Y, DATES = wave(200, 0.05), pd.Timestamp("2024-01-01") + pd.to_timedelta(T, "s")


def read(table, **options):
    pd.DataFrame({"y": Y} | table)[[*{**table, "y": Y}]].to_csv("a.csv", index=False)
    recording = formats.read("a.csv", formats.Options(**options))
    axis = recording.parts[0].axes[0]
    return axis if axis and axis.is_trusted else None, recording


@pytest.mark.parametrize(
    "table",
    [
        {"time": T},
        {"index": COUNT, "time": T},
        {"depth": np.cumsum(T), "time": T},
        {"when": DATES},
        {"when": DATES.strftime("%d/%m/%Y %H:%M:%S")},
        {"when": DATES.strftime("%m/%d/%Y %H:%M:%S")},
        {"time": DATES.strftime("%H:%M:%S")},
        {"date": DATES.strftime("%d.%m.%Y"), "time": DATES.strftime("%H:%M:%S")},
        {"time": DATES.strftime("%Y%m%d%H%M%S")},
    ],
)
def test_numbers_dates_and_clock_times(table):
    axis, recording = read(table)
    close(axis.places - axis.places[0], T - T[0])
    assert recording.warnings == []


def test_months_as_numbers_have_no_hole_between_the_years():
    months = pd.date_range("2001-01", periods=200, freq="MS").strftime("%Y%m")
    assert set(np.diff(read({"date": months})[0].places) / 86400) == {28, 29, 30, 31}


@pytest.mark.parametrize(("rate", "digits"), [(360, 3), (7, 0)])
def test_times_that_were_rounded_are_even(rate, digits):
    axis, _ = read({"time": (COUNT / rate).round(digits)}, groups=["none"])
    assert axis.step == pytest.approx(1 / rate, rel=0.02)


def test_a_dropped_sample_is_no_rounding():
    assert read({"time": COUNT + (COUNT > 100)})[0].step is None


def test_unsorted_times_count_if_the_signal_bears_them_out():
    order = RNG.permutation(200)
    close(read({"time": T[order], "y": Y[order]}, groups=["none"])[0].places, T[order])
    assert read({"time": T[order]}, groups=["none"])[0] is None


@pytest.mark.parametrize(
    "table",
    [
        {"time": np.where(COUNT < 100, T, T - T[50])},
        {"voltage": np.abs(COUNT - 100.5)},
        {"time": np.where(COUNT == 9, np.nan, T)},
        {"time": 1200 + COUNT // 60 * 100 + COUNT % 60},
        {"id": T},
        {"time1": T, "a": wave(200, 0.05, 1), "time2": np.cumsum(T)},
        {"x1": T, "a": wave(200, 0.05, 1), "x2": COUNT / 2},
    ],
    ids=["set back", "sweep", "missing", "hours and minutes", "identifier", "clocks", "pairs"],
)
def test_an_axis_in_doubt_is_not_used(table):
    assert read(table, groups=["none"])[0] is None


def test_uneven_times_that_are_not_used_get_a_warning_with_the_remedy():
    table = {"time1": T, "time2": np.cumsum(T)}
    assert "unless --times" in read(table)[1].warnings[0]
    assert read(table, times="time2")[0].name == "time2"
    assert read({"time": T}, times="none")[0] is None


def test_a_column_that_is_named_is_no_signal():
    phase = normal(200).numpy()
    axis, recording = read({"phase": phase}, times="phase")
    close(axis.places, phase)
    assert recording.names == ["y"]


@pytest.mark.parametrize("cells", [np.where(COUNT == 9, np.nan, T), ["soon"] * 200, 0 * T])
def test_a_column_that_is_named_must_hold_times(cells):
    with pytest.raises(ValueError, match=r"--times needs .* at"):
        read({"at": cells}, times="at")
