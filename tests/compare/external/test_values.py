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
