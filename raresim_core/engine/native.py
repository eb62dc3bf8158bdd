"""Python functions, made callable from generated code as `Vector.apply` calls them."""

import ctypes
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.core.errors import NumbaError

from ..problem.callbacks import Outputs
from .guard import current
from .kernels import intrinsic

_POINTER = ctypes.POINTER(ctypes.c_double)


@intrinsic
def _column(typing: Any, matrix: Any, column: Any, like: Any) -> Any:
    """A column as a tuple of the size of `like`. numba's `to_fixed_tuple` goes through memory, and
    is far slower.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(matrix)(context, builder, args[0])
        places = ([args[1].type(row), args[1]] for row in range(len(like)))
        pointers = (
            cgutils.get_item_pointer(context, builder, matrix, array, place) for place in places
        )
        return context.make_tuple(builder, like, [*map(builder.load, pointers)])

    return like(matrix, column, like), generate


@intrinsic
def _pointer_to(typing: Any, address: Any) -> Any:
    kind = numba.types.CPointer(numba.float64)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(kind))

    return kind(numba.uintp), generate


def address_of(outputs: Outputs) -> int:
    if outputs.native is None:
        outputs.native = _compiled(outputs) or _interpreted(outputs)
    return int(
        ctypes.cast(getattr(outputs.native, "ctypes", outputs.native), ctypes.c_void_p).value or 0
    )


def runs_at_full_speed(outputs: Outputs) -> bool:
    address_of(outputs)
    return hasattr(outputs.native, "ctypes")


def _compiled(outputs: Outputs) -> Any:
    function: Any = outputs.callback.function
    dimension, count = outputs.dimension, outputs.count
    if not outputs.callback.is_numba:
        return None

    # The loop over lanes is compiled with the function, so that LLVM can inline and vectorise it.
    origin, record = (0.0,) * dimension, outputs.raised.ctypes.data
    inlined = numba.njit(forceinline=True, error_model="numpy")

    def on_numbers(points: Any, lane: int, point: Any) -> Any:
        return function(*_column(points, lane, origin))

    def on_array(points: Any, lane: int, point: Any) -> Any:
        for row in range(dimension):
            point[row] = points[row, lane]
        return function(point)

    apply = inlined(on_array if outputs.takes_array else on_numbers)

    def one(found: Any, results: Any, lane: int) -> None:
        results[0, lane] = found

    def several(found: Any, results: Any, lane: int) -> None:
        for row in range(count):
            results[row, lane] = found[row]

    @inlined
    def note(points: Any, lane: int) -> None:
        raised = numba.carray(_pointer_to(record), dimension + 1)
        for row in range(dimension):
            if not np.isfinite(points[row, lane]):
                return
        for row in range(dimension):
            raised[row + 1] = points[row, lane]
        raised[0] += 1

    def wrap(keep: Any) -> Any:
        def wrapper(given: Any, wanted: Any, width: int) -> None:
            points, results = (
                numba.carray(given, (dimension, width)),
                numba.carray(wanted, (count, width)),
            )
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
    for keep in (one, several)[count > 1 :]:
        try:
            return numba.cfunc(numba.void(pointer, pointer, numba.int64))(wrap(inlined(keep)))
        except NumbaError:
            continue
    return None


def _interpreted(outputs: Outputs) -> Any:
    def wrapper(given: Any, wanted: Any, width: int) -> None:
        points = np.array(given[: outputs.dimension * width]).reshape(-1, width)
        for lane, point in enumerate(points.T.copy()):
            found = (
                current.call.evaluate(outputs, point) if current.call else outputs.at_point(point)
            )
            for row in range(outputs.count):
                wanted[row * width + lane] = np.nan if found is None else found[row]

    return ctypes.CFUNCTYPE(None, _POINTER, _POINTER, ctypes.c_int64)(wrapper)
