from pathlib import Path

import pandas as pd
import pytest

from qbdlab.compare import validate
from qbdlab.compare.external.values import read_values
from qbdlab.scenarios import InputError, MeanLevel, SolverError, Start

from support.cases import FOLDER, NAMES, case, key, reference
from support.running import mm1


@pytest.fixture
def read(tmp_path):
    def read(text, *scenarios, encoding="utf-8"):
        (tmp_path / "values.csv").write_text(text, encoding=encoding)
        return read_values(tmp_path / "values.csv", scenarios or [case("mm1")])

    return read


def found(values, scenario=None, column="value"):
    return [row[column] for row in values.solve(scenario or case("mm1")).rows]


@pytest.mark.parametrize("name", NAMES)
def test_the_reference_files_are_read_whole_and_nearly_exact(name):
    values = read_values(FOLDER / f"{name}.csv", [case(name)])
    rows = values.solve(case(name)).rows
    assert {key(row): row["value"] for row in rows} == reference(name)
    assert max(row["error"] for row in rows) < 1e-8
    assert not values.notes


@pytest.mark.parametrize(
    ("printed", "allowed"),
    [
        ("0.6736 0.2175 0.0027", [5e-5] * 3),
        ("0.6736 0.002689 0", [5e-5, 5e-7, 0]),
        ("0.2 0.16 0.128", [5e-4] * 3),
        ("0.0000", [5e-5]),
        ("0.003", [5e-4]),
        ("0.2", [0]),
        ("0.0", [0]),
        ("4", [0]),
        ("1/5", [0]),
    ],
)
def test_the_rounding_is_that_of_the_whole_measure(read, printed, allowed):
    values = read(
        "measure,x,value\n" + "\n".join(f"length,{x},{one}" for x, one in enumerate(printed.split()))
    )
    assert found(values, column="error") == pytest.approx(allowed, rel=1e-9, abs=0)


def test_a_short_number_from_a_program_is_exact_and_a_stated_error_stands(read):
    values = read("measure,x,value,error\nlength,10,0.02147483648,1e-3\nmean,,4.2,")
    assert found(values, column="error") == [1e-3, 0]


@pytest.mark.parametrize(
    ("load", "row", "status"),
    [
        (1 / 3, "length,0,0.667", "agree"),
        (0.497, "length,0,0.5", "disagree"),
        (0.3, "length,1,0", "disagree"),
        (0.52, "mean,,1", "disagree"),
    ],
)
def test_rounding_never_excuses_a_wrong_short_number(tmp_path, load, row, status):
    (tmp_path / "typed.csv").write_text(f"measure,x,value\n{row}")
    assert validate(mm1(load), values=tmp_path / "typed.csv", atol=0.004, jobs=1).status == status


def test_missing_unknown_and_repeated_points_are_reported(read):
    rows = ["mm1,mean,,4", "mm1,mean,,4", "mm1,meen,,4", "mm1,length,3,0.1", "mm2,mean,,1", "mm1,length,0,"]
    values = read("\n".join(["scenario,measure,x,value", *rows]))
    missing, unknown, repeated = values.notes
    assert found(values) == [4]
    assert "missing points (9)" in missing
    assert 'line 4: there is no measure "meen"; did you mean "mean"?' in unknown
    assert "has no x = 3" in unknown
    assert 'no scenario "mm2"' in unknown
    assert "line 3 repeats line 2" in repeated


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("measure,value\nmean,4\nmean,5", "lines 2 and 3 give different values"),
        ("measure,value\nmean,four", "line 2.*not a number"),
        ("measure,value,error\nmean,4,-1", "negative"),
        ("measure,result\nmean,4", "no header"),
    ],
)
def test_a_bad_file_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"values.csv: .*{message}"):
        read(text)


def test_nan_fails_its_scenario(read):
    with pytest.raises(SolverError, match="NaN on line 2"):
        found(read("measure,at,value\nmean,NaN,NaN"))


def test_what_a_spreadsheet_does_to_a_file(read):
    scenario = case("coupled-processors")
    text = "Table 2\r\n\r\nMeasure; X ;Value\r\nJoint;03:02:00;0,0024\r\nMEAN;1,0;0,64\r\n"
    rows = read(text, scenario, encoding="utf-16").solve(scenario).rows
    assert [(row["x"], row["value"]) for row in rows] == [("3:2", 0.0024), (1, 0.64)]


def test_a_time_may_be_rounded(read):
    scenario = mm1(starts=[Start(name="1.0", level=0)], measures=[MeanLevel(name="mean", at=["1/3", 1e6])])
    values = read("measure,start,at,value\nmean,1,0.333333,0.14\nmean,1,1000001,1", scenario)
    assert found(values, scenario, "at") == [1 / 3]
    assert len(values.unknown) == 1


SAVED = Path(__file__).parents[2] / "scenarios" / "fields" / "readers" / "saved"
FRAME = pd.DataFrame({"measure": ["mean", "length", "length"], "x": [None, 0, 1], "value": [4, 0.2, 0.16]})


def is_frame(values):
    assert not values.unknown
    assert not values.doubts
    return sorted(found(values)) == [0.16, 0.2, 4]


@pytest.mark.parametrize("path", sorted(SAVED.glob("r-values*")), ids=lambda path: path.name)
def test_what_r_writes(path):
    assert is_frame(read_values(path, [case("mm1")]))


@pytest.mark.parametrize("index", [True, False])
def test_what_pandas_writes(read, tmp_path, index):
    assert is_frame(read(FRAME.to_csv(index=index)))
    assert is_frame(read(FRAME.astype({"value": complex}).to_csv(index=index)))
    with pd.ExcelWriter(tmp_path / "values.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="first")
        FRAME.to_excel(book, sheet_name="second", index=index, startrow=2, startcol=1)
    assert is_frame(read_values(tmp_path / "values.xlsx", [case("mm1")]))


@pytest.mark.parametrize(
    "text",
    [
        "measure,x,value\nmean,np.float64(nan),np.float64(4.0)\nlength,np.int64(0),0.2+0i\nlength,1,[0.16]",
        "measure\tx\tvalue\terror\n1\tmean\t\t4\t\n2\tlength\t0\t0.2\t\n3\tlength\t1\t0.16\t",
        "measure;x;value;\n1;mean;;4\n2;length;0;0,2\n3;length;1;0,16",
        "x,measure,value\n,mean,4,\n0,length,0.2,\n1,length,0.16,",
        "measure,x,value,error\nmean,,4,0\nlength,0,0.2,1e-9\nlength,1,0.16,",
    ],
)
def test_other_spellings(read, text):
    assert is_frame(read(text))


@pytest.mark.parametrize(
    "text",
    [
        "measure,value,error\nmean,7,9",
        "measure,value,error\nmean,0,25",
        "measure,value,error\nmean,7,9E+00",
        "measure,value,error\nmean,1200,05",
        "measure,value,comment\nmean,4,03",
        "measure,value\nmean,7,9",
        "value,measure\n1,4,mean",
    ],
)
def test_a_decimal_comma_among_commas_is_refused(read, text):
    with pytest.raises(InputError, match=r"could be \d+\.\d|decimal comma"):
        read(text)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("measure,value,error\nmean,1200,5", 'line 2: "1200,5" was read as 1200 with 5'),
        ("measure,value,iterations\nmean,4,25", 'line 2: "4,25" was read as 4 with 25'),
        ("length,0,0.2\nmeasure,x,value\nmean,,4", "line 1 looks like a row, but stands above the header"),
    ],
)
def test_a_second_reading_is_noted(read, text, said):
    assert said in read(text).notes[0]


@pytest.mark.parametrize(("error", "notes"), [("0.5", 1), ("1e-9", 0)])
def test_an_error_above_the_tolerance_never_agrees_unremarked(tmp_path, error, notes):
    (tmp_path / "rough.csv").write_text(f"measure,x,value,error\nlength,0,0.5,{error}")
    (outcome,) = validate(mm1(0.5), values=tmp_path / "rough.csv", atol=0.02, jobs=1).scenarios
    assert outcome.status == "agree"
    assert sum("more than the tolerance" in note for note in outcome.notes) == notes
