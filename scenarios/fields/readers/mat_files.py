"""MATLAB's MAT-files: up to version 7 through SciPy, and version 7.3, which is HDF5, through h5py."""

import io
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .shapes import MATRIX, Wanted
from .variables import Variable, load_chosen, require_small_unpacked, unless_damaged

_NUMERIC_CLASSES = ("double", "single", "sparse", "int", "uint")
_HEADER_BYTES = 128
"""The header from version 5 on. It ends with the version and "IM", both in the file's byte order."""
_COMPRESSED = 15
"""The type of a compressed variable, in the tag before it."""
_LARGEST_V4_TYPE = 1052
"""Version 4 starts with a code of byte order, precision and storage, in place of a header."""
_DAMAGED = "is a damaged MAT-file: write it again with save('-v7', ...)"


def is_mat(data: bytes) -> bool:
    """Whether `data` is a MAT-file up to version 7."""
    if data[_HEADER_BYTES - 4 : _HEADER_BYTES] in (b"\0\1IM", b"\1\0MI"):
        return True
    # After its code, version 4 has the rows, the columns, a flag for complex numbers, and a name.
    starts = (np.frombuffer(data[:20], f"{order}u4") for order in "<>" if len(data) > 20)
    return any(code <= _LARGEST_V4_TYPE and flag <= 1 and name > 0 for code, _, _, flag, name in starts)


def is_mat_73(data: bytes) -> bool:
    """Whether `data` is a MAT-file of version 7.3."""
    return data.startswith(b"MATLAB") and data[512:516] == b"\x89HDF"


def read_mat(data: bytes, variable: str | None, wanted: Wanted) -> Any:
    """A matrix of a MAT-file up to version 7. The field of a struct is named as in `ph.T`."""
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        return loadmat(io.BytesIO(data), variable_names=[name])[name]

    with unless_damaged(_DAMAGED):
        listed = whosmat(io.BytesIO(data))
        variables = {
            name: Variable(shape, partial(load, name))
            for name, shape, kind in listed
            if kind.startswith(_NUMERIC_CLASSES)
        }
        if variable not in variables and (variable or len(variables) != 1):
            for place, (name, shape, kind) in enumerate(listed):
                # A struct's fields are known only once it is loaded, so others than the named one are left.
                may_hold_it = "." not in (variable or "") or f"{variable}".startswith(f"{name}.")
                if kind == "struct" and shape == (1, 1) and may_hold_it:
                    require_small_unpacked(_unpacked_size(data, place, wanted.most_bytes), wanted)
                    variables.update(_fields(name, load(name)))
        return load_chosen(variables, variable, wanted)


def _unpacked_size(data: bytes, place: int, most: int) -> int:
    """The bytes of the variable at `place`, counted no further than just past the limit."""
    order = "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    start, kind, size = _HEADER_BYTES, 0, 0
    for _ in range(place + 1):  # each variable follows a tag of 8 bytes, with its type and size
        start += size + 8
        kind, size = struct.unpack(f"{order}II", data[start - 8 : start])
    if kind != _COMPRESSED:
        return size
    return len(zlib.decompressobj().decompress(data[start : start + size], most + 1))


def _fields(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    """The matrices in a loaded struct and in the structs within it."""
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value.flat[0][field])
    elif value.dtype.kind in "iufc":
        yield name, Variable(value.shape, lambda: value)


def read_mat_73(data: bytes, variable: str | None, wanted: Wanted) -> Any:
    """A matrix of a MAT-file of version 7.3, in which a struct is a group, and a matrix lies transposed."""
    import h5py

    variables = {}

    def visit(path: str, node: Any) -> None:
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        is_own_storage = path.startswith("#")  # the contents of cells and objects
        if is_own_storage or not kind.startswith(_NUMERIC_CLASSES):
            return
        name = path.replace("/", ".")
        if "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
            variables[name] = Variable(shape, partial(_sparse, node, shape))
        elif node.attrs.get("MATLAB_empty"):  # it holds its own size in place of entries
            variables[name] = Variable((0, 0), list)
        else:
            variables[name] = Variable(node.shape[::-1], lambda: _entries(node, wanted).T)

    with unless_damaged(_DAMAGED), h5py.File(io.BytesIO(data), "r") as file:
        file.visititems(visit)
        return load_chosen(variables, variable, wanted)


def _entries(dataset: Any, wanted: Wanted = MATRIX) -> Any:
    if dataset.external or dataset.is_virtual:
        raise ValueError("MATLAB keeps no entries in other files")
    require_small_unpacked(dataset.nbytes, wanted)
    entries = np.asarray(dataset[()])
    return entries["real"] + 1j * entries["imag"] if entries.dtype.names else entries


def _sparse(group: Any, shape: tuple[int, int]) -> Any:
    """A matrix from its compressed columns: the entries `data`, their rows `ir`, and column starts `jc`."""
    from scipy.sparse import csc_array

    if "data" not in group:
        return np.zeros(shape)
    entries, rows, starts = (_entries(group[part]).ravel() for part in ("data", "ir", "jc"))
    matrix = csc_array((entries, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
    matrix.check_format(full_check=True)
    return matrix
