"""The table of results as CSV."""

import csv
import io

from ..compare.judging.results import Run
from .text import spreadsheet_text


def to_csv(run: Run) -> str:
    """Every row of `run`, with numbers in full.

    What does not apply, and an unbounded end of an interval, is empty.

    >>> to_csv(Run(rows=[], scenarios=())).split(",")[:7]
    ['scenario', 'measure', 'start', 'at', 'x', 'solver', 'value']
    """
    columns = run.columns
    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerow(columns)
    for row in run.rows_with_caveats():
        cells = map(row.get, columns)
        writer.writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return output.getvalue()
