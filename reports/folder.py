"""The report folder: which files it holds, and which files are not ours to replace."""

import os
import secrets
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from ..compare.files import is_writable, write_together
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
_SIGNATURE_BYTES = 200


def write_reports(run: Run, folder: str | Path = "qbdlab-report", diff: Diff | None = None) -> Path:
    """Write the run in every format.

    The files are replaced all together or not at all, and only if qbdlab wrote them. Other files in the
    folder are left alone.

    Args:
        run: The results.
        folder: Where the files go. It is made if need be.
        diff: What changed since a baseline, to show as well.

    Returns:
        The path of `index.html`.

    Raises:
        InputError: If `check_folder` refuses the folder.
        OSError: If a file is locked or cannot be written. The message says where the results went instead.
    """
    folder = Path(folder)
    check_folder(folder)
    contents = {
        "results.json": run.to_json(),
        "results.csv": to_csv(run),
        "junit.xml": to_junit(run, diff),
        "index.html": to_html(run, diff),
        "report.md": to_markdown(run, diff),
        "tables.tex": to_latex(run),
    }
    try:
        write_together(folder, contents)
    except OSError as error:
        cause = error.strerror or str(error)
        if isinstance(error, PermissionError):
            cause += " (is it open in another program?)"
        raise type(error)(
            f"cannot write {error.filename or folder}: {cause}. Any report in {folder} is still that of an "
            f"earlier run. {_keep_elsewhere(folder, contents)}"
        ) from error
    return folder / "index.html"


def _keep_elsewhere(folder: Path, contents: dict[str, str]) -> str:
    """Write to a new folder, inside `folder` or else among the temporary files, and say where."""
    name = f"qbdlab-report-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"
    # Every other file can be made again from the results, so on a full disk they alone will do.
    for files in contents, {"results.json": contents["results.json"]}:
        for parent in (lambda: folder, tempfile.gettempdir):
            with suppress(OSError):
                place = Path(parent(), name)
                try:
                    write_together(place, files)
                    return f"The results of this run are in {place}."
                except OSError:
                    place.rmdir()
    return "The results of this run could not be kept anywhere."


def check_folder(folder: str | Path) -> None:
    """Check that `write_reports` can write to `folder`. Call it before a long run.

    Raises:
        InputError: If the folder cannot be written, or a report would replace a file that is not qbdlab's.
    """
    folder = Path(folder)
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"cannot write the report to {folder}: {nearest} is not a folder")
    if not is_writable(nearest):
        raise InputError(f"cannot write the report to {folder}: {nearest} is read-only or full")
    if foreign := [name for name, signature in _SIGNATURES.items() if _is_foreign(folder / name, signature)]:
        raise InputError(
            f"the report would replace {', '.join(foreign)} in {folder}, which qbdlab did not write; "
            "move what is there, or choose another folder"
        )


def _is_foreign(path: Path, signature: str) -> bool:
    if path.is_symlink() or not path.is_file():
        return os.path.lexists(path)
    # A file that is locked against reading cannot be backed up either, so it will not be replaced.
    with suppress(PermissionError), path.open("rb") as file:
        return signature.encode() not in file.read(_SIGNATURE_BYTES)
    return False
