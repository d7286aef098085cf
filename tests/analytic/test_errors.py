"""No solver understates its error on hostile models. benchmarks/hostile/ holds the long version."""

import mpmath
import numpy as np
import pytest
from flint import ctx

from benchmarks.hostile import Record, audit, draw
from benchmarks.hostile.audit import judge
from benchmarks.hostile.finite import BITS, FiniteChain
from benchmarks.hostile.infinite import InfiniteChain
from benchmarks.hostile.models import draw_queue

SOLVERS = [
    "matrix-geometric",
    "censoring",
    "laplace",
    "generating-function",
    "level-recursion",
    "difference-equations",
    "perturbation",
]


def test_no_error_is_understated():
    for solver, record in (audit(range(200), SOLVERS) | audit(range(90), ["truncation"])).items():
        assert record.answered >= 5, solver
        assert not record.understated, solver


@pytest.mark.parametrize(
    ("solver", "seeds"),
    [
        ("laplace", [172, 1212, 1222, 1661, 1696]),
        ("difference-equations", [428, 647, 1222, 5479]),
        ("perturbation", [9453, 10344]),
    ],
)
def test_models_that_have_broken_an_error(solver, seeds):
    record = audit(seeds, [solver])[solver]
    assert record.answered >= len(seeds) / 2
    assert not record.understated


def test_an_understated_error_is_caught():
    trial, record = draw(0), Record()
    for seed, error in enumerate([2e-9, 0.5e-9]):
        rows = [
            {"solver": "mine", "value": value * (1 - 1e-9), "error": abs(value) * error}
            for value in trial.exact
        ]
        judge(trial, rows, seed, record)
    assert list(record.understated) == [1]


def test_the_references_agree_with_mpmath_and_each_other():
    drawn = draw_queue(np.random.default_rng(3), "mild", discrete=False, top=None)
    with ctx.workprec(BITS), mpmath.workdps(40):
        short, long = FiniteChain(drawn, top=2, start=0), FiniteChain(drawn, top=25, start=0)
        Q = mpmath.matrix([[entry.mid().str(40, radius=False) for entry in row] for row in short.Q.tolist()])
        assert float(short.at(3.0)[0, short.size - 1]) == float(mpmath.expm(3 * Q)[0, short.size - 1])
        mean = float((long.at(1.0) * long.column(float))[0, 0])
        assert float(InfiniteChain(drawn).at(1.0, [])[0]) == pytest.approx(mean, rel=1e-15)
