"""The run as JUnit XML, for CI servers."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ..compare.judging.baseline import Diff
from ..compare.judging.results import Run
from .outline import Outline
from .text import counted, printable
from .views import ScenarioView

# An inconclusive scenario has not passed, and a CI server would show a skipped one in green.
_ELEMENTS = {
    "error": "error",
    "disagree": "failure",
    "inconclusive": "failure",
    "regression": "failure",
    "declined": "skipped",
}


def to_junit(run: Run, diff: Diff | None = None) -> str:
    """XML with a test case for each scenario, and one for the baseline. It passes only if the run does.

    Args:
        run: The results.
        diff: What changed since a baseline, to show as well.
    """
    outline = Outline(run, diff)
    root = Element("testsuites", name="qbdlab")
    suite = SubElement(root, "testsuite", name="qbdlab")
    for scenario in outline.scenarios:
        outcome = scenario.outcome
        case = _case(suite, outcome.name, outcome.status, "\n".join(outcome.problems))
        case.set("time", f"{outcome.simulation_seconds + sum(one.seconds for one in outcome.solvers):.3f}")
        SubElement(case, "system-out").text = _log(scenario)
    if run.status == "error" and not outline.counts["error"]:
        _case(suite, "anything checked", "error", outline.headline, group="run")
    if diff is not None:
        status = "regression" if diff.regressed else "agree"
        _case(suite, "baseline", status, "\n".join(reversed(str(diff).rsplit("\n", 1))), group="run")
    if run.notes:
        SubElement(suite, "system-out").text = "\n".join(run.notes)
    totals = {"tests": "testcase", "failures": "*/failure", "errors": "*/error"}
    for element in root, suite:
        element.attrib |= {name: str(len(suite.findall(path))) for name, path in totals.items()}
        element.set("time", f"{run.seconds:.3f}")
    suite.set("skipped", str(len(suite.findall("*/skipped"))))  # the schema has no such total on the root
    indent(root)
    return printable(f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, "unicode")}\n')


def _case(suite: Element, name: str, status: str, reasons: str, group: str = "scenarios") -> Element:
    case = SubElement(suite, "testcase", classname=f"qbdlab.{group}", name=name)
    if status not in ("agree", "simulated"):
        SubElement(
            case, _ELEMENTS[status], type=status, message=reasons.partition("\n")[0] or status
        ).text = reasons
    return case


def _log(scenario: ScenarioView) -> str:
    lines = []
    for solver in scenario.outcome.solvers:
        parts = [
            f"{solver.name}: {solver.status}",
            solver.expected == "disagree" and "expected to disagree",
            f"{counted(solver.answered, 'point')} answered and {solver.declined:,} declined",
            solver.caveat,
            solver.message,
        ]
        lines.append("; ".join(part for part in parts if part))
    return "\n".join(
        [*lines, *scenario.promises, *scenario.widenings, *scenario.estimation, *scenario.outcome.notes]
    )
