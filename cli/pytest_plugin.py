"""The pytest plugin: one test for each scenario of a folder.

    @pytest.mark.qbdlab("scenarios")
    def test_my_solver(qbdlab_check):
        qbdlab_check(solve, max_distance=1e-8)

Every pytest run imports this module, so it imports the library only once a test asks for it. It also runs
under whatever pytest another project uses: annotations are not evaluated, and it needs nothing after 6.2.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from ..compare.judging.results import Run
    from ..scenarios import Scenario

_PROPERTY = "qbdlab_status"


def pytest_configure(config: pytest.Config) -> None:
    """Declare the marker, and count what each test checks."""
    config.addinivalue_line(
        "markers",
        "qbdlab(*sources, tags=()): run the test once for each scenario in these files, folders (both "
        "relative to the test's file) and catalogue names; with none, for the whole catalogue.",
    )
    config.pluginmanager.register(_Tally())


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """Repeat a marked test for each of its scenarios."""
    marker = metafunc.definition.get_closest_marker("qbdlab")
    if marker is None:
        return
    from ..compare.execution.selection import select
    from ..scenarios import InputError

    folder = Path(vars(metafunc.module)["__file__"]).parent
    sources = [
        folder / source if isinstance(source, str) and (folder / source).exists() else source
        for source in marker.args
    ]
    try:
        scenarios = select(sources, **marker.kwargs)
    except InputError as error:
        raise pytest.Collector.CollectError(str(error)) from None
    metafunc.parametrize("qbdlab_scenario", scenarios, ids=[scenario.name for scenario in scenarios])


@pytest.fixture
def qbdlab_scenario() -> Scenario:
    """The scenario of a test marked with `qbdlab`."""
    pytest.fail("mark the test with @pytest.mark.qbdlab(...) to give it scenarios", pytrace=False)


@pytest.fixture
def qbdlab_check(qbdlab_scenario: Scenario, request: pytest.FixtureRequest) -> Callable[..., Run]:
    """`qbdlab_check(solver, **options)` validates the test's scenario, with the options of `validate`.

    The test fails unless the solver agrees, and is skipped if the solver declines the whole scenario.
    """
    from ..compare.validation import validate

    def check(solver: Any = None, **options: Any) -> Run:
        __tracebackhide__ = True
        marker = request.node.get_closest_marker("qbdlab")
        options.setdefault("released_only", marker is not None and not marker.args)
        run = validate(qbdlab_scenario, solver=solver, **options)
        (outcome,) = run.scenarios
        request.node.user_properties.append((_PROPERTY, outcome.status))
        if outcome.status == "declined":
            pytest.skip(f"declined: {outcome.solvers[0].message}")
        if outcome.status not in ("agree", "simulated"):
            pytest.fail("\n".join([f"{outcome.name}: {outcome.status}", *outcome.problems]), pytrace=False)
        return run

    return check


class _Tally:
    """Fails a run in which a test's solver declined every scenario. It works under xdist too."""

    def __init__(self) -> None:
        self.statuses: dict[str, set[object]] = defaultdict(set)

    @property
    def unchecked(self) -> list[str]:
        return [test for test, statuses in self.statuses.items() if statuses == {"declined"}]

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        for name, status in report.user_properties:
            if name == _PROPERTY:
                self.statuses[report.nodeid.partition("[")[0]].add(status)

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self.unchecked and session.exitstatus == pytest.ExitCode.OK:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        for test in self.unchecked:
            terminalreporter.line(f"FAILED {test} checked nothing: every scenario was declined", red=True)
