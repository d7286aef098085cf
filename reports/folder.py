"""The report folder: which files it holds, and which files are not ours to replace."""

import os
from pathlib import Path

from ..compare.files import write_atomically
from ..compare.judging.baseline import Diff
from ..compare.judging.results import Run
from ..compare.rows import FIRST_COLUMNS
from ..scenarios import InputError
from .csv import to_csv
from .html import to_html
from .junit import to_junit
from .latex import to_latex
from .markdown import to_markdown

# What stands in the first bytes of each file, in every release.
_SIGNATURES = {
    "results.json": '"generator": "qbdlab"',
    "results.csv": ",".join(FIRST_COLUMNS),
    "junit.xml": '<testsuites name="qbdlab"',
    "index.html": '<meta name="generator" content="qbdlab">',
    "report.md": "<!-- Written by qbdlab -->",
    "tables.tex": "% Written by qbdlab.",
}


def write_reports(run: Run, folder: str | Path = "qbdlab-report", diff: Diff | None = None) -> Path:
    """Write the run in every format, and return the path of `index.html`.

    Each file is replaced in one step, and only if qbdlab wrote it. Other files in the folder are left alone.
    """
    folder = Path(folder)
    check_folder(folder)
    # The results come first: every other file can be made again from them.
    run.save(folder / "results.json")
    write_atomically(folder / "results.csv", to_csv(run))
    write_atomically(folder / "junit.xml", to_junit(run, diff))
    write_atomically(folder / "index.html", to_html(run, diff))
    write_atomically(folder / "report.md", to_markdown(run, diff))
    write_atomically(folder / "tables.tex", to_latex(run))
    return folder / "index.html"


def check_folder(folder: str | Path) -> None:
    """Raise `InputError` if `write_reports` could not write there. Call it before a long run."""
    folder = Path(folder)
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"cannot write the report to {folder}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write the report to {folder}: {nearest} is read-only")
    if foreign := [name for name, signature in _SIGNATURES.items() if _is_foreign(folder / name, signature)]:
        raise InputError(
            f"the report would replace {', '.join(foreign)} in {folder}, which qbdlab did not write; "
            "move what is there, or choose another folder"
        )


def _is_foreign(path: Path, signature: str) -> bool:
    if path.is_symlink() or not path.is_file():
        return os.path.lexists(path)
    with path.open("rb") as file:
        return signature.encode() not in file.read(200)
