"""NumPy's .npy and .npz files, and SciPy's sparse .npz and Matrix Market files."""

import io
import math
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO, Any

from numpy.lib import format as npy

from ...errors import InputError
from .shapes import Wanted
from .variables import Variable, load_chosen, require_small_unpacked, unless_damaged

_NOT_NUMBERS = "is not an array of numbers as numpy.save writes it; pickles are never read"
_PARTS_OF_SPARSE = {"format.npy", "shape.npy", "data.npy"}


def read_npy(data: bytes, wanted: Wanted) -> Any:
    """The array in a file from `numpy.save`."""
    with unless_damaged(_NOT_NUMBERS):
        array = _array(lambda: io.BytesIO(data), wanted)
        wanted.require_size(array.shape)
        return array.load()


def read_npz(data: bytes, variable: str | None, wanted: Wanted) -> Any:
    """One array of a file from `numpy.savez`, or the matrix in one from `scipy.sparse.save_npz`."""
    with unless_damaged(_NOT_NUMBERS), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if set(archive.namelist()) >= _PARTS_OF_SPARSE and variable is None:
            from scipy.sparse import load_npz

            require_small_unpacked(sum(member.file_size for member in archive.infolist()))
            return load_npz(io.BytesIO(data))
        members = (member for member in archive.namelist() if member.endswith(".npy"))
        arrays = {
            member.removesuffix(".npy"): _array(partial(archive.open, member), wanted) for member in members
        }
        return load_chosen(arrays, variable, wanted)


def _array(open_file: Callable[[], IO[bytes]], wanted: Wanted) -> Variable:
    with open_file() as file:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)

    def load() -> Any:
        if dtype.hasobject:
            raise InputError(_NOT_NUMBERS)
        require_small_unpacked(math.prod(shape) * dtype.itemsize, wanted)
        with open_file() as file:
            return npy.read_array(file, allow_pickle=False)

    return Variable(shape, load)


def read_matrix_market(text: str, wanted: Wanted) -> Any:
    """The matrix in a Matrix Market file, whose lines would otherwise pass for the rows of one."""
    from scipy.io import mminfo, mmread

    with unless_damaged("is a damaged Matrix Market file"):
        rows, columns, entries, *_ = mminfo(io.StringIO(text))
        wanted.require_size((rows, columns))
        if entries > rows * columns:
            raise InputError(f"claims {entries:,} entries in a {rows}×{columns} matrix")
        return mmread(io.StringIO(text))
