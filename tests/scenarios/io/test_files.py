"""Scenario files: reading, sweeps, writing and the schema."""

import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from qbdlab.scenarios import (
    InputError,
    MeanLevel,
    Scenario,
    ScenarioError,
    json_schema,
    limits,
    load,
    load_all,
    save,
    template,
)
from qbdlab.scenarios.io.documents import read_document
from qbdlab.scenarios.io.reading import CATALOGUE

from support.cases import FOLDER
from support.models import random_qbd

D0 = np.array([[-3, 1], [0.5, -1]])
TEXT = """description = "Horváth – queue"
[model]
kind = "queue"
arrival = { kind = "map", D0 = [[-3, 1], [0.5, -1]], D1 = [[2, 0], [0, 0.5]] }
service = { kind = "exponential", rate = 2 }
[[start]]
name = "calm"
level = 3
[[measure]]
name = "mean"
kind = "mean_level"
at = [1, 2]
"""
MATRIX = "[[-3, 1], [0.5, -1]]"


@pytest.fixture
def write(tmp_path):
    def write(text=TEXT, name="one.toml", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (MATRIX, '"[-3 1; 1/2 -1]"'),
        (MATRIX, '[["−3", 1], ["1/2", "–1"]]'),
        (MATRIX, "[[−3,\xa01], [0.5, −1]]"),
        ("D0", '" d0 "'),
        ('[model]\nkind = "queue"', '[Model]\nKIND = " Queue"\nN-Policy = 1\ntime = "Continuous"'),
        ("mean_level", "Mean Level"),
        ("[[measure]]", "[measures]"),
        ("[1, 2]", '"1:2"'),
        ("[1, 2]", '"[1; 2]"'),
        ("[1, 2]", "[1, { from = 2, to = 2.5 }]"),
        ("\n", "\r"),
    ],
)
def test_other_spellings(write, old, new):
    assert load(write(TEXT.replace(old, new))) == load(write())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(write, encoding):
    assert load(write(encoding=encoding)) == load(write())


@pytest.mark.parametrize(
    ("name", "store"),
    [
        ("D0.csv", lambda path: path.write_text("Rates\r\n-3;1\r\n\r\n0,5;-1\r\n", encoding="utf-16")),
        ("D0.txt", lambda path: np.savetxt(path, D0, header="D0")),
        ("D0.npy", lambda path: np.save(path, np.asfortranarray(D0))),
        ("D0.mat", lambda path: savemat(path, {"A": D0, "note": "text"})),
    ],
)
def test_matrix_files(write, tmp_path, name, store):
    store(tmp_path / name)
    assert load(write(TEXT.replace(MATRIX, f'{{ File = "{name}" }}'))) == load(write())


def test_variables_of_a_mat_file(write, tmp_path):
    savemat(tmp_path / "m.mat", {"Dzero": D0, "other": D0.T}, do_compression=True)
    assert load(write(TEXT.replace(MATRIX, '{ file = "m.mat", variable = "Dzero" }'))) == load(write())
    with pytest.raises(ScenarioError, match="its matrices are Dzero, other"):
        load(write(TEXT.replace(MATRIX, '{ file = "m.mat" }')))


def test_nothing_is_unpickled(write, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    np.save(tmp_path / "D0.npy", np.array([Trap()]))
    with pytest.raises(ScenarioError, match="pickles are never read"):
        load(write(TEXT.replace(MATRIX, '{ file = "D0.npy" }')))
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (MATRIX, "[-3 1; 0.5 -1]", "line 4.*MATLAB matrix in quotes"),
        (MATRIX, "{{-3, 1}, {0.5, -1}}", "pasted matrix between"),
        ("0.5, -1", "1/2, -1", "fraction in quotes"),
        ("rate = 2", "rate = 2,5", "decimal point"),
        ('"calm"', "“calm”", "straight quotes"),
        (MATRIX, '{ file = "a.mat",\n variable = "D0" }', "on one line"),
        (MATRIX, r'{ file = "C:\data\D0.csv" }', "single quotes"),
        (MATRIX, r'{ file = "C:\Users\D0.csv" }', "single quotes"),
        (MATRIX, '"""\n 1.0e+01 *\n -0.3 0.1\n 0.05 -0.1"""', "scaled for the screen"),
        (TEXT, TEXT + "\nbudget = 1e6", '"budget"; it belongs at the top'),
        (MATRIX, '{ file = "none.csv" }', 'model.arrival.D0: file "none.csv": no such file'),
        (MATRIX, '{ file = "one.toml" }', 'file "one.toml"'),
        (MATRIX, "[" * 30 + "]" * 30, "deeper than the limit"),
        (MATRIX, "[" * 5000 + "]" * 5000, "deeper than the limit"),
        ("level = 3", "levels = { to = 50000 }", "limit"),
        (TEXT, '{"model": 1, "model": 2}', '"model" stands twice'),
        (TEXT, "", "is empty"),
        ("[model]", "[sweep]\nmu = [1, 2]\n[model]", "sweep.mu: is used nowhere"),
        ("[model]", '[sweep]\na = "1:1000"\nb = "1:1000"\n[model]', "limit"),
    ],
)
def test_bad_file(write, old, new, cause):
    with pytest.raises(ScenarioError, match=f"one.toml: .*{cause}"):
        load(write(TEXT.replace(old, new)))


def test_size_limit(write, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    with pytest.raises(ScenarioError, match="larger than the limit"):
        load(write())


def test_every_bad_file_is_listed(write, tmp_path):
    write(), write("=", "a.toml"), write("{}", "b.json"), write('name = "one"\n' + TEXT, "z.toml")
    with pytest.raises(ScenarioError) as caught:
        load_all(tmp_path, "mm1-heavvy")
    for words in (
        "a.toml: is not valid",
        "b.json: model: is missing",
        'z.toml: the name "one"',
        '"mm1-heavy"?',
    ):
        assert words in str(caught.value)


def test_a_file_named_twice_is_read_once(write, tmp_path):
    assert [scenario.name for scenario in load_all(write(), tmp_path, "mm1")] == ["one", "mm1"]


def test_ranges(write):
    text = TEXT.replace("level = 3", "level = { to = 10, step = 5 }").replace("[1, 2]", '"0:0.1:0.3"')
    scenario = load(write(text))
    assert {start.name: start.level for start in scenario.starts} == {"calm-0": 0, "calm-5": 5, "calm-10": 10}
    assert scenario.measures[0].at == (0, 0.1, 0.2, 0.3)


def test_sweep(write):
    text = (
        TEXT.replace(MATRIX, "[[{ constant = -1, mean = -1 }, 1], [0.5, -1]]")
        .replace("[[2, 0], [0, 0.5]]", '{ constant = "[0 0; 0 0.5]", mean = [[1, 0], [0, 0]] }')
        .replace("level = 3", 'level = "N"')
    )
    path = write(text + "[sweep]\nmean = [0.25, 2]\nN = { from = 3, to = 4 }")
    scenarios = load_all(path)
    assert [one.name for one in scenarios] == [f"one-mean={mean}-N={n}" for mean in (0.25, 2) for n in (3, 4)]
    assert scenarios[1].swept.to_dict() == {"name": "one", "parameters": {"mean": 0.25, "N": 4}}
    with pytest.raises(ScenarioError, match="4 scenarios"):
        load(path)
    assert scenarios[2].content_hash() == load(write()).content_hash()


def test_one_member_of_a_shipped_sweep():
    assert load("rap-mean-gamma=0.25").model == load("rap-shared-orbit").model


@given(st.integers(0, 10**6), st.booleans(), st.text(), st.sampled_from(["s.toml", "s.json"]))
def test_saved_scenario_loads_equal(tmp_path, seed, discrete, description, name):
    model = random_qbd(np.random.default_rng(seed), discrete=discrete)
    scenario = Scenario(
        model=model,
        measures=[MeanLevel(name="a b")],
        description=description + "−\ufeff",
        expect={"a.b": "agree"},
    )
    save(scenario, tmp_path / name)
    assert load(tmp_path / name) == scenario


def paths(node, path=()):
    yield path
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from paths(node[key], (*path, key))


ODD_VALUES = [
    None,
    True,
    -1,
    0,
    0.5,
    10**400,
    1e300,
    "",
    "x",
    "1:2",
    [],
    [[]],
    [1, [2]],
    [[1, 2]],
    {},
    {"to": []},
    {"file": 1},
    {"file": "\0"},
    [{"kind": []}],
]


@settings(max_examples=300)
@given(
    st.sampled_from(["rap-mean", "marked-epochs", "coupled-processors", "threshold", "slotted-finite"]),
    st.data(),
)
def test_any_damage_gives_a_scenario_or_a_clear_error(tmp_path, name, data):
    node = document = read_document(CATALOGUE / f"{name}.toml")
    *parents, last = data.draw(st.sampled_from(list(paths(document))[1:]))
    for key in parents:
        node = node[key]
    node[last] = data.draw(st.sampled_from(ODD_VALUES))
    (tmp_path / "s.json").write_text(json.dumps(document))
    try:
        scenario = load_all(tmp_path / "s.json")[0]
    except InputError:
        return
    assert Scenario(**scenario.to_dict()) == scenario


def test_template_loads(write):
    assert load(write(template())).name == "one"


def test_published_schema_is_current():
    published = Path(__file__).parents[3] / "docs" / "scenario.schema.json"
    assert json.loads(published.read_text(encoding="utf-8")) == json_schema(), "run: qbdlab schema"


def test_schema_takes_good_files_and_not_bad_ones(write):
    jsonschema.Draft202012Validator.check_schema(json_schema())
    validator = jsonschema.Draft202012Validator(json_schema())
    for path in [*CATALOGUE.glob("*.toml"), *FOLDER.glob("*.toml"), write(template())]:
        validator.validate(read_document(path))
    for old, new in [("rate = 2", "rte = 2"), ("mean_level", "mean"), ("level = 3", ""), (MATRIX, "true")]:
        assert not validator.is_valid(read_document(write(TEXT.replace(old, new))))


def test_a_matrix_pasted_from_matlabs_display(write):
    display = '"""\nD0 =\n\n   -3.0000    1.0000\n    0.5000   -1.0000\n\n"""'
    assert load(write(TEXT.replace(MATRIX, display))) == load(write(TEXT))
