"""The shared readers of text, numbers, tables and matrices."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qbdlab.scenarios import InputError
from qbdlab.scenarios.fields.numerals import parse_number
from qbdlab.scenarios.fields.readers.delimited import read_table
from qbdlab.scenarios.fields.readers.matrix_tables import parse_table
from qbdlab.scenarios.fields.readers.pasted import parse_literal
from qbdlab.scenarios.fields.text import decode

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
NUMBERS = st.floats(-1e6, 1e6)
MATRICES = st.integers(2, 4).flatmap(
    lambda size: st.lists(st.lists(NUMBERS, min_size=size, max_size=size), min_size=size, max_size=size)
)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_any_encoding_and_line_end(encoding, end):
    assert decode(f"Horváth{end}–1{end}".encode(encoding)) == "Horváth\n–1\n"


@pytest.mark.parametrize(
    ("text", "value", "rounding"),
    [
        ("0.6736", 0.6736, 5e-5),
        ("−1.50E-3", -0.0015, 5e-6),
        (" 2 / 3 ", 2 / 3, 0),
        ("12", 12, 0),
        ("12.5%", 0.125, 5e-4),
        ("1.0D+02", 100, 5),
        (".5", 0.5, 0.05),
    ],
)
def test_number(text, value, rounding):
    assert parse_number(text) == (value, rounding)


@pytest.mark.parametrize(
    "text", ["", "nan", "inf", "1/0", "1e999", "1e999999999", "1_0", "2²", "0,5", "1+1", "--1"]
)
def test_no_number(text):
    with pytest.raises(InputError):
        parse_number(text)


@given(st.fractions(-100, 100, max_denominator=1000))
def test_fractions_round_once(fraction):
    assert parse_number(str(fraction)).value == float(Fraction(fraction))


def test_one_stray_byte_spoils_no_other_letter():
    assert decode("é–".encode() + b"\xe9") == "é–é"


def values(text):
    table = read_table(text, ["name", "value"])
    return [(line, table.number(cells["value"]).value) for line, cells in table.records()]


def test_table_under_a_title():
    text = "Results, 2026\n\n Name ;VALUE\na;1,234\n;\n# note\nb;1.234,5\nname;value\n#1;−0,5\n"
    assert values(text) == [(4, 1.234), (7, 1234.5), (9, -0.5)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,value\na,0,5", "line 2 has 3 cells"),
        ('name,value\na,"1,234"', "could be 1.234 or 1234"),
        ("name;value\na;0,5\nb;1.234", "could be 1.234 or 1234"),
        ("name,value,Value\n", "two columns"),
        ("name x value\na 1", "lacks a cell"),
        ("a,1", "no header"),
    ],
)
def test_ambiguous_table(text, cause):
    with pytest.raises(InputError, match=cause):
        values(text)


@given(
    MATRICES,
    st.sampled_from([" ", ", ", ",", "\t"]),
    st.sampled_from([";", "; ", "\n", ";\n"]),
    st.booleans(),
)
def test_literals(matrix, between, end, pasted):
    text = "[" + end.join(between.join(map(repr, row)) for row in matrix) + "]"
    assert parse_literal(text.replace("-", "−") if pasted else text) == matrix
    assert parse_literal(f"D0 = {text}'; % turned") == np.transpose(matrix).tolist()
    assert parse_literal(str(matrix)) == matrix


@pytest.mark.parametrize(
    "text",
    [
        "[1 - 2]",
        "[0,5 0,5]",
        "[0,05]",
        "[1 2; 3]",
        "2*[1 2]",
        "[1,,2]",
        "[]",
        "[1 2",
        "[exp(1)]",
        "[1 2]*2",
    ],
)
def test_unclear_literal(text):
    with pytest.raises(InputError):
        parse_literal(text)


@given(
    MATRICES,
    st.sampled_from([(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), ("   ", "."), (" ", ",")]),
    st.sampled_from(["", "Table 1: rates out of each phase\n\n", "# D0, by rows\n", "D0 =\n\n"]),
    st.sampled_from(["\n", "\n\n"]),
)
def test_matrix_tables(matrix, marks, title, end):
    between, decimal = marks
    text = end.join(between.join(f"{entry:.17e}".replace(".", decimal) for entry in row) for row in matrix)
    assert parse_table(title + text + end) == matrix


@pytest.mark.parametrize(
    "text",
    [
        "V1,V2\n-1,2\n3,4",
        ",0,1\n0,-1,2\n1,3,4",
        ",0,1\n-1,2\n3,4",
        "phase 1,-1,2\nphase 2,3,4",
        "phase,1,2\n1,-1,2\n2,3,4",
        '"","a","b"\n"1",-1,2\n"2",3,4',
        "from,a,b\na,-1,2\nb,3,4",
        "[-1 2\n3 4]",
    ],
)
def test_headers_and_labels_are_dropped(text):
    assert parse_table(text) == [[-1, 2], [3, 4]]


@pytest.mark.parametrize(
    "text",
    [
        "NA,2\n3,4",
        ",2\n3,4",
        "#DIV/0!,2\n3,4",
        "1,,2\n3,4,5",
        "1,2\nx,4",
        "1,2\n3",
        "   1.0e+03 *\n\n 1.0 2.0\n",
        "x",
    ],
)
def test_damaged_matrix_table(text):
    with pytest.raises(InputError):
        parse_table(text)


@settings(max_examples=300)
@given(st.text('0123456789 .,;\t\n-−/e[]%#"ab', max_size=30) | st.binary(max_size=20))
def test_any_input_gives_numbers_or_a_clear_error(data):
    for read in (parse_literal, parse_table):
        try:
            assert np.isfinite(read(data if isinstance(data, str) else decode(data))).all()
        except InputError:
            continue
