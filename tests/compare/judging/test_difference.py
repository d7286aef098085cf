import re

import numpy as np
import pytest
from scipy import stats

from qbdlab.compare import Run, validate
from qbdlab.compare.judging.claims import EXACT
from qbdlab.compare.judging.difference import Difference
from qbdlab.scenarios import InputError

from support.running import mm1


def estimate(value, stderr, replications, ours=1.0, half_width=0.005):
    interval = {"estimate": ours, "low": ours - half_width, "high": ours + half_width}
    return interval | {
        "value": value,
        "error": 0.0,
        "tolerance": 0.02,
        "stderr": stderr,
        "replications": replications,
    }


def judged(tmp_path, text, **options):
    (tmp_path / "theirs.csv").write_text(text)
    return validate(mm1(), values=tmp_path / "theirs.csv", jobs=1, **options)


@pytest.mark.parametrize(("replications", "our_stderr"), [(2, 0.01), (3, 0.5), (10, 0.3), (30, 1)])
def test_the_difference_misses_no_more_often_than_stated(replications, our_stderr):
    rng, alpha, studies = np.random.default_rng(1), 0.05, 4000
    theirs, ours = rng.normal(size=(studies, replications)), rng.normal(0, our_stderr, studies)
    half_width = stats.norm.isf(alpha / 2) * our_stderr
    misses = sum(
        EXACT.verdict(Difference(alpha).widened(estimate(mean, stderr, replications, our, half_width)))
        == "disagree"
        for mean, stderr, our in zip(theirs.mean(axis=1), stats.sem(theirs, axis=1), ours, strict=True)
    )
    assert 0.01 * studies < misses <= stats.binom.isf(1e-3, studies, alpha)


def test_the_advised_number_is_the_least_that_must_decide():
    def width(count):
        row = Difference(1e-4, 0).widened(estimate(1, 0.02 * (5 / count) ** 0.5, count))
        return row["high"] - row["low"]

    need = Difference(1e-4, 0).replications_to_decide(estimate(1, 0.02, 5))
    assert width(need) <= 0.02 < width(need - 1)
    assert Difference(1e-4).replications_to_decide(estimate(1, 0.02, 5, half_width=0.011)) is None


def test_replications_that_never_met_the_event_neither_confirm_nor_refute_it():
    verdicts = [
        EXACT.verdict(Difference(1e-4, 0, 1).widened(estimate(0.0, 0.0, 20, ours, 1e-4)))
        for ours in (1e-5, 1e-3, 0.5)
    ]
    assert verdicts == ["agree", "inconclusive", "disagree"]
    assert EXACT.verdict(Difference(1e-4, 0).widened(estimate(0.0, 0.0, 20))) == "inconclusive"


def test_skewed_replications_are_not_refuted_as_students_test_alone_would():
    samples = np.random.default_rng(2).gamma(0.2, 5, size=(2000, 10))
    rows = [
        estimate(mean, stderr, 10)
        for mean, stderr in zip(samples.mean(1), stats.sem(samples, 1), strict=True)
    ]
    alone, stretched = (
        sum(EXACT.verdict(difference.widened(row)) == "disagree" for row in rows)
        for difference in (Difference(1e-3), Difference(1e-3, floor=0))
    )
    assert alone > 40
    assert stretched <= 2
    assert EXACT.verdict(Difference(1e-4, 0).widened(estimate(1 / 60, 1e-4, 10))) == "disagree"


@pytest.mark.parametrize(
    ("cells", "status"),
    [("1.003,0.001,20", "agree"), ("1.04,0.02,20", "inconclusive"), ("1.2,0.02,20", "disagree")],
)
def test_a_file_of_estimates(tmp_path, cells, status):
    run = judged(tmp_path, f"measure,value,stderr,replications\nmean,{cells}\n")
    assert run.status == status
    assert bool(re.search(r"About [\d,]+ replications", "".join(run.scenarios[0].problems))) == (
        status == "inconclusive"
    )
    run.save(tmp_path / "results.json")
    assert Run.load(tmp_path).table["replications"].tolist() == [20]


def test_one_row_for_each_replication(tmp_path):
    sample = [0.97, 1.06, 1.01, 1.01]
    lines = "".join(f"mean,{number},{value}\n" for number, value in enumerate(sample))
    (row,) = judged(tmp_path, "measure,replication,value\n" + lines).rows
    assert (row["value"], row["stderr"], row["replications"]) == pytest.approx(
        (np.mean(sample), stats.sem(sample), 4)
    )


def test_a_column_of_seeds_alone_makes_no_study(tmp_path):
    assert "stderr" not in judged(tmp_path, "measure,seed,value\nmean,7,1.0\n").rows[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("measure,value,stderr\nmean,1.0,-0.1", "negative"),
        ("measure,value,stderr,replications\nmean,1.0,0.1,1", "from 2 on"),
        ("measure,value,stderr,replications\nmean,1.0,,5", "no stderr"),
        ("measure,replication,value\nmean,1,1.0", "at least 2"),
        ("measure,replication,value\nmean,1,1.0\nmean,1,1.1", "line 3: replication '1' has another value"),
        ("measure,value\nmean,1.0\nmean,1.1", "column replication"),
    ],
)
def test_a_malformed_study_is_bad_input(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        judged(tmp_path, text)
