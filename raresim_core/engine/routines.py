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

from .libraries import RoutineLibrary
from .references import passed, passed_as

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
    return compiler.compile_extra(typing, target, function, kinds, None, flags, {}, library)


def routine(function: F, inline: bool) -> F:
    """What a kernel calls in place of the function."""
    parameters = inspect.signature(function)

    @wraps(function)
    def typed(typing: TypingContext, *given: types.Type, **named: types.Type) -> Intrinsic:
        kinds = [types.unliteral(kind) for kind in parameters.bind(*given, **named).args]
        callee = _lowered(function, tuple(map(passed_as, kinds)), inline)

        def write(context: Context, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
            values = [passed(builder, kind, one) for kind, one in zip(kinds, args, strict=True)]
            context.add_linking_libs([callee.library])
            return context.call_internal(builder, callee.fndesc, callee.signature, values)

        return callee.signature.return_type(*kinds), write

    first = inspect.Parameter("typing", inspect.Parameter.POSITIONAL_ONLY)
    with_typing = parameters.replace(parameters=[first, *parameters.parameters.values()])
    typed.__signature__ = with_typing  # type: ignore[attr-defined]
    return intrinsic(typed)
