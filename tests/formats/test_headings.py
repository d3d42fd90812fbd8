"""Words in a table: its header, headings between its rows, and cells that are no number."""

from pathlib import Path

import numpy as np
import pytest

from lgtorch import formats

from ..helpers import close, signals_of, wave, written

A, B = wave(120, 0.1).round(4), 9 - wave(120, 0.1, 1).round(4)


def read(lines, **options):
    Path("a.txt").write_text("\n".join([*lines, ""]))
    return formats.read("a.txt", formats.Options(**options))


def rows(form):
    return [form.format(i=i, a=A[i], b=B[i]) for i in range(120)]


def lines_of_result(recording):
    written(recording, lambda y: np.nan_to_num(y, nan=1) / 2, Path("b.txt"))
    return Path("b.txt").read_text().splitlines()


@pytest.mark.parametrize(
    ("head", "row", "heading"),
    [
        ("\tt\ta\tb", "\t{i}\t{a}\t{b}", "2) Heating"),
        ("t,a,b", "{i},{a},{b}", "Heating"),
        ("t,a,b", "{i},{a},{b}", "Heating,,"),
        ("t,a,b", "{i},{a},{b}", "Stage,2,"),
        ("t a b", "{i} {a} {b}", "Stage 2"),
        ("t a b", "{i} {a} {b}", "now heating up"),
        ("when,a,b", "2024-01-01T00:00:00.{i:03},{a},{b}", "Restarted at 12:30,,"),
    ],
)
def test_a_heading_between_rows_stays_as_it_is(head, row, heading):
    lines = [head, *rows(row)]
    lines.insert(50, heading)
    recording = read(lines)
    close(signals_of(recording), np.stack([A, B]))
    assert lines_of_result(recording)[50] == heading
    assert "taken for headings, and left as they are: lines 51" in recording.notes


@pytest.mark.parametrize("rest", [",,", ",NA,NA", ""])
def test_a_date_without_values_is_a_gap(rest):
    lines = ["when,a,b", *rows("2024-01-01T00:00:00.{i:03},{a},{b}")]
    lines[50] = lines[50].split(",")[0] + rest
    assert lines_of_result(read(lines))[50].endswith(".049,0.5,0.5")


@pytest.mark.parametrize(
    ("head", "row", "heading"),
    [("when,a", "2024-01-01T00:00:00.{i:03},{a}", "Restart"), ("", "{a} {b}", "Scan 2")],
)
def test_without_an_axis_a_short_heading_ends_no_table(head, row, heading):
    lines = [head, *rows(row)]
    lines.insert(50, heading)
    close(signals_of(read(lines))[0], A)


def curves(first, second):
    notes = ["", "Pan:", "  Weight  : 280 mg", "", "Curve:"]
    above = ["Curve:", f"Index t {first}", "[s] [mg]", *rows("{i} {i} {a}")]
    return [*above, *notes, f"Index t {second}", "[s] [mW]", *rows("{i} {i} {b}")]


def test_curves_under_the_same_names_are_series():
    recording = read(lines := curves("Value", "Value"))
    assert recording.names == ["Value of series 1", "Value of series 2"]
    close(signals_of(recording), np.stack([A, B]))
    assert lines_of_result(recording)[123:130] == lines[123:130]


def test_a_table_under_other_names_is_left_and_can_be_reached():
    recording = read(lines := curves("Mass", "Heat"))
    close(signals_of(recording), A[None])
    assert lines_of_result(recording)[123:] == lines[123:]
    skip = int(recording.warnings[0].partition("--skip ")[2].split()[0])
    close(signals_of(read(lines, skip=skip)), B[None])


@pytest.mark.parametrize("units", ["TS,RN,,Metres/Second,Celsius", "TS,RN,,,Celsius"])
def test_rows_of_units_and_methods_may_have_empty_cells(units):
    head = ["LOG,hill,,,", "Timestamp,Record,Box,speed,air", units, ",,Smp,Avg,Max"]
    assert read(head + rows("2024-01-01T00:00:00.{i:03},{i},7,{a},{b}")).names == ["speed", "air"]


def test_settings_with_empty_cells_name_nothing():
    head = ["Date,today,now", "Operator,Bob,", "t,a,b"]
    assert read(head + rows("{i},{a},{b}")).names == ["a", "b"]


def test_a_column_with_words_is_left_alone_unless_it_is_asked_for():
    lines = ["t a b", *rows("{i} {a} {b}")]
    lines[1:20] = rows("{i} {a} \\none")[:19]
    recording = read(lines)
    close(signals_of(recording), A[None])
    assert recording.warnings[0].startswith("line 2 has '\\\\none' in b")
    with pytest.raises(ValueError, match=r"line 2 has .* not a number"):
        read(lines, columns=["b"])
