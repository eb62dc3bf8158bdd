"""How numba kernels are declared, and the two things that they cannot say in plain Python."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])


def _digest() -> str:
    sources = sorted(Path(__file__).parents[1].glob("*/*.py"))
    return hashlib.sha256(b"".join(text for path in sources if b"@kernel" in (text := path.read_bytes()))).hexdigest()


_DIGEST = _digest()


class _Cache(FunctionCache):
    """numba notices a change only in a kernel's own file, and would keep stale copies of what it calls."""

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(signature, codegen), _DIGEST)


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and run without the GIL.

    A kernel allocates nothing, so it needs no reference counts, which would cost more than its work.
    """
    compiled = numba.njit(nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:
        pass  # no folder can be written to, so every start compiles
    return compiled


def kernel_part(function: F) -> F:
    """A piece of a kernel, which only kernels call. LLVM inlines it, so its arguments are never copied."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True, "_nrt": False}
    return numba.njit(error_model="numpy", **options)(function)


@intrinsic
def call(typing: Any, address: Any, arrays: Any) -> Any:
    """Call generated code with a tuple of arrays."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        values = [builder.extract_value(args[1], place) for place in range(len(arrays))]
        pointers = [context.make_array(kind)(context, builder, one).data for kind, one in zip(arrays, values, strict=True)]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), pointers)

    return numba.void(address, arrays), generate


@intrinsic
def take_ticket(typing: Any, counter: Any) -> Any:
    """Return `counter[0]` and add one to it, safely among threads."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        pointer = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", pointer, ir.IntType(64)(1), "monotonic")

    return numba.int64(counter), generate
