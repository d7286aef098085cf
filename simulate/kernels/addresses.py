"""Arrays that a kernel knows by their address.

numba hands an array to a helper as seven arguments. A state of a dozen arrays, handed through dozens of
helpers, takes long to compile and does not fit in the registers. One record of their addresses is one
argument. Whoever stores an address must keep its array alive.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core.typing.templates import signature
from numba.extending import intrinsic
from numba.np.arrayobj import load_item, populate_array


def record_type(floats: str, integers: str, *others: Any) -> np.dtype:
    """A record with the fields of these names, and with any `others` as numpy spells them."""
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype([*fields, *others])


def address_of(array: np.ndarray) -> int:
    """Where a contiguous array begins."""
    return array.ctypes.data


@intrinsic
def _array_at(_: Any, address: Any, dtype: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        array = context.make_array(call.return_type)(context, builder)
        size = context.get_constant(types.intp, context.get_abi_sizeof(array.data.type.pointee))
        data, no_length = builder.inttoptr(arguments[0], array.data.type), size.type(0)
        populate_array(array, data, [no_length], [size], size, meminfo=None)
        return array._getvalue()

    return signature(types.Array(dtype.dtype, 1, "C"), types.intp, dtype), generate


array_at: Any = _array_at
"""`array_at(address, dtype)` is the array that begins there. Its length is not known."""


@intrinsic
def _item_at(_: Any, address: Any, dtype: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        first = builder.inttoptr(arguments[0], context.get_data_type(dtype.dtype).as_pointer())
        return load_item(
            context, builder, types.Array(dtype.dtype, 1, "C"), builder.gep(first, [arguments[2]])
        )

    return signature(dtype.dtype, types.intp, dtype, types.intp), generate


item_at: Any = _item_at
"""`item_at(address, dtype, index)` is one item of that array."""
