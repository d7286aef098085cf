"""Field types for numbers, vectors and matrices."""

from fractions import Fraction
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, PlainSerializer, PlainValidator

Array = NDArray[np.float64]


def _number(value: Any) -> Any:
    return float(Fraction(value)) if isinstance(value, str | Fraction) else value


def _array(value: Any, dimensions: int) -> Array:
    array = np.vectorize(_number, otypes=[float])(np.array(value, dtype=object, ndmin=dimensions))
    if array.ndim != dimensions:
        raise ValueError(f"expected {dimensions} dimensions, found {array.ndim}")
    array.flags.writeable = False
    return array


_AS_LISTS = PlainSerializer(lambda array: array.tolist())

Number = Annotated[float, BeforeValidator(_number)]
Vector = Annotated[Array, PlainValidator(lambda value: _array(value, 1)), _AS_LISTS]
Matrix = Annotated[Array, PlainValidator(lambda value: _array(value, 2)), _AS_LISTS]
