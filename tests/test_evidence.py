"""Tables that invite a wrong guess: counters, stacks, tracks, wrapped traces and second tables."""

import re
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import soundfile
from scipy.io import savemat
from scipy.signal import lfilter

from lgtorch import formats

from .helpers import close, mse, normal, signals_of, status, wave, written

N = np.arange(4800)
TRACE = (512 + 100 * np.sin(N / 30) + 10 * normal(4800).numpy()).round()
TRACK = np.c_[200 + 50 * np.sin(N / 30), 300 + 50 * np.cos(N / 40)]
X, Y = (TRACK + normal(4800, 2).numpy()).T
LIKELIHOOD = 1 - np.abs(normal(4800, seed=1).numpy()) / 100


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(table, header=True, index=False, **options):
    if isinstance(table, str):
        Path("a.txt").write_text(table)
    else:
        pd.DataFrame(table).to_csv("a.txt", header=header, index=index)
    return formats.read("a.txt", formats.Options(**options))


@pytest.mark.parametrize("name", ["", "seq", "packet_id", "Sample Index"])
@pytest.mark.parametrize("period", [8, 16, 256])
def test_a_packet_counter_splits_nothing(period, name):
    idle = np.random.default_rng(period).poisson(np.where(N % period < 2, 9, 0.5))
    recording = read({name: N % period, "idle": idle, "v": TRACE}, header=bool(name))
    close(signals_of(recording), np.stack([idle, TRACE]))
    assert recording.warnings == []


def test_a_multiplexer_does_split():
    values = N % 16 * 37 % 11 + wave(4800, 0.05)
    close(signals_of(read({"k": N % 16, "v": values}, header=False)), values.reshape(-1, 16).T)


@pytest.mark.parametrize("seed", range(10))
def test_prices_with_dates_in_any_words_and_order(seed):
    rng = np.random.default_rng(seed)
    form = ["%b 1 %Y", "%d %B %Y", "%Y-%m", "%Y%m%d", "le %d du %m, %Y"][seed % 5]
    dates = pd.date_range("2000-01-01", periods=120, freq="MS").strftime(form)
    shares = {
        f"S{k}": pd.Series(50 * np.exp(rng.normal(0, 0.1, 120).cumsum()))[rng.integers(40) :]
        for k in range(rng.integers(2, 20))
    }
    table = pd.concat(
        pd.DataFrame({"symbol": symbol, "when": dates[own.index], "price": own})
        for symbol, own in shares.items()
    )
    table = table.sort_index(kind="stable") if seed > 4 else table
    parts = read(table.reset_index(drop=True), index=seed % 2 == 0).parts
    found = {name: row for p in parts for name, row in zip(p.names, p.signals, strict=True)}
    assert len(found) == len(shares)
    for symbol, own in shares.items():
        close(found[f"price of {symbol}"], own)


def test_a_date_and_an_hour_are_one_time():
    times = pd.date_range("1999-01-01", periods=4800, freq="h")
    clouds = (N // 7 * 3 + N % 2) % 11
    table = {"Date": times.strftime("%m/%d/%Y"), "Time": times.strftime("%H:%M")}
    table |= {"source": np.where(N % 24 < 9, "A", "E"), "clouds": clouds, "v": X}
    close(signals_of(read(table)), np.stack([clouds, X]))


@pytest.mark.parametrize("name", ["X1", "x", "position"])
def test_a_place_that_only_grows_is_a_signal_beside_a_time_and_an_axis_without(name):
    forward = 9 * N + normal(4800).numpy()
    assert read({"Time": N / 100, name: forward, "y": Y}).names == [name, "y"]
    assert read({"n": N, name: forward, "y": Y}).names == ["y"]


def test_a_second_clock_and_a_computed_axis_stay_axes():
    stamps = 1.7e9 + N / 100 + normal(4800).numpy() / 1000
    assert read({"a": N / 100, "b": stamps, "y": Y}, header=False).names == ["column 2"]
    assert read({"sample": N, "nu": (1e7 / (400 + N / 30)).round(2), "y": Y}).names == ["y"]


def test_a_lost_track_and_its_likelihoods_stay(capsys):
    lost = (N[:600] % 150 > 127) | (N[:600] % 97 == 5)
    x, y = np.where(lost, 0, [X[:600], Y[:600]])
    read({"frame": N[:600], "x": x, "y": y, "likelihood": LIKELIHOOD[:600]})
    assert status("denoise a.txt -o b.txt") == 0
    before, after = pd.read_csv("a.txt"), pd.read_csv("b.txt")
    assert after["likelihood"].equals(before["likelihood"])
    assert after[lost].equals(before[lost])
    assert mse(after[["x", "y"]].to_numpy()[~lost], TRACK[:600][~lost]) < 0.5**2
    assert "kept, as lost or saturated: 0 in x, 0 in y" in "".join(capsys.readouterr())


@pytest.mark.parametrize("name", ["a.npy", "a.npz"])
def test_a_lost_track_in_an_array_stays(name):
    track = np.where(N[:, None] % 150 > 127, -1, np.c_[X, Y])
    (np.save if name == "a.npy" else np.savez)(name, track)
    result = np.zeros((2, 4800))
    formats.read(name).parts[0].restore_marks(result, result)
    close(result.T, np.minimum(track, 0))


def test_whole_numbers_that_fall_are_no_counter():
    falling = 9000 - np.cumsum(np.random.default_rng(0).integers(-1, 9, 4800))
    assert read({"time": N, "v": X, "a": falling, "b": np.sort(falling)[::-1]}).names == [*"vab"]


@pytest.mark.parametrize("mean", [0.1, 3])
def test_zeros_among_small_counts_are_measurements(mean):
    counts = np.random.default_rng(0).poisson(mean, 4800)
    assert np.isnan(read({"counts": counts, "v": TRACE - 512}).parts[0].marks).all()


def test_a_table_that_pandas_saved_as_hdf5():
    table = np.zeros(4800, [("index", "i8"), ("values_block_0", "f8", (3,))])
    table["index"], table["values_block_0"] = N, np.c_[X, Y, LIKELIHOOD]
    with h5py.File("a.h5", "w") as file:
        file["df/table"], file["df/_i_table/index/sortedLR"] = table, np.r_[N, N]
    written(formats.read("a.h5"), lambda y: y / 2, Path("b.h5"))
    with h5py.File("b.h5") as file:
        close(file["df/table"]["values_block_0"], np.c_[X / 2, Y / 2, LIKELIHOOD])
        close(np.r_[file["df/table"]["index"], file["df/_i_table/index/sortedLR"]], np.r_[N, N, N])


@pytest.mark.parametrize(("place", "name"), [("run/h", "run({}).h"), ("runs", "runs{{{}}}")])
def test_struct_arrays_and_cells_in_mat_7_3(place, name):
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        own = [file.create_dataset(f"#refs#/{k}", data=y[None]) for k, y in enumerate((X, Y))]
        references = file.create_dataset(place, data=[[y.ref] for y in own], dtype=h5py.ref_dtype)
        for dataset, kind in [(y, "double") for y in own] + [(references, "cell")] * ("{{" in name):
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
    with Path("a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    recording = formats.read("a.mat")
    assert recording.names == [name.format(1), name.format(2)]
    written(recording, lambda y: y / 2, Path("b.mat"))
    with h5py.File("b.mat") as file:
        close([file[reference][0] for reference in file[place][:, 0]], [X / 2, Y / 2])


@pytest.mark.parametrize(
    ("title", "length", "pole"),
    [
        ("acceleration in cm/s2", 3004, 0),
        ("Station 4 vertical acceleration in cm/s2", 3001, 0),
        ("Vertical ground acceleration in gal units", 3005, 0),
        ("NPTS= 3000, DT= .005", 3000, 0),
        ("", 18000, 0.5),
        ("", 18000, -0.5),
    ],
)
def test_a_broadband_trace_is_never_taken_for_six_signals(title, length, pole):
    envelope = 1 + 100 * np.exp(-(((np.arange(length) - 1500) / 60) ** 2))
    trace = (lfilter([1], [1, -pole], normal(length).numpy()) * envelope).round(4)
    lines = [" ".join(map(str, trace[start : start + 6])) for start in range(0, length, 6)]
    text = "\n".join([title, *lines, ""])
    if pole > 0:
        close(signals_of(read(text)), trace[None])
    else:
        with pytest.raises(ValueError, match="give --wrapped"):
            read(text)
        close(signals_of(read(text, wrapped=True)), trace[None])


@pytest.mark.parametrize(("separator", "gravity"), [(",", 0), (" ", 9.8)])
def test_named_channels_of_noise_with_a_broken_last_line_are_columns(separator, gravity):
    rows = ["xyz", *(normal(999, 3).numpy() + np.array([0, 0, gravity])), [0.1, 0.2]]
    assert read("\n".join(separator.join(map(str, row)) for row in rows)).names == [*"xyz"]


@pytest.mark.parametrize("layout", ["above", "below", "vast", "as wide"])
def test_a_table_of_peaks_beside_a_trace_is_kept(layout):
    width, count = 2 if layout == "as wide" else 4, 1200 if layout == "vast" else 83
    rows = [["No", "Area", "Height", "Width"], *([k, k / 7, 9 * k, k] for k in range(count))]
    peaks = "[Peaks]\n" + "".join("\t".join(map(str, row[:width])) + "\n" for row in rows)
    trace = "[Trace]\nPoints\t4800\nTime (min)\tIntensity\n"
    trace += "".join(f"{k / 100}\t{value}\n" for k, value in enumerate(TRACE))
    text, skip = f"{trace}\n{peaks}" if layout == "below" else f"{peaks}\n{trace}", 0
    if layout in ("vast", "as wide"):
        with pytest.raises(ValueError, match=r"give --skip \d+") as error:
            read(text)
        skip = int(re.search(r"--skip (\d+)", str(error.value))[1])
    recording = read(text, skip=skip)
    close(signals_of(recording), TRACE[None])
    written(recording, lambda y: y / 2, Path("b.txt"))
    assert peaks in Path("b.txt").read_text()


def test_a_first_row_with_a_stray_word_is_named():
    dates, cells = pd.date_range("2024-01-01", periods=64), ["about 20", *X[1:64]]
    recording = read({"date": dates, "site": "North", "temperature": cells})
    assert recording.names == ["temperature"]
    assert re.match("line 2 .*about 20", recording.warnings[0])


def test_years_may_name_the_columns():
    table = {"place": [f"P{k}x" for k in range(99)]}
    table |= {1990 + k: X[99 * k :][:99] for k in range(5)}
    assert read(table).names == ["1990", "1991", "1992", "1993", "1994"]


@pytest.mark.parametrize("form", ["{:11.4E}", "{:9.6f}"])
def test_numbers_of_fixed_width_that_touch_at_a_minus(form):
    cells = [form.format(value) for value in wave(603, 0.01)]
    trace = np.array(cells, float)[None]
    recording = read("".join("".join(cells[k : k + 8]) + "\n" for k in range(0, 603, 8)))
    close(signals_of(recording), trace)
    written(recording, lambda y: -y / 2, Path("b.txt"))
    close(signals_of(formats.read("b.txt")), -trace / 2, 1e-7)


def test_a_short_last_line_that_a_spreadsheet_padded_is_evidence_too():
    with pytest.raises(ValueError, match="give --wrapped"):
        read(np.r_[normal(3004).numpy(), np.nan, np.nan].reshape(-1, 6), header=False)


@pytest.mark.parametrize(
    ("times", "names"),
    [
        (pd.date_range("2024-01-01", periods=99).strftime("%F"), ["Median", "St. dev.", "25%"]),
        (N[:99] / 10, ["", ""]),
    ],
)
def test_rows_below_the_last_time_are_results(times, names):
    recording = read({"when": [*times, *names], "v": X[: 99 + len(names)]})
    close(signals_of(recording), X[None, :99])
    assert "the data end on line 100" in recording.notes


def test_a_second_pair_of_columns_may_go_on_below_the_first():
    pairs = [pd.DataFrame({f"t{k}": N[:k], f"v{k}": X[:k]}) for k in (90, 99)]
    assert signals_of(read(pd.concat(pairs, axis=1))).shape == (2, 99)


EXACT = {
    "sync": 3.3 * (N // 3 % 2),
    "setpoint": 20 + 2.5 * (N // 20 % 5),
    "turn": N % 3,
    "pkt": np.cumsum(1 + (N % 11 == 0)) % 16,
    "record_id": N**2 % 4801,
    "likelihood1": LIKELIHOOD,
    "confidence": 100 * LIKELIHOOD,
    "p": LIKELIHOOD,
    "unused": N * np.nan,
}


@pytest.mark.parametrize("name", EXACT)
def test_what_is_no_measurement_is_left_alone(name):
    pd.DataFrame({"time": N, "x": X, "y": Y, name: EXACT[name]}).to_parquet("a.parquet")
    assert formats.read("a.parquet").names == ["x", "y"]


def test_a_coarse_or_sawing_measurement_is_no_label():
    coarse, saw = (X / 20).round(), (9 * (N % 50) + normal(4800).numpy()).round()
    table = {"time": N, "v": X, "coarse": coarse, "saw": saw, "transmitted": LIKELIHOOD}
    assert read(table).names == [*table][1:]


@pytest.mark.parametrize("name", ["", "X1", "x_pixel", "channel1"])
def test_a_walker_in_other_units_is_a_signal(name):
    forward = 9 * N + normal(4800).numpy()
    table = {"Time": N / 100, name: forward.round() if "x" in name.lower() else forward, "v": Y}
    assert len(read(table, header=bool(name)).names) == 2


def test_a_long_counter_that_wraps_is_no_axis_of_stacked_scans():
    assert read({"k": N % 1024, "v": TRACE}).names == ["v"]
    assert len(read({"k": N[:4096] % 1024, "v": TRACE[:4096]}).names) == 4


@pytest.mark.parametrize("header", [True, False])
def test_labels_may_be_numbers_and_words(header):
    table = {"chromosome": np.repeat([*"1234XY"], 800), "position": N % 800 * 7, "v": X}
    close(signals_of(read(table, header)), X.reshape(6, -1))


@pytest.mark.parametrize("name", ["particle", "patient"])
def test_numbered_tracks_that_follow_each_other(name):
    values = X + 100 * (N // 1200)
    close(signals_of(read({name: N // 1200, "frame": N, "v": values})), values.reshape(4, -1))


@pytest.mark.parametrize("kind", ["string_view", "binary", "duration[ms]"])
def test_any_type_in_parquet_may_tell_series_apart(kind):
    if kind == "string_view":
        pytest.importorskip("pyarrow", "21", "an older pyarrow cannot write it")
    keys = N % 2400 if "duration" in kind else np.repeat(["a", "b"], 2400).tolist()
    pq.write_table(pa.table({"k": pa.array(keys, pa.type_for_alias(kind)), "v": X}), "a.parquet")
    close(signals_of(formats.read("a.parquet")), X.reshape(2, -1))


@pytest.mark.parametrize("form", ["{:.2f}%", "({:.2f})", "{:.2f} mV"])
@pytest.mark.parametrize("axis", ["t", "time"])
def test_numbers_with_units_are_named_and_their_axis_is_no_signal(axis, form):
    with pytest.raises(ValueError, match=r"level has cells such as .*not plain numbers"):
        read({axis: N / 100, "level": list(map(form.format, X))})


def test_text_with_decimal_commas_in_a_sheet():
    cells = [f"{value:.2f}".replace(".", ",") for value in X[:99]]
    pd.DataFrame({"time": N[:99] / 100, "a": cells, "b": Y[:99]}).to_excel("a.xlsx", index=False)
    written(formats.read("a.xlsx"), lambda y: y / 2, Path("b.xlsx"))
    result = pd.read_excel("b.xlsx", dtype=object)
    assert not any("." in cell for cell in result["a"])
    close(signals_of(formats.read("b.xlsx")), np.stack([X[:99].round(2), Y[:99]]) / 2)


def test_a_class_for_each_of_many_short_signals_is_no_signal():
    np.savez(
        "a.npz",
        X=(rows := wave(4800, 0.1).reshape(120, 40) + N[:120, None] % 2),
        y=N[:120] ** 2 % 7,
    )
    close(signals_of(formats.read("a.npz")), rows)


@pytest.mark.parametrize("name", ["a.npy", "a.mat"])
def test_a_tall_matrix_whose_rows_seem_to_be_the_signals_gets_a_warning(name):
    def warnings(matrix, axis=None):
        np.save(name, matrix) if name == "a.npy" else savemat(name, {"y": matrix})
        return "".join(formats.read(name, formats.Options(axis=axis)).warnings)

    rows = np.sin(N[:16] / 5 + 2 * N[:99, None])
    assert "--axis 1" in warnings(rows)
    assert warnings(rows, 0) == warnings(X.reshape(16, -1).T) == ""


@pytest.mark.parametrize("stated", [1202, 1 << 30])
def test_a_wav_is_whole_if_its_outer_size_is_right(stated):
    soundfile.write("a.wav", wave(600, 0.01) / 2, 8000)
    data = Path("a.wav").read_bytes()
    Path("a.wav").write_bytes(data := data[:40] + stated.to_bytes(4, "little") + data[44:])
    assert formats.read("a.wav").parts[0].signals.shape == (1, 600)
    Path("a.wav").write_bytes(data[:-100])
    with pytest.raises(ValueError, match="cut short"):
        formats.read("a.wav")


def test_damage_in_a_part_of_a_workbook_that_is_only_copied_is_named():
    pd.DataFrame({"v": X[:99]}).to_excel("a.xlsx", index=False)
    with zipfile.ZipFile("a.xlsx", "a") as archive:
        archive.writestr("notes.txt", "as it was")
    Path("a.xlsx").write_bytes(Path("a.xlsx").read_bytes().replace(b"as it was", b"as it is."))
    with pytest.raises(ValueError, match="cannot read it as a ZIP archive"):
        written(formats.read("a.xlsx"), lambda y: y / 2, Path("b.xlsx"))


def test_spikes_replace_lone_zeros_and_keep_a_lost_track(tmp_path):
    y = 20 + wave(600, 0.1)
    y[[50, 150, 250]] = y[400:430] = 0
    np.savetxt(tmp_path / "a.csv", y)
    assert status(f"denoise {tmp_path}/a.csv -o {tmp_path}/b.csv --spikes --sigma 0.1") == 0
    assert np.flatnonzero(np.loadtxt(tmp_path / "b.csv") < 15).tolist() == [*range(400, 430)]
