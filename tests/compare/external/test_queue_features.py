"""What a user's solver is shown of queues with further features, and what `stress` draws for it."""

import json
from itertools import islice

import numpy as np
import pytest
from scipy.io import loadmat

from qbdlab.analytic.queues.loads import EXTENSIONS, is_extended
from qbdlab.compare import Problem, declare, stress
from qbdlab.compare.counterexamples.forms import Forms
from qbdlab.compare.counterexamples.search import _random_scenarios
from qbdlab.compare.external.accepts import WORDS, Accepts
from qbdlab.compare.external.declarations import Declaration, declaration_of
from qbdlab.reports import export
from qbdlab.reports.definitions import model_parts
from qbdlab.scenarios import DeclinedError, Feature, catalogue, load

EXTENDED = [scenario for scenario in catalogue() if is_extended(scenario.model)]


@pytest.mark.parametrize(
    ("accepts", "names"),
    [
        ("M/M/c+M", "erlang-a"),
        ("M/M/c+G, MAP/PH/inf", "erlang-a timeout map-ph-infinity"),
        ("M/M/c+patience", "erlang-a timeout"),
        ("BMAP/PH/c/K", "bmap-h2-2"),
        ("Geo[X]/Geo/1", "slotted-batches"),
        ("MMAP/PH/1", "mmap-ph-1"),
        ("M/G/1 classes priority", "three-priorities"),
        ("M/G/1 srpt sjf", "shortest-job-first shortest-remaining-time"),
        ("M/G/1, MAP/PH/c, MAP/PH/c/K", ""),
    ],
)
def test_a_notation_takes_its_queues_and_no_others(accepts, names):
    assert {one.name for one in EXTENDED if Accepts.parse(accepts).admits(one.model)} == set(names.split())


def test_fcfs_must_be_named_beside_another_discipline():
    plain = load("mm1").model
    found = [Accepts.parse(text).admits(plain) for text in ("M/M/1 lcfs", "M/M/1 lcfs fcfs", "M/M/1+M")]
    assert found == [False, True, False]


def test_a_solver_for_the_release_is_shown_none_of_them():
    assert {feature for one in EXTENDED for feature in one.model.features} >= EXTENSIONS
    assert not any(Declaration(released_only=True).shown(one)[0] for one in EXTENDED)


def test_class_and_among_are_keys_to_declare():
    def shown(name, **keys):
        declared = declare(["M/M/c+G", "M/G/1 classes priority"], measures="mean", **keys)(lambda: None)
        scenario = load(name)
        return [
            one.name
            for one in scenario.measures
            if one.name not in declaration_of(declared).shown(scenario)[1]
        ]

    assert shown("three-priorities") == []
    assert len(shown("three-priorities", keys="class")) == 2
    assert shown("timeout") == ["mean-wait"]
    assert shown("timeout", keys="among") == ["mean-wait", "served-wait"]


def test_a_problem_counts_customers():
    batches, marked, shuttle = (Problem(load(name)) for name in ("bmap-h2-2", "mmap-ph-1", "shuttle"))
    assert batches.batch == pytest.approx([7 / 13, 0, 6 / 13])
    assert (batches.arrival_rate, batches.arrival.rate) == pytest.approx((1.25, 0.65))
    assert (shuttle.load, shuttle.bulk) == (pytest.approx(0.5), (3, 6))
    assert [one.arrival.rate for one in marked.classes] == pytest.approx([one.rate for one in marked.classes])
    assert sum(one.load for one in marked.classes) == pytest.approx(marked.load)
    for lacking in ("service", "patience", "retrial_rate", "down"):
        with pytest.raises(DeclinedError):
            getattr(marked, lacking)


def test_each_is_exported(tmp_path):
    export(*EXTENDED, out=tmp_path)
    assert json.loads((tmp_path / "timeout.json").read_text())["patience"]["mean"] == 1
    assert "bulk" in json.loads((tmp_path / "shuttle.json").read_text())["features"]
    saved = loadmat(tmp_path / "mmap-ph-1.mat", simplify_cells=True)
    assert np.array_equal(saved["D"][1], load("mmap-ph-1").model.arrival.D[1])
    assert saved["classes"][0]["service"]["scv"] == pytest.approx(0.5)


def test_a_report_lays_out_each_law():
    parts = {part.title: part.terms for part in model_parts(load("mmap-ph-1").to_dict()["model"])}
    assert [term.name for term in parts["arrival: mmap"] if term.cells] == ["D0", "D1", "D2"]
    assert "class long, service: exponential" in parts


@pytest.mark.parametrize("word", [word for word, feature in WORDS.items() if feature in EXTENSIONS])
def test_stress_draws_each_feature(word):
    ranked = " classes" * (word in ("priority", "preemptive"))
    declaration = Declaration(Accepts.parse(f"{word}{ranked} correlated-arrivals"))
    drawn = islice(_random_scenarios(0, Forms(declaration), declaration, frozenset(["mean_level"]), None), 6)
    problems = [(recipe, Problem(one)) for _, recipe, one in drawn if WORDS[word] in one.model.features]
    assert problems
    for recipe, problem in problems:
        if Feature.INFINITE_SERVERS not in problem.model.features:
            assert problem.load == pytest.approx(recipe["load"], rel=1e-3)


def test_stress_finds_a_batch_that_is_not_waited_for():
    @declare("M[X]/G/1", measures="mean_waiting_time")
    def forgets_its_own_batch(problem, measure):
        return problem.arrival_rate * problem.service.moment(2) / (2 * (1 - problem.load))

    def stop_before_simulating(found, step):
        if step == "simulating":
            raise StopIteration(found)

    with pytest.raises(StopIteration) as stopped:
        stress(forgets_its_own_batch, models=4, on_found=stop_before_simulating)
    assert len(stopped.value.value.scenario.model.batch) == 2
