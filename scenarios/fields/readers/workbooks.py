"""Excel's .xlsx workbooks, through openpyxl. A sheet becomes the text that saving it with tabs would give."""

import csv
import io
import warnings
import zipfile
from contextlib import closing
from typing import Any

from ... import limits
from ...errors import InputError
from .variables import require_small_unpacked, unless_damaged

_EXCEL_ROWS = 2**20


def is_workbook(data: bytes) -> bool:
    """Whether `data` is a zip archive with a workbook in it. An archive's names are never compressed."""
    return data.startswith(b"PK") and b"xl/workbook.xml" in data


def sheets_as_text(data: bytes) -> dict[str, str]:
    """The text of each sheet that is not empty, by its name. A formula gives its saved value."""
    from openpyxl import load_workbook

    with (
        unless_damaged("is a damaged workbook: save it again, or save the sheet as CSV"),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no numbers
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            require_small_unpacked(sum(member.file_size for member in archive.infolist()))
        with (
            closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as values,
            closing(load_workbook(io.BytesIO(data), read_only=True)) as formulas,
        ):
            sheets = {sheet.title: _text(sheet, formulas[sheet.title]) for sheet in values.worksheets}
    return {name: text for name, text in sheets.items() if text.strip()}


def _text(values: Any, formulas: Any) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the sheet short
    cells = 0
    for line, (row, written) in enumerate(zip(values.iter_rows(), formulas.values, strict=True), 1):
        cells += len(row)
        if cells > limits.PHASES**2 or line > _EXCEL_ROWS:
            raise InputError(f"has a sheet with more than the limit of {limits.PHASES**2:,} cells")
        writer.writerow(map(_cell_text, row, written))
    return text.getvalue()


def _cell_text(cell: Any, written: Any) -> str:
    if cell.value is not None:
        return str(cell.value)
    # A program that writes formulas need not work them out. Such a cell must not pass for an empty one.
    return "" if written is None or cell.data_type == "str" else "#UNCALCULATED!"
