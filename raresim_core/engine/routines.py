"""Functions that only kernels call. They go no further than LLVM's IR until a kernel needs them."""

import inspect
import logging
import zlib
from collections.abc import Callable, Sequence
from functools import cache, wraps
from typing import Any, TypeAlias, TypeVar

import numba.extending
from llvmlite import binding, ir
from numba.core import cgutils, compiler, types
from numba.core.base import BaseContext as Context
from numba.core.codegen import CodeLibrary, CPUCodegen, JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager
from numba.core.datamodel import models, register_default
from numba.core.datamodel.manager import DataModelManager
from numba.core.imputils import lower_getattr_generic
from numba.core.registry import cpu_target
from numba.core.typing import BaseContext as TypingContext
from numba.core.typing import Signature
from numba.core.typing.templates import AttributeTemplate, infer_getattr

from .machine import host_machine
from .vectors import INT64, Array, Vector, single

# Named tuples of arrays, which a kernel hands to its routines by address.
#
# numba passes a tuple as all the words of all its arrays, which is some hundreds for a run. Writing
# those out at every call, for LLVM to remove again, would take most of the time of compiling.

Bundle: TypeAlias = types.NamedTuple | types.NamedUniTuple


class Reference(types.Type):
    """It has the attributes of its tuple, but cannot be unpacked."""

    def __init__(self, target: Bundle) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        """A short name in machine code, which is the same in every process."""
        return self.target.instance_class.__name__, (zlib.crc32(self.name.encode()),)


def passed_as(kind: types.Type) -> types.Type:
    """The type in which a routine gets such an argument."""
    if not isinstance(kind, Bundle):
        return kind
    has_arrays = any(isinstance(passed_as(one), types.Array | Reference) for one in kind.types)
    return Reference(kind) if has_arrays else kind


def passed(builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> ir.Value:
    return value if passed_as(kind) == kind else cgutils.alloca_once_value(builder, value)


@register_default(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> types.Type | None:  # type: ignore[override]
        fields = kind.target.fields
        return passed_as(kind.target[fields.index(name)]) if name in fields else None


@lower_getattr_generic(Reference)
def _attribute(
    context: Context, builder: ir.IRBuilder, kind: Reference, address: ir.Value, name: str
) -> ir.Value:
    place = kind.target.fields.index(name)
    member, pointer = kind.target[place], cgutils.gep_inbounds(builder, address, 0, place)
    return builder.load(pointer) if passed_as(member) == member else pointer


# How far LLVM takes a routine, and a kernel.
#
# Left to itself numba optimises each function three times and makes machine code of it, and does
# all that again inside its caller, and inside that one's caller. Here it is done once for a whole
# kernel, by the hooks of numba's `CPUCodeLibrary`. Were those renamed, compiling would only be
# slower.

_log = logging.getLogger(__name__)
# These serve what a routine does not have: inner functions, `with`, and sums of whole arrays.
UNUSED_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "inline_overloads",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "nopython_rewrites",
    "dead_branch_prune",
    "dump_parfor_diagnostics",
}


class KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: binding.ModuleRef) -> None:
        """They are optimised with the whole."""

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = False  # most loops are over the few rows of a state
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        builder = binding.create_pass_builder(host_machine(), tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class RoutineLibrary(KernelLibrary):
    """Code that is only ever linked into a kernel, as are those that it `needs`."""

    def __init__(self, codegen: CPUCodegen, name: str) -> None:
        super().__init__(codegen, name)
        self.needs: list[CodeLibrary] = []

    def add_linking_library(self, library: CodeLibrary) -> None:
        self.needs.append(library)

    def _optimize_final_module(self) -> None:
        """It is optimised with the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def with_needs(library: CodeLibrary) -> list[CodeLibrary]:
    """Each after all that call it, since the linker drops what nothing has asked for yet."""
    done: dict[CodeLibrary, None] = {}

    def visit(one: CodeLibrary) -> None:
        if one not in done:
            for needed in one.needs if isinstance(one, RoutineLibrary) else ():
                visit(needed)
            done[one] = None

    visit(library)
    return list(reversed(done))


class RoutineCompiler(Compiler):
    def define_pipelines(self) -> list[PassManager]:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [one for one in pipeline.passes if one[0].name() not in UNUSED_PASSES]
        pipeline.finalize()
        return [pipeline]


class KernelCompiler(Compiler):
    def define_pipelines(self) -> list[PassManager]:
        state = self.state
        _log.info("Compiling for this machine. That takes a few seconds, and only the first time.")
        state.library = KernelLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


# Functions that only kernels call. They go no further than LLVM's IR until a kernel needs them.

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
