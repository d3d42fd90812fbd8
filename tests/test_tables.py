"""Text files, as people save them."""

import numpy as np
import pytest

from lgtorch import formats

from .helpers import close, signals_of, wave, written

VALUES = (wave(40, 0.3) * 10).round(3)


def table(row="{t},{v}", head="time,volts\n", tail="", newline="\n", decimal="."):
    rows = (row.format(t=index / 4, v=value, i=index) for index, value in enumerate(VALUES))
    return (head + "".join(line.replace(".", decimal) + "\n" for line in rows) + tail).replace(
        "\n", newline
    )


def read(tmp_path, content, **options):
    path = tmp_path / "in.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return formats.read(path, formats.Options(**options))


FORMS = {
    "plain": table(),
    "bare column": table("{v}", ""),
    "no header": table(head=""),
    "tabs": table("{t}\t{v}", "Time (s)\tVolts\n"),
    "spaces": table("  {t}   {v}", "# t v\n"),
    "decimal commas": table("{t};{v}", "TIME;volts\n", decimal=","),
    "one column of decimal commas": table("{v}", "volts\n", decimal=","),
    "quoted decimal commas": table('"{t}","{v}"', decimal=","),
    "titles": table(head="Run 7, bench 2\n\nRate,4\n\ntime,volts\n"),
    "units row": table(head="time,volts\ns,V\n"),
    "dashes for units": table(head="time,volts\n-,-\n"),
    "serial numbers": table("day {i}:00\t{v}", "when\tS/N 2002437012345 20024370 20024370\n"),
    "blank rows": table("{t},{v}\n,"),
    "footer": table(tail="Total,99\nend of file\n"),
    "windows": table(newline="\r\n"),
    "old mac": table(newline="\r"),
    "separator hint": table("{t}|{v}", "sep=|\ntime|volts\n"),
    "pandas index": table("{i},{v}", ",0\n"),
    "dates": table("2024-01-01 00:00:{i:02},{v}", "when,volts\n"),
    "dates in words": table("Jan 1 20{i:02}, {v}", "when, volts\n"),
    "dates in words and tabs": table("1 May 20{i:02}\t{v}", "when\tvolts\n"),
    "remarks": table('{t},{v},"ok, fine"', "time,volts,remark\n"),
    "scope": table(",,,{t},{v},", ""),
    "labview": table(
        "\t{v}",
        "LabVIEW Measurement\t\nChannels\t1\n***End_of_Header***\t\nX_Value\tm_1\tComment\n",
    ),
    **{
        name: table(head="time,µV\n").encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
}


@pytest.mark.parametrize(("step", "rate"), [("0,004", 250), ("2.0E-5", 50_000), ("1.000", None)])
def test_the_rate_of_a_labview_file(tmp_path, step, rate):
    head = f"X_Dimension\tTime\nDelta_X\t{step}\n***End_of_Header***\t\nX_Value\tm_1\tComment\n"
    assert read(tmp_path, table("\t{v}", head)).parts[0].rate == rate


@pytest.mark.parametrize("form", FORMS)
def test_the_form_changes_nothing_and_comes_back(tmp_path, form):
    recording = read(tmp_path, FORMS[form])
    close(signals_of(recording), VALUES[None])
    assert recording.warnings == []
    assert "in words" not in form or recording.names == ["volts"]
    written(recording, np.copy, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes() == (tmp_path / "in.csv").read_bytes()
    written(recording, lambda y: y / 3, tmp_path / "out.csv")
    close(signals_of(formats.read(tmp_path / "out.csv")), VALUES[None] / 3, 1e-7)


def test_gaps(tmp_path):
    cells = ["1.5", "", "NaN", "2", "#N/A", "NA", "0.5", "3"]
    signals = signals_of(
        read(tmp_path, "t,v\n" + "".join(f"{i},{cell}\n" for i, cell in enumerate(cells)))
    )
    np.testing.assert_array_equal(signals[0], [1.5, np.nan, np.nan, 2, np.nan, np.nan, 0.5, 3])


@pytest.mark.parametrize(
    ("columns", "names"),
    [([], ["Left", "Right"]), (["right"], ["Right"]), (["2", "0"], ["Left", "n"])],
)
def test_choosing_columns(tmp_path, columns, names):
    assert (
        read(tmp_path, table("{i},{t},{v},{v}", "n,seconds,Left,Right\n"), columns=columns).names
        == names
    )


@pytest.mark.parametrize(
    "times",
    [
        "0 1 2 3 7 8",
        "19990101 19990102 19990103 19990104 19990110 19990111",
        "01:00 01:01 01:02 01:03 01:09 01:10",
    ],
)
def test_uneven_time_steps(tmp_path, times):
    rows = "".join(f"{time},{value}\n" for time, value in zip(times.split(), VALUES, strict=False))
    assert "uneven time steps" in read(tmp_path, "time,v\n" + rows, times="none").warnings[0]
    assert read(tmp_path, "time,v\n" + rows).warnings == []


def test_no_text_becomes_a_formula(tmp_path):
    recording = read(tmp_path, table("{t},{v},@SUM(A1)", "time,=1+1,-2+cmd\n"))
    written(recording, np.copy, tmp_path / "out.csv")
    header, first = (tmp_path / "out.csv").read_text().splitlines()[:2]
    assert (header, first) == ("time,'=1+1,'-2+cmd", f"0.0,{VALUES[0]},'@SUM(A1)")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("just words\n", {}, "no numbers"),
        (bytes(range(256)), {}, "not text"),
        ("12,5\n11,75\n13,25\n", {}, "one number or two; give --decimal"),
        ("a\tb\n1,250\t7,125\n2,500\t3,375\n", {}, "decimals or thousands; give --decimal"),
        (table().replace(str(VALUES[9]), "oops"), {}, "line 11 has 'oops' in volts"),
        (table(), {"columns": ["amps"]}, "no column 'amps'.* 0 time, 1 volts"),
        (table(), {"encoding": "klingon"}, "--encoding"),
    ],
)
def test_what_cannot_be_read_names_the_cause(tmp_path, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, **options)


def test_options_settle_what_is_ambiguous(tmp_path):
    close(signals_of(read(tmp_path, "12,5\n11,75\n13,25\n", decimal=",")), [[12.5, 11.75, 13.25]])
    close(
        signals_of(read(tmp_path, "12,5\n11,75\n13,25\n", separator=",")),
        [[12, 11, 13], [5, 75, 25]],
    )


def test_the_size_limit(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(513 << 20)
    with pytest.raises(ValueError, match="limit for text is 512 MiB"):
        formats.read(tmp_path / "big.csv")


def test_labels_are_left_alone_and_unchanged_cells_keep_their_text(tmp_path):
    content = table("{t},1234567890123456789,{v}", "time,device,volts\n")
    assert read(tmp_path, content).names == ["volts"]
    recording = read(tmp_path, content, columns=["device"])
    written(recording, np.copy, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == content


def test_signals_in_rows_are_not_misread(tmp_path):
    with pytest.raises(ValueError, match="signals must be its columns"):
        read(tmp_path, 2 * (",".join(map(str, VALUES)) + "\n"))


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ("N,A,B,T0,Step,\nCount,Volt,Volt,-1e-3,1e-6\n", ["A", "B"]),
        ("Operator,Bob,Ann\ntime,left,right\n(s),(V),(mA)\n", ["left", "right"]),
        ("KIND,ABSORBANCE,FAST\nSTEP,0.5,2\nPOINTS,400,400\nDATA\n", ["column 1", "column 2"]),
        ("KIND,ABSORBANCE,FAST\nPOINTS,400,400\n", ["column 1", "column 2"]),
        ("time,1,2\n", ["1", "2"]),
    ],
)
def test_names_come_from_the_row_of_names(tmp_path, head, names):
    recording = read(tmp_path, table("{i},{v},{v}1", head))
    assert recording.names == names
    close(signals_of(recording)[0], VALUES)


def test_a_word_beside_the_first_number_loses_no_row(tmp_path):
    close(signals_of(read(tmp_path, table().replace("0.0,", "start,", 1))), VALUES[None])


@pytest.mark.parametrize("row", ["{t} {v}", "{t},{v}"])
def test_comments_and_titles_come_back_byte_for_byte(tmp_path, row):
    notes = "== Run 7 ==\n# gain = high, = +low\n% -a\n"
    written(read(tmp_path, table(row, notes, "# @end\n")), lambda y: y / 3, tmp_path / "out.csv")
    assert (text := (tmp_path / "out.csv").read_text()).startswith(notes)
    assert text.endswith("\n# @end\n")


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0", "a PNG image"),
        (b"TDSm\x0e\0\0\0", "a TDMS file"),
        (np.linspace(0, 1, 999).astype(np.float16).astype(float).tobytes(), "a binary format"),
        (np.arange(999, dtype=">i2").tobytes(), "a binary format"),
    ],
    ids=range(4),
)
def test_a_binary_format_is_called_that(tmp_path, content, what):
    with pytest.raises(ValueError, match=what):
        read(tmp_path, content)
