"""How numba kernels are declared, and the two things that they cannot say in plain Python."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from pickle import UnpicklingError
from types import FunctionType
from typing import Any

import numba
from llvmlite import ir
from numba.core import types
from numba.core.base import BaseContext
from numba.core.base import BaseContext as Context
from numba.core.caching import FunctionCache
from numba.core.compiler import CompileResult
from numba.core.typing import BaseContext as TypingContext
from numba.core.typing import Signature
from numba.cpython.unsafe import numbers

from ..sources import digest_with_imports
from .routines import F, Intrinsic, KernelCompiler, Values, intrinsic, routine

# Compiled kernels on disk.


class KernelCache(FunctionCache):
    """numba's own cache has no option for either of two things that are needed here.

    It watches only a kernel's own file, though the routines and constants of other files are
    compiled in. So the digest of all that the file imports goes into the names of the cached files.
    And it raises if the disk is full, where compiling again at the next start will do.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        source = Path(inspect.getfile(function))
        self.digest = digest_with_imports(source)
        self.versions = f"{source.stem}.{function.__name__}[.-]*.nb[ic]"
        namesake = FunctionType(
            function.__code__, function.__globals__, closure=function.__closure__
        )
        namesake.__qualname__ = f"{function.__name__}.{self.digest}"
        super().__init__(namesake)

    def load_overload(
        self, sig: tuple[object, ...], target_context: BaseContext
    ) -> CompileResult | None:
        try:
            found = super().load_overload(sig, target_context)
        except (OSError, EOFError, UnpicklingError):
            self._remove(lambda name: self.digest in name)
            return None
        # Two processes that save at once can leave the index pointing at the code for other types.
        return found if found is not None and tuple(found.signature.args) == tuple(sig) else None

    def save_overload(self, sig: tuple[object, ...], data: CompileResult) -> None:
        self._remove(lambda name: self.digest not in name)
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(sig, data)

    def _remove(self, is_stale: Callable[[str], bool]) -> None:
        with suppress(OSError):
            for file in Path(self.cache_path).glob(self.versions):
                if is_stale(file.name):
                    file.unlink()


# How numba kernels are declared, and the two things that they cannot say in plain Python.

# numba's own annotations do not know all of its options.
njit: Any = numba.njit
trailing_zeros: Any = numbers.trailing_zeros


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and run without the GIL.

    A kernel allocates nothing, so it needs no reference counts, which would cost more than its
    work.
    """
    compiled = njit(
        function,
        nogil=True,
        error_model="numpy",
        _nrt=False,
        no_cfunc_wrapper=True,
        pipeline_class=KernelCompiler,
    )
    with suppress(RuntimeError):  # if no folder can be written to, every start compiles
        compiled._cache = KernelCache(function)
    return compiled


def kernel_routine(function: F) -> F:
    """A function that only kernels call."""
    return routine(function, inline=False)


def kernel_part(function: F) -> F:
    """A routine that is always inlined, since a call would cost more than its work."""
    return routine(function, inline=True)


@intrinsic
def call(typing: TypingContext, address: types.Type, arrays: Any) -> Intrinsic:
    """Call generated code with a tuple of arrays."""

    def generate(context: Context, builder: ir.IRBuilder, _: Signature, args: Values) -> None:
        values = [builder.extract_value(args[1], place) for place in range(len(arrays))]
        pointers = [
            context.make_array(kind)(context, builder, one).data
            for kind, one in zip(arrays, values, strict=True)
        ]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), pointers)

    return numba.void(address, arrays), generate


@intrinsic
def take_ticket(typing: TypingContext, counter: types.Array) -> Intrinsic:
    """Return `counter[0]` and add one to it, safely among threads."""

    def generate(context: Context, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        pointer = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", pointer, ir.IntType(64)(1), "monotonic")

    return numba.int64(counter), generate


@intrinsic
def natural(typing: TypingContext, number: types.Integer) -> Intrinsic:
    """The number, which must not be negative. As an index, it is spared the test for that."""

    def generate(context: Context, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        value = context.cast(builder, args[0], number, types.int64)
        builder.assume(builder.icmp_signed(">=", value, value.type(0)))
        return value

    return numba.int64(number), generate
