from dataclasses import replace

import pytest

from qbdlab.compare.judging.results import Run

from support.runs import grid, joined, outcome, row, run_of


@pytest.fixture(scope="session")
def awkward():
    """Text that means something in each format."""
    return (
        '=1+1 <script>alert("x")</script> | *b* [a](b) \\input{x} 5% $_^#&~ γ é 漢\x00\x1b\n# ]]> ' + "w" * 90
    )


@pytest.fixture(scope="session")
def awkward_run(awkward):
    """A run with that text in every place that a user fills."""
    definition = {
        **dict.fromkeys(("description", "source"), awkward),
        "tags": [awkward],
        "start": [{"name": awkward + end, "level": 0} for end in "ab"],
    }
    runs = []
    for index in range(2):
        starts = [awkward + end for end in "ab"]
        rows = grid(awkward + "!" * index, awkward, starts=starts, ats=[1, 2], solver=awkward, off=0.1)
        swept = {"swept": {"name": awkward, "parameters": {awkward: index}}}
        texts = {"caveats": {awkward: awkward}, "problems": (awkward,), "notes": (awkward,)}
        runs.append(run_of(rows, definition=definition | swept, **texts))
    return replace(joined(*runs), notes=(awkward,), settings={"solver": awkward})


@pytest.fixture(scope="session")
def mixed_run():
    """One scenario of each status, the best first, and every kind of figure."""
    joint = [f"{i}:{j}" for i in range(3) for j in range(3)]
    rough = grid("good", "joint", xs=joint, solver="rough", off=0.02)
    wide = {"kind": "qbd", "levels": [{"from": 0, "local": [[-1 / 3] * 8] * 8, "up": [[0.123456] * 8] * 8}]}
    return joined(
        Run(rows=[], scenarios=(outcome("skipped", []),)),
        run_of(
            grid("good", "joint", xs=joint) + rough,
            expect=["rough"],
            caveats={"rough": "not exact here"},
            definition={"atol": 0.01, "tags": ["plane"], "model": wide},
        ),
        run_of([row("unsure", high=None, high95=None, verdict="inconclusive")], problems=("Too wide.",)),
        run_of(grid("wrong", ats=[1, 2, 3], starts=["empty"], off=0.03), problems=("Too high.",)),
        Run(rows=[], scenarios=(outcome("broken", [], status="error", problems=("It crashed.",)),)),
    )
