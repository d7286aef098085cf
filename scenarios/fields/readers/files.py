"""Numbers in files of their own: `{ file = "D0.csv" }`. The content decides the format, never the suffix."""

import gzip
import io
from collections.abc import Collection
from pathlib import Path
from typing import Any

from pydantic import Field

from ...errors import InputError
from ..record import Record
from ..remarks import collecting, remark
from ..text import decode, quoted, read_bytes
from .delimited import NoHeaderError, Table, read_table
from .mat_files import is_mat, is_mat_73, read_mat, read_mat_73
from .matrix_tables import has_numbers, parse_table
from .measured_times import parse_times
from .numpy_files import read_matrix_market, read_npy, read_npz
from .octave import is_octave_text, read_octave_text
from .shapes import MATRIX, Wanted
from .variables import chosen_name, require_small_unpacked, unless_damaged
from .workbooks import is_workbook, sheets_as_text

_NOT_READ = {
    (b"Octave-1-",): "is in Octave's own binary format: write it with save -v7, or with plain save",
    (b"\x89HDF",): "is an HDF5 file, but none of MATLAB's: write it with save -v7, or as CSV",
    (b"X\n\0", b"RDX2\n", b"RDX3\n"): "is in R's own format: write it with write.csv",
    (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"): "is a pickle; pickles are never read: use numpy.save",
    (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"): "is a MAT-file that is damaged or cut short",
}
"""How some other formats start, and what to do about them."""


class MatrixFile(Record):
    """A `file` of text, or of MATLAB, Octave, NumPy or Excel. `variable` or `sheet` chooses a matrix."""

    file: Path
    variable: str | None = Field(default=None, min_length=1)
    sheet: str | None = Field(default=None, min_length=1)

    def read(self, wanted: Wanted = MATRIX) -> Any:
        """The file's numbers, as rows or as an array. Faults and remarks name the file."""
        name, remarks = f"file {quoted(self.file.name)}", []
        try:
            with collecting() as remarks:
                return self._numbers(_content(self.file, wanted), wanted)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        finally:
            for sentence in remarks:
                remark(f"{name}: {sentence}")

    def _numbers(self, data: bytes, wanted: Wanted) -> Any:
        parse = parse_times if wanted.times else parse_table
        if is_workbook(data):
            sheets = {name: text for name, text in sheets_as_text(data).items() if has_numbers(text, "\t")}
            sheet = chosen_name(
                sheets, self.sheet or self.variable, key="sheet", noun="sheet", nouns="sheets"
            )
            return parse(sheets[sheet], wanted, delimiter="\t")
        if self.sheet is not None:
            raise InputError("has no sheets: only a workbook does")
        if is_mat_73(data):
            return read_mat_73(data, self.variable, wanted)
        if is_mat(data):
            return read_mat(data, self.variable, wanted)
        if data.startswith(b"PK\3\4") and b".npy" in data:
            return read_npz(data, self.variable, wanted)
        if data.startswith(b"\x93NUMPY"):
            self._refuse_variable()
            return read_npy(data, wanted)
        text = _text(data)
        if is_octave_text(text):
            return read_octave_text(text, self.variable, wanted)
        self._refuse_variable()
        return read_matrix_market(text, wanted) if text.startswith("%%MatrixM") else parse(text, wanted)

    def _refuse_variable(self) -> None:
        if self.variable is not None:
            raise InputError("has no variables: only a MAT-file, an .npz or a plain save of Octave does")


def read_table_file(path: Path, required: Collection[str], numeric: Collection[str] = ()) -> Table:
    """`read_table` of a text file, or of the one sheet of a workbook that has the `required` columns."""
    data = _content(path)
    if not is_workbook(data):
        return read_table(_text(data), required, numeric)
    tables = {}
    for name, text in sheets_as_text(data).items():
        try:
            tables[name] = read_table(text, required, numeric)
        except NoHeaderError:
            continue
    if not tables:
        raise NoHeaderError(required)
    if len(tables) > 1:
        raise InputError(f"has a table on each of the sheets {', '.join(tables)}: put them on one")
    return next(iter(tables.values()))


def _content(path: Path, wanted: Wanted = MATRIX) -> bytes:
    """The bytes of a file, unpacked if they are gzipped."""
    data = read_bytes(path, wanted.most_bytes)
    if data.startswith(b"\x1f\x8b"):
        with unless_damaged("is a damaged gzip file"), gzip.open(io.BytesIO(data)) as file:
            data = file.read(wanted.most_bytes + 1)
        require_small_unpacked(len(data), wanted)
    return data


def _text(data: bytes) -> str:
    for starts, cause in _NOT_READ.items():
        if data.startswith(starts):
            raise InputError(cause)
    return decode(data)
