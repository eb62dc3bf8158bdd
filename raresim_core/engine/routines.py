"""Functions that only kernels call. They go no further than LLVM's IR until a kernel needs them."""

import inspect
from collections.abc import Callable, Sequence
from functools import cache, wraps
from typing import Any, TypeAlias, TypeVar

import numba.extending
from llvmlite import ir
from numba.core import compiler, types
from numba.core.base import BaseContext as Context
from numba.core.registry import cpu_target
from numba.core.typing import BaseContext as TypingContext
from numba.core.typing import Signature

from .libraries import RoutineCompiler, RoutineLibrary, with_needs
from .references import passed, passed_as
from .vectors import INT64, Array, Vector, single

# numba's own annotations know neither the fields of what it compiles, nor that an intrinsic's
# callers omit an argument.
Lowered: TypeAlias = Any
intrinsic: Any = numba.extending.intrinsic
F = TypeVar("F", bound=Callable[..., Any])
Values = Sequence[ir.Value]
Intrinsic = tuple[Signature, Callable[..., ir.Value | None]]  # its type, and what writes its code


@cache
def _lowered(function: F, kinds: tuple[types.Type, ...], inline: bool) -> Lowered:
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model, flags.nrt, flags.forceinline = "numpy", False, inline
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = RoutineLibrary(target.codegen(), function.__qualname__)
    return compiler.compile_extra(
        typing, target, function, kinds, None, flags, {}, library, RoutineCompiler
    )


def routine(function: F, inline: bool) -> F:
    """What a kernel calls in place of the function."""

    def typed(kinds: list[types.Type]) -> Intrinsic:
        callee = _lowered(function, tuple(map(passed_as, kinds)), inline)

        def write(context: Context, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
            values = [passed(builder, kind, one) for kind, one in zip(kinds, args, strict=True)]
            context.add_linking_libs(with_needs(callee.library))
            return context.call_internal(builder, callee.fndesc, callee.signature, values)

        return callee.signature.return_type(*kinds), write

    return _in_place_of(function, typed)


def vector_part(function: Callable[..., Vector | None]) -> Callable[..., int]:
    """A part of a kernel that is written on SIMD vectors, in the notation of `vectors`.

    It gets each array as an `Array`, each real as a `Vector` of one lane, and each integer as an
    offset. If it returns truth values, the kernel gets them as the bits of an integer.
    """

    def write(context: Context, builder: ir.IRBuilder, given: Signature, args: Values) -> ir.Value:
        def argument(kind: types.Type, value: ir.Value) -> Array | Vector | ir.Value:
            if isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, value).data
                return Array(builder, data, context.get_data_type(kind.dtype))
            if isinstance(kind, types.Float):
                return single(builder, value)
            return context.cast(builder, value, kind, types.int64)

        found = function(*map(argument, given.args, args))
        return INT64(0) if found is None else found.mask()

    return _in_place_of(function, lambda kinds: (types.int64(*kinds), write))


def _in_place_of(function: F, typed: Callable[[list[types.Type]], Intrinsic]) -> Lowered:
    """An intrinsic with the function's parameters. A constant does not make it a new type."""
    own = inspect.signature(function)

    @wraps(function)
    def define(typing: TypingContext, *given: types.Type, **named: types.Type) -> Intrinsic:
        return typed([types.unliteral(kind) for kind in own.bind(*given, **named).args])

    parameters = [inspect.Parameter("typing", inspect.Parameter.POSITIONAL_ONLY)]
    parameters += own.parameters.values()
    define.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
    return intrinsic(define)
