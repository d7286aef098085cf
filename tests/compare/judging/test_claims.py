import pytest

from qbdlab.compare import Run, outside_solver, validate
from qbdlab.compare.judging.claims import Claim, relative_error
from qbdlab.compare.judging.distances import Gap
from qbdlab.scenarios import InputError

from support.running import mm1


def row(value, low=0.99, high=1.01):
    return {"value": value, "error": 0.0, "estimate": 1.0, "low": low, "high": high, "tolerance": 0.02}


@pytest.mark.parametrize(
    ("claim", "verdicts"),
    [
        ("exact", {1.0: "agree", 1.03: "disagree"}),
        (
            "within=0.15",
            {1.13: "agree", 0.87: "agree", 1.15: "inconclusive", 1.17: "disagree", 0.83: "disagree"},
        ),
        ("within=0.5%", {1.0: "inconclusive", 1.02: "disagree"}),
        ("within=2", {2.9: "agree", 0.01: "agree", 3.1: "disagree"}),
        ("upper", {50.0: "agree", 1.0: "agree", 0.98: "disagree"}),
        ("lower", {-3.0: "agree", 1.0: "agree", 1.02: "disagree"}),
    ],
)
def test_the_verdict_is_on_the_claim(claim, verdicts):
    assert {value: Claim.parse(claim).verdict(row(value)) for value in verdicts} == verdicts


@pytest.mark.parametrize("claim", ["upper", "lower", "within=0.5", "within=3"])
def test_no_claim_agrees_without_an_interval(claim):
    assert Claim.parse(claim).verdict(row(1.0, None, None)) == "inconclusive"


@pytest.mark.parametrize("claim", ["within", "within=0", "within=-1", "within=nan", "upper=1", "near"])
def test_a_malformed_claim_is_bad_input(claim):
    with pytest.raises(InputError, match="claim"):
        Claim.parse(claim)


def test_the_exact_value_is_held_to_the_claim():
    exact = {"value": 1.0, "error": 0.0}
    assert not Gap(row(1.1), exact, Claim.parse("within=0.15")).exceeds(0)
    assert Gap(row(1.2), exact, Claim.parse("within=0.15")).exceeds(0.02)
    assert Gap(row(0.9), exact, Claim.parse("upper")).exceeds(0.02)


def test_a_relative_error_keeps_its_sign_and_needs_a_truth_away_from_zero():
    assert relative_error(row(0.9, 0.9, 1.125)) == pytest.approx((-0.1, -0.2, 0))
    assert relative_error(row(0.9, 0.0, 1.2)) is None


def test_several_solvers_are_judged_by_their_own_claims_on_one_simulation(tmp_path):
    high = outside_solver(lambda problem, measure: 1.05 if measure.kind == "mean_level" else None)
    claims = {"exact": "disagree", "within=0.15": "agree", "upper": "agree", "lower": "disagree"}
    solvers = [type(high)(claim, high.function) for claim in claims]
    run = validate(mm1(), solver=solvers, claim=list(claims), jobs=1)
    run.save(tmp_path / "results.json")
    assert {one.claim: one.status for one in Run.load(tmp_path).scenarios[0].solvers} == claims
    assert len({one["estimate"] for one in run.rows}) == 1
    with pytest.raises(InputError, match="one for each"):
        validate(mm1(), solver=solvers, claim=["upper", "lower"])
    with pytest.raises(InputError, match="2 solvers are named"):
        validate(mm1(), solver=[high, high])
