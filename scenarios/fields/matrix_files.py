"""Matrices in files of their own: `{ file = "D0.csv" }`. Nothing is unpickled."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from .. import limits
from ..errors import InputError
from .matrix_text import parse_table
from .record import Record
from .text import decode, quoted, read_bytes, suggestion

_NUMERIC_CLASSES = ("double", "single", "sparse", "int", "uint")


class MatrixFile(Record):
    """A CSV, text, .npy or .mat `file`. A .mat file with several matrices needs a `variable`."""

    file: Path
    variable: str | None = Field(default=None, min_length=1)

    def read(self) -> Any:
        """The file's numbers, as rows or as an array."""
        try:
            data, suffix = read_bytes(self.file), self.file.suffix.lower()
            if suffix == ".mat":
                return _read_mat(data, self.variable)
            if self.variable is not None:
                raise InputError("has no variables: only a .mat file does")
            return _read_npy(self.file) if suffix == ".npy" else parse_table(decode(data))
        except InputError as error:
            raise InputError(f"file {quoted(self.file.name)}: {error}") from None


def _read_npy(path: Path) -> Any:
    try:
        # Mapped, so that a false header cannot claim memory.
        return np.lib.format.open_memmap(path, mode="r")
    except Exception:  # a damaged header fails in many ways
        raise InputError(
            "is not an array of numbers as numpy.save writes it; pickles are never read"
        ) from None


def _read_mat(data: bytes, variable: str | None) -> Any:
    from scipy.io import loadmat, whosmat

    try:
        listed = whosmat(io.BytesIO(data))
        shapes = {name: shape for name, shape, kind in listed if kind.startswith(_NUMERIC_CLASSES)}
        name = _chosen(shapes, variable)
        if len(shapes[name]) > 2 or max(shapes[name]) > limits.PHASES:
            raise InputError(
                f"{name} has shape {shapes[name]}, and the limit is {limits.PHASES} rows and columns"
            )
        return loadmat(io.BytesIO(data), variable_names=[name])[name]
    except InputError:
        raise
    except Exception:  # as above
        raise InputError("is not a MAT-file up to version 7: write it with save('-v7', ...)") from None


def _chosen(shapes: dict[str, Any], variable: str | None) -> str:
    if variable in shapes or (variable is None and len(shapes) == 1):
        return variable or next(iter(shapes))
    holds = f"; its matrices are {', '.join(list(shapes)[:20]) or 'none'}"
    if variable is None:
        raise InputError(f'needs variable = "..."{holds}')
    raise InputError(f"has no matrix {quoted(variable)}{suggestion(variable, shapes) or holds}")
