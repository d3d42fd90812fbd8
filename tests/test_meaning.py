"""What a table's columns mean: series, wrapped traces, error bars and axes."""

import numpy as np
import pytest

from lgtorch import formats, plots

from .helpers import close, filtered, signals_of, status, wave, written

A, B = 20 + wave(120, 0.02), 90 - wave(120, 0.5, 1)
ROWS = range(120)


def read(tmp_path, head, rows, **options):
    (path := tmp_path / "in.csv").write_text(head + "".join(f"{row}\n" for row in rows))
    return formats.read(path, formats.Options(**options))


def in_turn(form, labels="ab"):
    return [
        form.format(i=i, k=k, v=y[i]) for i in ROWS for k, y in zip(labels, (A, B), strict=True)
    ]


def stacked(form, labels="ab"):
    return [
        form.format(i=i, k=k, v=y[i]) for k, y in zip(labels, (A, B), strict=True) for i in ROWS
    ]


SERIES = {
    "a label in turn": ("time,what,value\n", in_turn("{i},{k},{v}")),
    "a label last, and no axis": ("value,what\n", in_turn("{v},{k}")),
    "a flag that cycles": ("flag,value\n", in_turn("{k},{v}", "01")),
    "a flag and no names": ("", in_turn("{i},{k},{v}", "12")),
    "times that repeat": ("time,value\n", in_turn("{i},{v}")),
    "dates": ("when,what,value\n", in_turn("2024-01-01T00:00:00.{i:03},{k},{v}")),
    "a label in blocks": ("where,day,level\n", stacked("{k},{i},{v}")),
    "a number in blocks": ("no,t,level\n", stacked("{k},{i},{v}", "37")),
    "blocks with no axis": ("where,level\n", stacked("{k},{v}")),
    "an axis that starts again": ("", stacked("{i} {v}")),
    "an axis that runs down": ("wavenumber,counts\n", stacked("-{i},{v}")),
    "a comment between": ("", [*A, "# scan 2", *B]),
}


@pytest.mark.parametrize("form", SERIES)
def test_each_series_is_alone_and_goes_back_to_its_rows(tmp_path, form):
    recording = read(tmp_path, *SERIES[form])
    close(signals_of(recording), np.stack([A, B]))
    assert "2 series" in recording.notes[0]
    assert recording.warnings == []
    written(recording, lambda y: y * [[1], [2]], tmp_path / "out.csv")
    close(signals_of(formats.read(tmp_path / "out.csv")), np.stack([A, 2 * B]), 1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_series_of_any_lengths_in_any_order(tmp_path, seed):
    owners = np.random.default_rng(seed).choice(3, 300, p=[0.5, 0.3, 0.2])
    values = 10 * owners + wave(300, 0.1, seed)
    rows = (f"{i},{'xyz'[k]},{v}" for i, (k, v) in enumerate(zip(owners, values, strict=True)))
    parts = read(tmp_path, "time,what,value\n", rows).parts
    found = {name: row for p in parts for name, row in zip(p.names, p.signals, strict=True)}
    for owner, letter in enumerate("xyz"):
        close(found[f"value of {letter}"], values[owners == owner])


def test_two_labels_together(tmp_path):
    rows = [f"{site},{row}" for site in ("north", "south") for row in in_turn("{i},{k},{v}")]
    close(signals_of(read(tmp_path, "site,t,what,value\n", rows)), np.stack([A, B, A, B]))


ONE_SERIES = {
    "phases": ("time,phase,value\n", [f"{i},{'rest' if i < 50 else 'run'},{B[i]}" for i in ROWS]),
    "a status": ("time,state,value\n", [f"{i},{'ok' if i % 7 % 3 else 'hi'},{A[i]}" for i in ROWS]),
    "months": ("year,month,value\n", [f"{1990 + i // 12},{i % 12 + 1},{B[i]}" for i in ROWS]),
    "a counter": ("sample,value\n", [f"{i % 10},{A[i]}" for i in ROWS]),
    "coarse times": ("time,value\n", [f"{i // 4},{B[i]}" for i in ROWS]),
    "a sweep to and fro": ("volts,value\n", [f"{abs(i - 60)},{B[i]}" for i in ROWS]),
}


@pytest.mark.parametrize("form", ONE_SERIES)
def test_one_series_stays_whole(tmp_path, form):
    recording = read(tmp_path, *ONE_SERIES[form])
    assert (recording.names, signals_of(recording).shape) == (["value"], (1, 120))


def test_numbers_that_may_be_months_or_sensors_are_asked_about(tmp_path):
    rows = [f"{i % 12 + 1},{i * 5 % 12 + A[i // 2]}" for i in range(240)]
    with pytest.raises(ValueError, match="--group 0 if they are, or --group none"):
        read(tmp_path, "k,value\n", rows)
    assert len(read(tmp_path, "k,value\n", rows, groups=["k"]).names) == 12
    assert signals_of(read(tmp_path, "k,value\n", rows, groups=["none"])).shape == (1, 240)


def wrapped(values, width, separator, numbered=False):
    lines = (values[start : start + width] for start in range(0, len(values), width))
    return [separator.join(map(str, [k] * numbered + list(v))) for k, v in enumerate(lines)]


@pytest.mark.parametrize("separator", ["\t", " ", ","])
@pytest.mark.parametrize(("length", "numbered"), [(597, False), (600, False), (595, True)])
def test_a_wrapped_trace_is_one_signal_and_gains_no_sample(tmp_path, separator, length, numbered):
    trace = (200 * filtered(length)).round(1)
    recording = read(tmp_path, "", wrapped(trace, 6, separator, numbered))
    close(signals_of(recording), trace[None])
    written(recording, lambda y: y / 2, tmp_path / "out.csv")
    close(signals_of(formats.read(tmp_path / "out.csv")), trace[None] / 2)


def test_two_columns_that_may_be_wrapped_are_asked_about(tmp_path):
    rows = wrapped(trace := filtered(600), 2, ",")
    with pytest.raises(ValueError, match=r"--wrapped if so, or --axis 0"):
        read(tmp_path, "", rows)
    close(signals_of(read(tmp_path, "", rows, wrapped=True)), trace[None])
    close(signals_of(read(tmp_path, "", rows, axis=0)), trace.reshape(-1, 2).T)


def test_channels_that_are_alike_are_not_wrapped(tmp_path):
    channels = np.stack([wave(300, 0.05, seed) for seed in range(4)])
    close(signals_of(read(tmp_path, "", wrapped(channels.T.ravel(), 4, ","))), channels)


def test_a_last_line_that_was_broken_off_is_not_filled(tmp_path):
    recording = read(tmp_path, "t,a,b\n", [*(f"{i},{A[i]},{B[i]}" for i in ROWS), "120,21.5"])
    assert [part.signals.shape[1] for part in recording.parts] == [121, 120]


@pytest.mark.parametrize("head", ["t,flux,flux_err", "t,I,dI", "t,y,Std. dev.", "t,m,magerr", ""])
def test_error_bars_are_kept(tmp_path, head):
    bars = 0.5 + 0.05 * filtered(120, ([1], [1]))
    recording = read(tmp_path, head + "\n", (f"{i},{B[i]},{bars[i]}" for i in ROWS))
    close(signals_of(recording), B[None])
    assert "error bars" in recording.notes[-1]


def test_the_error_of_a_control_loop_is_a_signal(tmp_path):
    rows = (f"{i},{A[i]},{B[i] - 90}" for i in ROWS)
    assert read(tmp_path, "t,speed,error\n", rows).names == ["speed", "error"]


def test_a_spectrum_is_drawn_against_its_own_axis(tmp_path, monkeypatch, capsys):
    axis, figures, draw = (
        3000 - 3 * np.arange(120) + 0.01 * np.arange(120) ** 2,
        [],
        plots.denoising,
    )
    read(tmp_path, "n,wavenumber,intensity\n", (f"{i},{axis[i]},{B[i]}" for i in ROWS))
    monkeypatch.setattr(
        plots, "denoising", lambda *a, **k: figures.append(draw(*a, **k)) or figures[0]
    )
    monkeypatch.chdir(tmp_path)
    assert status("denoise in.csv -o new/ --plot new/a.png --noise white") == 0
    close(figures[0].axes[0].lines[0].get_xdata(), axis)
    assert figures[0].axes[1].get_xlabel() == "wavenumber"
    assert "steps" not in capsys.readouterr().err
    assert (tmp_path / "new/in.csv").exists()


EXACT = {
    "flag": lambda i: int(i % 9 == 0) * 128,
    "gate": lambda i: i // 5 % 2,
    "eventCode": lambda i: "" if i % 8 else i % 3 + 1,
    "DY": lambda i: i % 30 + 1,
    "setting": lambda i: 20.5 + i // 50 * 5,
    "mjd": lambda i: 58000 + i + i % 7 / 9,
}


@pytest.mark.parametrize("name", EXACT)
def test_flags_dates_settings_and_further_axes_are_left_alone(tmp_path, name):
    rows = (f"{i},{B[i]},{EXACT[name](i)}" for i in ROWS)
    assert read(tmp_path, f"t,value,{name}\n", rows).names == ["value"]


def test_numbered_sensors_in_any_order(tmp_path):
    owners = np.random.default_rng(0).integers(3, size=120)
    rows = [f"{i},{k},{5 * k + A[i]}" for i, k in enumerate(owners)]
    assert len(read(tmp_path, "time,sensorId,value\n", rows).names) == 3
    with pytest.raises(ValueError, match="--group 1"):
        read(tmp_path, "", rows)


@pytest.mark.parametrize(
    ("head", "tail"),
    [
        ("0,1,2\n", []),
        ("0,450,500\n", []),
        ("A,1,2\nFIRSTY,20,90\nDATA\n", []),
        ("", [",2400,9999"]),
    ],
)
def test_numbers_above_and_below_the_data_are_no_samples(tmp_path, head, tail):
    rows = [f"{i / 2},{A[i]},{B[i]}" for i in ROWS]
    close(signals_of(read(tmp_path, head, rows + tail)), np.stack([A, B]))


def test_a_line_of_settings_does_not_name_a_wrapped_trace(tmp_path):
    trace = filtered(603)
    recording = read(tmp_path, "NPTS= 603, DT= .01 SEC\n", wrapped(trace, 5, " "))
    close(signals_of(recording), trace[None])


def test_markers_are_gaps_and_a_short_column_ends(tmp_path):
    rows = (f"{i},{-9999 if i == 7 else A[i]},{B[i] if i < 60 else ''}" for i in ROWS)
    long, short = read(tmp_path, "t,a,b\n", rows).parts
    assert np.flatnonzero(np.isnan(long.signals)).tolist() == [7]
    close(short.signals[0], B[:60])
