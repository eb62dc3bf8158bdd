"""Python functions, made callable from generated code as `Vector.apply` calls them."""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.errors import NumbaError

from ..problem.callbacks import Outputs
from .guard import current
from .kernels import Context, Intrinsic, Signature, TypingContext, Values, intrinsic

Pointer = Any  # to doubles, as numba or ctypes passes one
_POINTER = ctypes.POINTER(ctypes.c_double)


@intrinsic
def _column(typing: TypingContext, matrix: types.Array, column: types.Type, like: Any) -> Intrinsic:
    """A column as a tuple like `like`. numba's own `to_fixed_tuple` is far slower."""

    def generate(context: Context, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        array, entries = context.make_array(matrix)(context, builder, args[0]), []
        for row in range(len(like)):
            place = [args[1].type(row), args[1]]
            pointer = cgutils.get_item_pointer(context, builder, matrix, array, place)
            entries.append(builder.load(pointer))
        return context.make_tuple(builder, like, entries)

    return like(matrix, column, like), generate


@intrinsic
def _pointer_to(typing: TypingContext, address: types.Type) -> Intrinsic:
    kind = numba.types.CPointer(numba.float64)

    def generate(context: Context, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        return builder.inttoptr(args[0], context.get_value_type(kind))

    return kind(numba.uintp), generate


def address_of(outputs: Outputs) -> int:
    if outputs.native is None:
        outputs.native = _compiled(outputs) or _interpreted(outputs)
    pointer = getattr(outputs.native, "ctypes", outputs.native)
    return ctypes.cast(pointer, ctypes.c_void_p).value or 0


def runs_at_full_speed(outputs: Outputs) -> bool:
    address_of(outputs)
    return hasattr(outputs.native, "ctypes")


def _compiled(outputs: Outputs) -> object:
    function: Any = outputs.callback.function
    dimension, count = outputs.dimension, outputs.count
    if not (outputs.callback.is_numba and outputs.can_be_compiled):
        return None

    # The loop over lanes is compiled with the function, so that LLVM can inline and vectorise it.
    origin, record = (0.0,) * dimension, outputs.raised.ctypes.data
    inlined = numba.njit(forceinline=True, error_model="numpy")

    def on_numbers(points: np.ndarray, lane: int, point: np.ndarray) -> object:
        return function(*_column(points, lane, origin))

    def on_array(points: np.ndarray, lane: int, point: np.ndarray) -> object:
        for row in range(dimension):
            point[row] = points[row, lane]
        return function(point)

    apply = inlined(on_array if outputs.takes_array else on_numbers)

    def one(found: float, results: np.ndarray, lane: int) -> None:
        results[0, lane] = found

    def several(found: Sequence[float], results: np.ndarray, lane: int) -> None:
        for row in range(count):
            results[row, lane] = found[row]

    @inlined
    def note(points: np.ndarray, lane: int) -> None:
        raised = numba.carray(_pointer_to(record), dimension + 1)
        for row in range(dimension):
            if not np.isfinite(points[row, lane]):
                return
        for row in range(dimension):
            raised[row + 1] = points[row, lane]
        raised[0] += 1

    def wrap(keep: Callable[..., None]) -> Callable[..., None]:
        def wrapper(given: Pointer, wanted: Pointer, width: int) -> None:
            points = numba.carray(given, (dimension, width))
            results = numba.carray(wanted, (count, width))
            point = numba.carray(given, dimension * (width + 1))[dimension * width :]
            for lane in range(width):
                try:
                    keep(apply(points, lane, point), results, lane)
                except Exception:
                    for row in range(count):
                        results[row, lane] = np.nan
                    note(points, lane)

        return wrapper

    pointer = numba.types.CPointer(numba.float64)
    for keep in (one, several) if count == 1 else (several,):
        try:
            return numba.cfunc(numba.void(pointer, pointer, numba.int64))(wrap(inlined(keep)))
        except NumbaError:
            continue
    return None


def _interpreted(outputs: Outputs) -> object:
    def wrapper(given: Pointer, wanted: Pointer, width: int) -> None:
        numbers, call = given[: outputs.dimension * width], current.call
        for lane in range(width):
            point = numbers[lane::width]
            # A stepper's path stands still from its end to the end of the block.
            last_point, found = call.last.get(outputs, (None, None)) if call else (None, None)
            if found is None or point != last_point:
                found = _evaluate(outputs, point)
            for row in range(outputs.count):
                wanted[row * width + lane] = np.nan if found is None else found[row]

    return ctypes.CFUNCTYPE(None, _POINTER, _POINTER, ctypes.c_int64)(wrapper)


def _evaluate(outputs: Outputs, point: list[float]) -> list[float] | None:
    if (call := current.call) is None:
        return outputs.at_point(np.array(point)).tolist()
    if (found := call.evaluate(outputs, np.array(point))) is None:
        return None
    call.last[outputs] = point, found.tolist()
    return call.last[outputs][1]
