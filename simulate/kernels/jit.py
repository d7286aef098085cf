"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit
from numba.extending import intrinsic, overload

from ...scenarios.kernel_cache import compiled

# Kernels allocate nothing, so they can do without reference counts, which would cost more than a step.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the result on disk where that is possible."""
    return compiled(function, **_OPTIONS)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into each kernel that calls it."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return njit(**options, **_OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a helper that kernels call from many places. Copying it into each would slow compilation."""
    options: dict[str, Any] = {"forceinline": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return njit(**options, **_OPTIONS)(function)


@intrinsic
def _select(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return if_true(condition, if_true, if_true), generate


select: Any = _select
"""`select(condition, a, b)` is `a if condition else b` without a branch, for chance to mispredict."""


@intrinsic
def _rarely(_: Any, condition: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bit = arguments[0].type
        expect = builder.module.declare_intrinsic("llvm.expect", [bit], ir.FunctionType(bit, [bit, bit]))
        return builder.call(expect, [arguments[0], bit(0)])

    return condition(condition), generate


rarely: Any = _rarely
"""`if rarely(condition)` lets the compiler keep its registers for the other case."""


class Polymorphic:
    """A compiled function that each engine implements in its own way.

    The type of the first argument, a named tuple, chooses the implementation when a kernel is compiled, so
    the choice costs nothing at run time.
    """

    def __init__(self, declaration: Callable[..., Any]) -> None:
        self.call: Any = declaration
        """What kernels call."""
        self._implementations: dict[type, Callable[..., Any]] = {}
        options: Any = _OPTIONS | {"forceinline": True}
        overload(declaration, jit_options=options, strict=False)(
            lambda first, *_: self._implementations.get(first.instance_class)
        )

    def implemented_for(self, kind: type) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
        """A decorator for the implementation that serves a first argument of this `kind`."""
        return lambda implementation: self._implementations.setdefault(kind, implementation)
