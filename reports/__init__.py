"""A run as HTML, Markdown, LaTeX, CSV and JUnit XML. `Run.to_json` gives the JSON."""

from .csv import to_csv
from .exporting import export
from .folder import check_folder, write_reports
from .html import to_html
from .junit import to_junit
from .latex import to_latex
from .markdown import to_markdown

__all__ = [
    "check_folder",
    "export",
    "to_csv",
    "to_html",
    "to_junit",
    "to_latex",
    "to_markdown",
    "write_reports",
]
