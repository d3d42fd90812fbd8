"""Standard input is read in the dialect of a text file, though its end is not there yet."""

import io
import sys

import numpy as np
import pytest

import lgtorch as lg
from lgtorch.formats import Options
from lgtorch.formats.text.arriving import ArrivingTable

from ..helpers import close, status, wave

Y = wave(80, 0.2).round(3)


def halved(text, **options):
    """What comes out for each line that goes in, with no delay; and at the end."""
    table, out = ArrivingTable(Options(**options)), []
    for line in [*text.splitlines(True), None]:
        table.add(line) if line else table.end()
        out.append(table.finished(table.take_rows() / 2))
    return out


@pytest.mark.parametrize("cell", ["3_4", "20240101_120001", '"12,3,4 north"', "'a' 1 b"])
def test_text_passes_unchanged(cell):
    assert "".join(halved(f"{cell},0.25\n" * 3)) == f"{cell},0.125\n" * 3


@pytest.mark.parametrize(
    ("text", "result"),
    [
        ("1,5\n2,75\n0,05\n", "0,75\n1,375\n0,025\n"),
        ("1,5 2,5\n", "0,75 1,25\n"),
        ("1,500\t2,250\n", "0,75\t1,125\n"),
        ("t;v\n0;0\n1;0,5\n", "t;v\n0;0\n0,5;0,25\n"),
        ("0\n0,5\n", "0\n0,25\n"),
        ("a,b\n1,5\n", "a,b\n0.5,2.5\n"),
        ("ready\n512,498\n530,98\n", "ready\n256.0,249.0\n265.0,49.0\n"),
        ("Run 7\n% t|v\n1|−5\n", "Run 7\n% t|v\n0.5|-2.5\n"),
    ],
)
def test_the_separator_and_the_decimal_mark(text, result):
    assert "".join(halved(text)) == result


def test_only_a_comma_in_doubt_holds_lines_back():
    assert halved("0.5,7\n1,5\n") == ["0.25,3.5\n", "0.5,2.5\n", ""]
    assert halved("1,5\n", decimal=",") == ["0,75\n", ""]
    assert halved("1::5\n", separator="::") == ["0.5::2.5\n", ""]
    with pytest.raises(ValueError, match=r"line 1, '20,5', could be one number or two; give --dec"):
        halved("20,5\n21,3\n" * 30)


def test_a_comma_after_decimal_points_is_not_read_as_thousands():
    with pytest.raises(ValueError, match=r"line 2 has '1,250'.*--decimal"):
        halved("0.5\n1,250\n")


def test_the_command_reads_a_column_of_decimal_commas(monkeypatch, capsysbinary):
    text = "".join(f"{value:.3f}\r\n" for value in Y).replace(".", ",")
    head = b"\xef\xbb\xbf# \xb5V\r\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(head + text.encode())))
    assert status("denoise - --sigma 0.2") == 0
    out, stream = capsysbinary.readouterr().out, lg.Stream(0.2)
    assert out.startswith(head)
    result = np.array(out[len(head) :].replace(b",", b".").split(), float)
    close(result, np.r_[stream.push(Y), stream.flush()], 1e-5)
