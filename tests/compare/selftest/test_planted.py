import pytest

from qbdlab.analytic import solve
from qbdlab.compare.selftest.planted import catch_faults
from qbdlab.compare.selftest.planted.catching import FAULTS
from qbdlab.scenarios import InputError, load

from support.cases import key

QUICK = ["two-boundaries", "map-ph-1-8", "e2-m-1", "matrix-multiplicative-counterexample"]


def test_a_few_scenarios_catch_most_faults_and_every_misprint():
    caught = {catch.fault for catch in catch_faults(*QUICK, jobs=1) if catch.caught_by}
    papers = ("almousa", "bean", "dendievel", "naumov")
    assert {fault.name for fault in FAULTS if fault.name.startswith(papers)} <= caught
    assert len(caught) >= 20


def test_a_fault_that_changes_nothing_is_not_caught():
    # Poisson arrivals do see time averages.
    (catch,) = catch_faults("mm1-finite", only=["arrivals-see-time-averages"], jobs=1)
    assert (catch.answered, catch.caught_by) == (("mm1-finite",), ())
    with pytest.raises(InputError, match="early-stop"):
        catch_faults("mm1", only=["early_stop"])


@pytest.mark.parametrize("name", ["map-ph-1-8", "map-ph-3", "threshold", "two-boundaries"])
def test_without_their_faults_the_textbook_solvers_are_right(name):
    exact = {key(row): row["value"] for row in solve(load(name)).rows}
    rows = [row for sound in {fault.sound for fault in FAULTS} for row in sound(load(name))]
    assert len(rows) > len(exact)
    for row in rows:
        assert row["value"] == pytest.approx(exact[key(row)], abs=1e-4)  # the error of CME inversion
