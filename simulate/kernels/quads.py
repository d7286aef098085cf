"""A *quad* is four numbers that the processor works on at once. To Python it is a tuple.

numba uses vector instructions only in long loops, and an orbit's vectors are short.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Quad = tuple[float, float, float, float]
ZEROS = (-0.0, -0.0, -0.0, -0.0)
"""Adding this zero changes no number at all, so the compiler may leave the addition out."""

_QUAD = types.UniTuple(types.float64, 4)
_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_PLACES = [ir.IntType(32)(place) for place in range(4)]


def _as_vector(builder: Any, numbers: list[Any]) -> Any:
    vector: Any = _VECTOR(None)
    for place, number in zip(_PLACES, numbers, strict=True):
        vector = builder.insert_element(vector, number, place)
    return vector


def _as_quad(builder: Any, vector: Any) -> Any:
    return cgutils.pack_array(builder, [builder.extract_element(vector, place) for place in _PLACES])


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Where a quad begins, for arguments that begin with an array and a tuple of indices."""
    (kind, index_kinds), (array, index) = signature.args[:2], arguments[:2]
    if kind.layout != "C" or kind.dtype != types.float64:
        raise TypeError("a quad must lie in an array of floats in C order")
    parts = zip(cgutils.unpack_tuple(builder, index), index_kinds, strict=True)
    indices = [context.cast(builder, part, part_kind, types.intp) for part, part_kind in parts]
    array = context.make_array(kind)(context, builder, array)
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, array, indices), _VECTOR.as_pointer()
    )


@intrinsic
def _read(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_quad(builder, builder.load(_address(context, builder, signature, arguments), align=8))

    return _QUAD(array, index), generate


@intrinsic
def _write(_: Any, array: Any, index: Any, quad: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _as_vector(builder, cgutils.unpack_tuple(builder, arguments[2]))
        builder.store(vector, _address(context, builder, signature, arguments), align=8)

    return types.none(array, index, _QUAD), generate


@intrinsic
def _multiply_add(_: Any, factor: Any, quad: Any, addend: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        quad, addend = (_as_vector(builder, cgutils.unpack_tuple(builder, one)) for one in arguments[1:])
        product = builder.fmul(_as_vector(builder, [arguments[0]] * 4), quad, flags=["contract"])
        return _as_quad(builder, builder.fadd(product, addend, flags=["contract"]))

    return _QUAD(types.float64, _QUAD, _QUAD), generate


@intrinsic
def _add_if_positive(_: Any, quad: Any, addend: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        quad, addend = (_as_vector(builder, cgutils.unpack_tuple(builder, one)) for one in arguments)
        positive = builder.select(builder.fcmp_ordered(">", quad, _VECTOR(None)), quad, _VECTOR(None))
        return _as_quad(builder, builder.fadd(positive, addend))

    return _QUAD(_QUAD, _QUAD), generate


read: Any = _read
"""`read(array, index)` is the quad from that tuple of indices on, along the last axis."""
write: Any = _write
"""`write(array, index, quad)` puts a quad there."""
multiply_add: Any = _multiply_add
"""`multiply_add(factor, quad, addend)` is factor × quad + addend."""
add_if_positive: Any = _add_if_positive
"""`add_if_positive(quad, addend)` is max(quad, 0) + addend."""
