from functools import partial
from pathlib import Path
from typing import Literal

import pytest

from qbdlab.compare import declare, validate
from qbdlab.compare.external.accepts import Accepts
from qbdlab.compare.external.declarations import Declaration, declaration_of
from qbdlab.scenarios import (
    MAP,
    BaseMeasure,
    Erlang,
    Exponential,
    Geometric,
    InputError,
    Law,
    LevelDistribution,
    MeanLevel,
    Poisson,
    Queue,
    Start,
    load_all,
)

from support.cases import case
from support.running import mm1


class Fixed(Law):
    kind: Literal["deterministic"] = "deterministic"

    def moment(self, order, discrete=False):
        return 1.0

    def cdf(self, x, discrete=False):
        return float(x >= 1)


class Novel(BaseMeasure):
    kind: Literal["novel"] = "novel"


PLAIN = Queue(arrival=Poisson(rate=0.5), service=Exponential(rate=1))
MODELS = {
    "mm1": PLAIN,
    "mm3": PLAIN.replace(servers=3),
    "mm15": PLAIN.replace(capacity=5),
    "mm33": PLAIN.replace(servers=3, capacity=3),
    "mm32": PLAIN.replace(servers=3, capacity=2),
    "me1": PLAIN.replace(service=Erlang(phases=2, mean=1)),
    "md1": PLAIN.replace(service=Fixed()),
    "map": PLAIN.replace(arrival=MAP(D0=[[-3, 1], [1, -1]], D1=[[2, 0], [0, 0]])),
    "policy": PLAIN.replace(n_policy=2),
    "geo": Queue(time="discrete", arrival=Geometric(p=0.25), service=Geometric(p=0.5)),
    "plane": case("coupled-processors").model,
}


@pytest.mark.parametrize(
    ("text", "admitted"),
    [
        ("M/M/1", "mm1"),
        ("m / g / 1 / inf", "mm1 me1 md1"),
        ("M/PH/1", "mm1 me1"),
        ("M/D/1", "md1"),
        ("M/Ek/1", "me1"),
        ("M/E3/1", ""),
        ("GI/M/c", "mm1 mm3"),
        ("MAP/M/1", "mm1 map"),
        ("M/M/c/K", "mm15 mm33"),
        ("M/M/c/c", "mm33"),
        ("M/M/1/5, M/M/3", "mm3 mm15"),
        ("M/M/1 n-policy", "mm1 policy"),
        ("Geo/G/1", "geo"),
        ("G/G/1 slots", "geo"),
        ("several-servers, capacity", "mm1 mm3 mm15 mm33 mm32 me1"),
        ("M/M/1 or vector-level", "mm1 plane"),
        (["M/M/1", "Geo/Geo/1"], "mm1 geo"),
    ],
)
def test_what_is_accepted(text, admitted):
    accepts = Accepts.parse(text)
    assert [name for name, model in MODELS.items() if accepts.admits(model)] == admitted.split()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"accepts": "M/M"}, "arrivals/service/servers"),
        ({"accepts": "M/X/1"}, "'X' in 'M/X/1' is no law"),
        ({"accepts": "M/M/0"}, "from 1 on"),
        ({"accepts": " "}, "empty"),
        ({"accepts": "capasity"}, 'did you mean "capacity"'),
        ({"measures": "mean_levl"}, 'did you mean "mean_level"'),
        ({"keys": "when"}, "no optional key"),
        ({"claim": "roughly"}, "a claim is"),
        ({"accepts": print}, "needs its arguments"),
    ],
)
def test_a_bad_declaration_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        declare(**options)


def test_a_solver_is_called_only_on_what_it_declares():
    @declare("M/M/1", measures="mean_level")
    def solve(problem, measure):
        assert (problem.servers, measure.kind, measure.at) == (1, "mean_level", None)
        return problem.load / (1 - problem.load)

    run = validate(mm1(), "mm3", solver=partial(solve), jobs=1)
    assert {one.name: one.status for one in run.scenarios} == {"load-0.5": "agree", "mm3": "declined"}
    assert {one.solvers[0].message for one in run.scenarios} == {
        "it accepts only M/M/1",
        "it answers only mean_level",
    }
    assert validate(mm1(), solver=solve, accepts="M/M/2").scenarios[0].status == "declined"


def test_optional_keys_must_be_declared():
    measures = [MeanLevel(name="later", at=[1]), LevelDistribution(name="joint", levels=[0], phase=1)]
    scenario = mm1(starts=[Start(name="empty", level=0)], measures=measures)
    solver = declare(measures="mean_level level_distribution", keys="at")(lambda problem, measure: None)
    assert declaration_of(solver).shown(scenario)[1] == {"joint": "it does not declare the key phase"}


def test_an_undeclared_solver_is_shown_nothing_new_by_default(monkeypatch):
    news = [mm1(name="law", model=MODELS["md1"]), mm1(name="measure", measures=[Novel(name="novel")])]
    monkeypatch.setattr("qbdlab.compare.execution.selection.load_all", lambda: list(news))
    monkeypatch.setattr("qbdlab.compare.validation._check_model", lambda *_: None)

    def complains(problem, measure):
        raise RuntimeError("shown")

    run = validate(solver=complains)
    assert [one.status for one in run.scenarios] == ["declined", "declined"]
    assert "in 2 of the scenarios; to be shown it, declare" in run.notes[0]
    for scenario in news:
        assert Declaration().shown(scenario)[0] is scenario
        assert Declaration(released_only=True).overridden("M/G/1", None).shown(scenario)[0] is scenario


def test_all_of_the_release_is_shown():
    for scenario in load_all(Path(__file__).parents[2] / "released" / "catalogue"):
        assert Declaration(released_only=True).shown(scenario) == (scenario, {})
