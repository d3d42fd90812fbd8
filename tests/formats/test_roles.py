"""Columns that a release told apart rightly: error bars, clocks, scores, marks and labels."""

import numpy as np
import pandas as pd
import pytest

from lgtorch import formats

from ..helpers import close, normal, signals_of, wave

TIMES, Y, OTHER = np.arange(600) / 100, wave(600, 0.1), wave(600, 0.1, 1)
SCATTER = normal(600, seed=2).numpy()


def read(**columns):
    pd.DataFrame(columns).to_csv("a.csv", index=False)
    return formats.read("a.csv")


@pytest.mark.parametrize("name", ["errvel", "errorVel", "sigvel", "velStd", "uncvel"])
def test_error_bars_whose_name_is_joined_to_their_signals(name):
    assert read(**{name: 2 + OTHER / 9}, t=TIMES, vel=Y).names == ["vel"]


@pytest.mark.parametrize("size", [0.01, 0.6])
@pytest.mark.parametrize("name", ["se", "CI", "sigma", "e", "dv"])
def test_error_bars_need_not_be_the_scatter(name, size):
    recording = read(time=TIMES, v=Y, **{name: size * (1 + SCATTER / 10)})
    assert recording.names == ["v"]
    assert f"error bars or certainties: {name}" in recording.notes[-1]


@pytest.mark.parametrize(("name", "names"), [("se", ["v"]), ("sig", ["v", "sig"])])
def test_a_small_column_with_a_course_of_its_own(name, names):
    assert read(time=TIMES, v=Y, **{name: 0.6 + OTHER / 10}).names == names


@pytest.mark.parametrize("unit", [1, 1000])
@pytest.mark.parametrize("jitter", [0.001, 0.005])
@pytest.mark.parametrize("clock", ["even", "uneven", "dates"])
def test_a_second_clock_of_any_name(clock, jitter, unit):
    times = np.cumsum(np.abs(SCATTER[::-1])) / 100 if clock == "uneven" else TIMES
    first = pd.to_datetime(times, unit="s") if clock == "dates" else times
    received = unit * (1.7e9 + times + jitter * SCATTER)
    assert read(time=first, received=received, v=Y).names == ["v"]


def test_what_merely_rises_with_the_time_is_a_signal():
    ramps = {"x": TIMES + SCATTER / 999, "level": 3 * TIMES + SCATTER / 999, "drift": TIMES + Y}
    assert read(time=TIMES, **ramps, v=Y).names == [*ramps, "v"]
    assert read(applied=TIMES, measured=ramps["x"], v=Y).names == ["measured", "v"]


@pytest.mark.parametrize(
    ("name", "values"),
    [("probability", 0.4 + OTHER / 5), ("score", 0.4 + OTHER / 5), ("buyer_confidence", 60 + Y)],
)
def test_a_name_that_certainties_and_signals_share(name, values):
    assert read(time=TIMES, v=Y, **{name: values}).names == ["v", name]
    assert read(time=TIMES, x=Y, y=OTHER, **{name: values}).names == ["x", "y"]
    assert read(time=TIMES, v=Y, **{name: np.random.default_rng(0).permutation(values)}).names == [
        "v"
    ]


def test_nines_that_stand_alone_among_whole_readings_are_gaps():
    readings = np.round(100 + 30 * Y)
    readings[[50, 51, 200]] = 9999
    gaps = np.isnan(signals_of(read(time=TIMES, v=readings, counts=readings)))
    assert np.argwhere(gaps).tolist() == [[0, 50], [0, 51], [0, 200]]


@pytest.mark.parametrize("count", [7, 12, 24])
@pytest.mark.parametrize("times", [TIMES[:99], np.arange(99), pd.to_datetime(TIMES[:99], unit="s")])
def test_numbered_series_that_share_each_time(times, count):
    series = Y[:99] + np.arange(count)[:, None] * 5 % count
    table = {"lead": np.tile(np.arange(count), 99), "v": series.T.ravel()}
    close(signals_of(read(time=times.repeat(count), **table)), series)
    with pytest.raises(ValueError, match="--group 1"):  # they may be its months
        read(year=np.arange(1900, 1999).repeat(count), **table)
