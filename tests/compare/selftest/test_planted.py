import pytest

from qbdlab.analytic import solve
from qbdlab.compare.selftest.planted import catch_faults
from qbdlab.compare.selftest.planted.catching import FAULTS
from qbdlab.scenarios import InputError, load

from support.cases import key

# For each fault, one scenario of the catalogue that catches it. Few scenarios, since each is simulated.
CATCHES = {
    "two-boundaries": "almousa-16 almousa-17 almousa-24 almousa-25 almousa-42 almousa-appendix dendievel-22 "
    "short-poisson-sum threshold-off-by-one",
    "map-ph-1-8": "arrivals-see-time-averages capacity-without-servers dendievel-53 ignored-alpha "
    "ignored-correlation ignored-service-variance little-with-offered-rate lost-arrivals-rewarded "
    "sojourn-for-wait sum-from-one",
    "e2-m-1": "bean-nielsen-sign elementwise-power left-for-right transposed-block",
    "matrix-multiplicative-counterexample": "naumov-theorem-3",
    "mm3": "pooled-servers",
    "n-policy": "n-policy-off-by-one",
    "nth-customer": "customer-off-by-one ignored-start-phase",
    "threshold": "short-state-space",
    "rap-me-1": "clipped-rate-matrix swapped-kronecker-order",
    "coupled-processors": "ignored-faces",
    "dmap-length-50": "random-slot slot-off-by-one",
    "mm1-heavy": "early-stop truncated-sum",
    "jumps-both-ways": "blocked-below-zero jumps-as-single-steps",
    "reneging-by-level": "rates-frozen-early slopes-from-the-entry",
    "finite-fluid": "still-phases-censored",
    "anick-mitra-sondhi": "fluid-at-unit-speed",
    "m-pareto-1": "two-moment-fit",
    "uniform-h2-2-5": "general-arrivals-as-poisson",
    "timeout": "exponential-patience wait-of-all-for-served wait-of-served-for-all",
    "slotted-batches": "batch-as-one",
    "shuttle": "bulk-without-quorum",
    "retrials": "orbit-as-line",
    "vacations": "whole-vacation-left",
    "machine-repair": "sources-never-pause",
    "three-priorities": "ignored-discipline priorities-reversed",
    "preemptive-resume": "preempted-job-restarts",
}
# These need long runs at the default tolerances. What a shorter run refutes, a longer one does too.
SHORTER = {name: {"atol": 0.02, "rtol": 0.1} for name in ("rap-me-1", "mm1-heavy", "dmap-length-50")}
SHORTER |= {name: {"atol": 0.05, "rtol": 0.15} for name in list(CATCHES)[-8:-1]}
SHORTER["finite-fluid"] = {"atol": 0.02, "rtol": 0.1}


def test_all_faults_have_a_scenario():
    assert sorted(" ".join(CATCHES.values()).split()) == sorted(fault.name for fault in FAULTS)
    assert len(FAULTS) == 55


@pytest.mark.parametrize("name", CATCHES)
def test_a_scenario_catches_its_faults(name):
    faults = CATCHES[name].split()
    catches = catch_faults(name, only=faults, jobs=1, **SHORTER.get(name, {}))
    assert {catch.fault: catch.caught_by for catch in catches} == dict.fromkeys(faults, (name,))


def test_the_completion_time_is_right_where_service_resumes():
    (fault,) = (one for one in FAULTS if one.name == "preempted-job-restarts")
    (row,) = fault.sound(scenario := load("preemptive-resume"))
    exact = {key(one): one["value"] for one in solve(scenario).rows}
    assert row["value"] == pytest.approx(exact[key(row)], rel=1e-12)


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
