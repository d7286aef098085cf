import pytest

from qbdlab.compare.judging.baseline import diff

from support.runs import MM1, grid, joined, row, run_of


def found(old, new):
    return {(change.kind, change.regression) for change in diff(old, new).changes}


def test_a_run_does_not_differ_from_itself():
    run = run_of(grid(xs=range(5)))
    changes = diff(run, run)
    assert (changes.changes, changes.compared, changes.regressed) == ((), 5, False)


@pytest.mark.parametrize(
    ("moved", "expected"), [(1.9e-6, set()), (2.1e-6, {("value", True)}), (-2.1e-6, {("value", True)})]
)
def test_a_value_may_move_by_both_errors_and_no_more(moved, expected):
    assert found(run_of([row(error=1e-6)]), run_of([row(error=1e-6, off=moved)])) == expected


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_rounding_is_allowed_for_in_any_unit(unit):
    old, rounded, moved = (run_of([row(value=unit * (1 + share), error=0)]) for share in (0, 1e-13, 1e-8))
    assert not diff(old, rounded).changes
    assert diff(old, moved).regressed


def test_another_seed_is_no_change():
    assert not found(run_of([row()]), run_of([row(estimate=1.001, low=0.999, high=1.003)]))


def test_breaking_a_solver_is_a_regression_and_mending_it_is_not():
    good = run_of([row(x=0), row(x=1)])
    bad = run_of([row(x=0, off=0.03), row(x=1, off=1e-4)])
    assert found(good, bad) == {("status", True), ("verdict", True), ("value", True)}
    assert found(bad, good) == {("status", False), ("verdict", False), ("value", False)}


def test_becoming_inconclusive_is_a_regression():
    assert found(run_of([row()]), run_of([row(verdict="inconclusive")])) == {
        ("status", True),
        ("verdict", True),
    }


def test_a_solver_that_is_meant_to_disagree_must_keep_its_values_but_not_its_verdicts():
    def run(**cells):
        rows = [row(), row(solver="rough", **cells)]
        return run_of(rows, expect=["rough"], caveats={"rough": "inexact"})

    assert found(run(off=0.03, verdict="agree"), run(off=0.03)) == {("verdict", False)}
    changes = diff(run(off=0.03), run(off=0.04))
    assert changes.regressed
    assert "1.03 -> 1.04" in str(changes)
    assert "(inexact)" in str(changes)


def test_lost_points():
    both = run_of([row(x=0), row(x=1), row(x=0, solver="other"), row(x=1, solver="other")])
    assert found(both, run_of(both.rows[:3])) == {("lost", True)}
    assert found(both, run_of(both.rows[:2])) == set(), "a solver that did not run is not missed"
    assert found(both, run_of(both.rows[:1])) == {("lost", True)}
    assert found(run_of(both.rows[:1]), both) == set()


def test_a_renamed_solver_is_held_against_the_most_accurate_old_value():
    old = run_of([row(solver="loose", error=1e-3), row(solver="tight")])
    assert found(old, run_of([row(solver="mine")])) == set()
    assert found(old, run_of([row(solver="mine", off=1e-4)])) == {("value", True)}


def test_added_and_removed_scenarios():
    a, b, failing = run_of([row("a")]), run_of([row("b")]), run_of([row("b", off=1)])
    assert found(a, joined(a, b)) == {("added", False)}
    assert found(a, joined(a, failing)) == {("added", True)}
    assert found(joined(a, b), a) == {("removed", False)}
    assert found(a, b) == {("added", False), ("removed", True)}, "nothing in common guards nothing"


def test_an_edited_model_has_new_values_but_must_still_agree():
    edit = {"model": MM1 | {"capacity": 5}}
    assert found(run_of([row()]), run_of([row(value=2)], definition=edit)) == {("edited", False)}
    assert diff(run_of([row()]), run_of([row(off=1)], definition=edit)).regressed


def test_an_edit_elsewhere_hides_no_changed_value():
    def run(levels, start_level=0, **cells):
        definition = {
            "start": [{"name": "s", "level": start_level}],
            "measure": [{"name": "p", "kind": "level_distribution", "levels": levels, "at": [1]}],
        }
        return run_of(grid(measure="p", starts=["s"], ats=[1], xs=levels, **cells), definition=definition)

    assert found(run([0, 1]), run([0, 2])) == {("edited", False)}
    assert found(run([0, 1]), run([0, 2], off=1e-4)) == {("edited", False), ("value", True)}
    assert found(run([0, 1]), run([0, 1], start_level=3, off=1e-4)) == {("edited", False)}


def test_the_text_leads_with_regressions_and_folds_long_lists():
    old = joined(run_of([row("a")]), run_of(grid("z", ats=range(50))))
    lines = str(diff(old, run_of(grid("z", ats=range(50), off=1e-4)))).splitlines()
    assert lines[0].startswith("REGRESSION  value    z: mean [at=0], exact: 1 -> 1.0001, by 1.0e-04")
    assert lines[5:] == [
        "REGRESSION  value    z: and 45 more",
        "change      removed  a: not in this run",
        "50 regressions and 1 other change against the baseline (values compared: 50).",
    ]
