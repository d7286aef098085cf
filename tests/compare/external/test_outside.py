import pickle
import signal

import numpy as np
import psutil
import pytest

from qbdlab.analytic import Answer
from qbdlab.compare import Problem, outside_solver, validate
from qbdlab.compare.external.outside import collect_answers
from qbdlab.scenarios import (
    DeclinedError,
    Erlang,
    Exponential,
    Geometric,
    InputError,
    Law,
    Queue,
    SolverError,
)

from support.cases import case
from support.running import alive, mm1, started, wait_for

MOODY = """\
import ctypes, os, pathlib, subprocess, sys, warnings
print("a banner at import is no fault")
def solve(problem, measure):
    mood = problem.name
    if mood == "raises": 1 / 0
    if mood == "exits": sys.exit(0)
    if mood == "prints": print("iteration 1")
    if mood == "prints-below-python": os.write(2, b"from Fortran")
    if mood == "asks": input()
    if mood == "writes": problem.down[0, 0] = 5
    if mood == "forces": problem.up.flags.writeable = True; problem.up[0, 0] = 5
    if mood == "assigns": problem.model.servers = 2
    if mood == "crashes": ctypes.string_at(0)
    if mood == "hangs": sum(range(10**15))
    while mood == "floods": print("x" * 1000)
    if mood == "warns": warnings.warn("slow convergence")
    if mood == "spawns":
        subprocess.Popen(["sleep", "600"]); pathlib.Path("running").touch(); sum(range(10**15))
    return 1.0 if measure.kind == "mean_level" else None
"""


@pytest.fixture(scope="module")
def moody_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("solver") / "moody.py"
    path.write_text(MOODY)
    return path


@pytest.fixture(scope="module")
def moody(moody_file):
    return pickle.loads(pickle.dumps(outside_solver(f"{moody_file}:solve")))


@pytest.mark.parametrize(
    ("mood", "cause"),
    [
        ("raises", r"raised ZeroDivisionError: division by zero \(moody.py, line 5\), for measure 'length'"),
        ("exits", r"raised SystemExit.*line 6"),
        ("asks", "raised EOFError"),
        ("writes", "tried to change its input.*line 10"),
        ("forces", "changed its input"),
        ("assigns", "tried to change its input.*line 12"),
        ("crashes", r"crashed its process: Segmentation fault.*\(moody.py, line 13\)"),
        ("hangs", r"timed out: no answer within 0.2 s \(moody.py, line 14\)"),
        ("floods", "printed without end"),
    ],
)
def test_a_failure_names_its_cause_and_spares_the_next_scenario(moody, mood, cause):
    with pytest.raises(SolverError, match=cause):
        moody.solve(mm1(name=mood), 0.2 if mood == "hangs" else 60)
    solution = moody.solve(mm1())
    assert [(row["measure"], row["solver"], row["value"]) for row in solution.rows] == [
        ("mean", "moody.py:solve", 1)
    ]
    assert list(solution.declined) == ["length"]


@pytest.mark.parametrize(
    ("mood", "text"), [("prints", "iteration 1"), ("prints-below-python", "from Fortran")]
)
def test_printing_earns_a_note_and_no_failure(moody, mood, text):
    run = validate(mm1(name=mood), solver=moody, jobs=1)
    assert run.status == "agree"
    assert any(f"moody.py:solve printed '{text}" in note for note in run.scenarios[0].notes)
    assert not run.scenarios[0].caveats


def test_an_exception_shows_every_call_down_to_the_library():
    def averages(problem, measure):
        return np.linalg.inv(np.zeros((2, 2)))

    with pytest.raises(SolverError) as raised:
        collect_answers("mine", averages, mm1())
    cause, *calls = str(raised.value).splitlines()
    assert "LinAlgError" in cause
    assert calls[0].endswith("in averages")
    assert "_linalg.py, line" in calls[-2]
    assert calls[-1].strip().startswith("raise LinAlgError")


def test_a_warning_stands_beside_the_values(moody):
    assert "slow convergence" in moody.solve(mm1(name="warns")).caveats[moody.name]


@pytest.mark.parametrize("signal_", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_caller(moody_file, tmp_path, signal_):
    (tmp_path / "caller.py").write_text(
        "from qbdlab.compare import outside_solver\nfrom qbdlab.scenarios import load\n"
        f"outside_solver({f'{moody_file}:solve'!r}).solve(load('mm1').replace(name='spawns'))"
    )
    with started("caller", cwd=tmp_path) as caller:
        wait_for(lambda: (tmp_path / "running").exists() or not alive([caller]))
        assert alive([caller]), caller.stderr.read()
        family = [caller, *caller.children(recursive=True)]
        assert "sleep" in map(psutil.Process.name, family)
        caller.send_signal(signal_)
        wait_for(lambda: not alive(family), 30)


def test_a_callable_fails_with_its_own_file():
    def fails(problem, measure):
        raise KeyError(problem.name)

    with pytest.raises(SolverError, match=r"KeyError.*test_outside.py, line \d+"):
        outside_solver(fails).solve(mm1())


@pytest.mark.parametrize(
    ("source", "message"),
    [("import absent_package", "ModuleNotFoundError.*line 1"), ("def solve(problem): ...", "two arguments")],
)
def test_a_solver_that_cannot_be_loaded_is_bad_input(tmp_path, source, message):
    (tmp_path / "bad.py").write_text(source)
    with pytest.raises(InputError, match=message):
        outside_solver(f"{tmp_path}/bad.py:solve")


def answers(returned):
    """The rows for a measure of 2 starts and 3 times."""
    scenario = case("ph-ph-1-5-high-blocking")
    scenario = scenario.replace(measures=scenario.measures[:1])
    return collect_answers("mine", lambda problem, measure: returned, scenario).rows


GRID = np.arange(6.0).reshape(2, 3)


@pytest.mark.parametrize("returned", [GRID, GRID[..., None], GRID.ravel(), GRID.tolist(), GRID + 1e-15j])
def test_every_form_of_answer_lands_on_the_same_points(returned):
    found = {(row["start"], row["at"]): row["value"] for row in answers(returned)}
    assert found == {
        (start, at): GRID[i, j]
        for i, start in enumerate(["empty", "full"])
        for j, at in enumerate([0.5, 2, 10])
    }


def test_single_points_are_declined_and_errors_kept():
    rows = answers(Answer([[None, 1, None], [3, None, None]], 0.25))
    assert [(row["start"], row["at"], row["error"]) for row in rows] == [
        ("empty", 2, 0.25),
        ("full", 0.5, 0.25),
    ]
    assert len(answers(np.ma.masked_less(GRID, 4))) == 2


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (GRID.T, r"shape \(3, 2\)"),
        (0.5, r"shape \(\)"),
        ([[1, 2, 3], [4]], "unequal"),
        ((GRID, GRID), "shape"),
        (GRID * np.nan, "NaN"),
        (GRID + np.inf, "infinite"),
        (GRID + 1j, "complex"),
        (["1"] * 6, "a str"),
        ({"lost": GRID}, "a dict"),
        (Answer(GRID, -1), "negative"),
        (Answer(GRID, np.nan), "NaN"),
    ],
)
def test_a_malformed_answer_fails(returned, cause):
    with pytest.raises(SolverError, match=cause):
        answers(returned)


def test_discrete_blocks_are_probabilities():
    queue = Queue(time="discrete", arrival=Geometric(p=0.25), service=Geometric(p=0.5), capacity=9)
    problem = Problem(mm1(model=queue))
    assert (problem.down, problem.local, problem.up) == (0.375, 0.5, 0.125)
    assert (problem.thresholds, problem.repeats_from, problem.top) == ((0, 1, 9), 1, 9)
    assert (problem.blocks(0).local, problem.blocks(0).up, problem.blocks(9).local) == (0.75, 0.25, 0.625)


def test_asking_for_what_a_model_lacks_declines():
    with pytest.raises(DeclinedError):
        _ = Problem(case("rap-shared-orbit")).arrival
    solution = collect_answers("mine", lambda problem, measure: problem.down, case("coupled-processors"))
    assert not solution.rows
    assert "several dimensions" in solution.declined["mean"]


def test_a_law_without_matrices_is_declined():
    class Fixed(Law):
        def moment(self, order, discrete=False):
            return 1.0

        def cdf(self, x, discrete=False):
            return float(x >= 1)

    problem = Problem(mm1(model=mm1().model.replace(service=Fixed())))
    assert problem.arrival.D1 == 0.5
    assert (problem.service.mean, problem.service.scv, problem.load) == (1, 0, 0.5)
    for ask in (lambda: problem.service.D0, lambda: tuple(problem.service), lambda: problem.down):
        with pytest.raises(DeclinedError):
            ask()


def test_rates_and_moments_are_worked_out():
    queue = Queue(arrival=Erlang(phases=4, mean=0.5), service=Exponential(rate=1), servers=5, capacity=9)
    problem = Problem(mm1(model=queue))
    assert (problem.arrival_rate, problem.load, problem.arrival.scv) == pytest.approx((2, 0.4, 0.25))
    assert problem.service.moments(3) == pytest.approx([1, 2, 6])
    assert (problem.servers, problem.capacity, len(problem.arrival)) == (5, 9, 3)
    slotted = Problem(mm1(model=Queue(time="discrete", arrival=Geometric(p=0.25), service=Geometric(p=0.5))))
    assert (slotted.load, slotted.arrival.scv) == pytest.approx((0.5, 0.75))
