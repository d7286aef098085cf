"""The numbers as LaTeX tables, one for each scenario."""

import math
from collections.abc import Iterator

from ..compare.judging.results import Run
from ..compare.rows import Row
from .drawing.small_probabilities import is_small
from .outline import Outline
from .text import latex_text as escaped
from .text import number
from .views import MeasureView, ScenarioView, verdict_text

FLOATS, FLOAT_ROWS = 10, 36
"""More tables or longer ones than this would overfill LaTeX's queue of floats, or a page."""
CAPTION_CHARACTERS = 300
"""A description or source is cut to this length, so that the caption leaves room for the table."""

_PREAMBLE = "% Written by qbdlab. Needs \\usepackage{booktabs,longtable}."
_HEADER = "Measure", "Start", "at", "$x$", "Solver", "Value", "Simulation", r"95\% interval", "Verdict"
_ALIGNMENT = "llrrlrrcl"


def to_latex(run: Run) -> str:
    """Tables of `run` to `\\input` or copy into a paper. Solvers that print the same value share a row."""
    tables = [
        (scenario, [line for measure in scenario.measures for line in _lines(measure)])
        for scenario in Outline(run).scenarios
        if scenario.rows
    ]
    floating = len(tables) <= FLOATS and all(len(lines) <= FLOAT_ROWS for _, lines in tables)
    return "\n\n".join([_PREAMBLE, *(_table(*table, floating=floating) for table in tables)]) + "\n"


def _table(scenario: ScenarioView, lines: list[tuple[str, ...]], *, floating: bool) -> str:
    unused = {index for index, column in enumerate(zip(*lines, strict=True)) if not any(column)}
    if len(lines) == scenario.points and not scenario.outcome.caveats:
        unused.add(_HEADER.index("Solver"))
    if not any(verdict_text(row) != "agree" for row in scenario.rows):
        unused.add(_HEADER.index("Verdict"))
    kept = [index for index in range(len(_HEADER)) if index not in unused]

    def typeset(cells: tuple[str, ...]) -> str:
        return " & ".join(cells[index] for index in kept) + r" \\"

    body = [
        ("\\addlinespace\n" if line[0] and index else "") + typeset(line) for index, line in enumerate(lines)
    ]
    alignment = "{@{}" + "".join(_ALIGNMENT[index] for index in kept) + "@{}}"
    caption = rf"\caption{{{_caption(scenario)}}}"
    head = [r"\toprule", typeset(_HEADER), r"\midrule"]
    size = r"\small" if len(kept) < 7 else r"\footnotesize\setlength{\tabcolsep}{3pt}"
    if floating:
        opening = [
            r"\begin{table}[htbp]",
            r"\centering" + size,
            caption,
            r"\smallskip",
            r"\begin{tabular}" + alignment,
            *head,
        ]
        closing = [r"\end{tabular}", r"\end{table}"]
    else:
        opening = [r"\begingroup" + size, r"\begin{longtable}" + alignment, caption + r" \\*"]
        opening += [*head, r"\endfirsthead", *head, r"\endhead"]
        closing = [r"\end{longtable}", r"\endgroup"]
    return "\n".join([*opening, *body, r"\bottomrule", *closing])


def _lines(measure: MeasureView) -> Iterator[tuple[str, ...]]:
    caveats, name = measure.scenario.outcome.caveats, escaped(measure.name)
    usual_places = _decimal_places(measure.rows)
    for rows in measure.points:
        # In fixed decimals a small probability would print as 0.
        small = measure.wording.probability and rows[0]["estimate"] is not None and is_small(rows[0])
        places = None if small else usual_places
        printed = set()
        for row in rows:
            value = _math(row["value"], places) + (r"\rlap{$^\dagger$}" if row["solver"] in caveats else "")
            if (value, row["verdict"]) in printed:
                continue
            printed.add((value, row["verdict"]))
            low, high = (
                _math(row["low95"], places) or r"$-\infty$",
                _math(row["high95"], places) or r"$\infty$",
            )
            yield (
                name,
                *(escaped(number(row[column], 10)) for column in ("start", "at", "x", "solver")),
                value,
                _math(row["estimate"], places),
                f"({low}, {high})",
                verdict_text(row),
            )
            name = ""


def _decimal_places(rows: list[Row]) -> int | None:
    """As many as give the largest value five digits, or None if it calls for an exponent."""
    largest = max(abs(row[column] or 0) for row in rows for column in ("value", "estimate")) or 1
    return max(4 - math.floor(math.log10(largest)), 0) if 1e-3 <= largest < 1e7 else None


def _math(value: float | None, places: int | None) -> str:
    if value is None:
        return ""
    if places is not None:
        return f"${round(value, places) + 0.0:.{places}f}$"
    mantissa, exponent = f"{value:.3e}".split("e")
    return rf"${mantissa} \cdot 10^{{{int(exponent)}}}$" if value else "$0$"


def _caption(scenario: ScenarioView) -> str:
    outcome = scenario.outcome
    solvers = ", ".join(dict.fromkeys(row["solver"] or "no solver" for row in scenario.rows))
    agreed = all(row["verdict"] == "agree" for row in scenario.rows) and not scenario.claims
    sentences = [
        ": ".join(filter(None, (outcome.name, scenario.prose("description")[:CAPTION_CHARACTERS]))),
        scenario.prose("source") and f"Source: {scenario.prose('source')[:CAPTION_CHARACTERS]}",
        f"Values from {solvers}{', all in agreement with simulation' if agreed else ''}",
        *scenario.promises,
        "Verdicts rest on wider intervals, which hold all together",
        *scenario.widenings,
        *scenario.estimation,
        outcome.status != "agree" and f"The scenario's verdict is: {outcome.status}",
    ]
    caption = [escaped(sentence.rstrip(".")) + "." for sentence in sentences if sentence]
    caption += [
        rf"$^\dagger${escaped(f'{name}: {caveat}'.rstrip('.'))}." for name, caveat in outcome.caveats.items()
    ]
    return " ".join(caption)
