"""Python functions, made callable from generated code as `void f(double *point, double *outputs)`."""

import ctypes
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError
from numba.np.unsafe import ndarray

from ..problem.callbacks import Outputs

to_fixed_tuple: Any = ndarray.to_fixed_tuple
_POINTER = ctypes.POINTER(ctypes.c_double)


def address_of(outputs: Outputs) -> int:
    if outputs.native is None:
        outputs.native = _compiled(outputs) or _interpreted(outputs)
    return int(ctypes.cast(getattr(outputs.native, "ctypes", outputs.native), ctypes.c_void_p).value or 0)


def runs_at_full_speed(outputs: Outputs) -> bool:
    address_of(outputs)
    return hasattr(outputs.native, "ctypes")


def _compiled(outputs: Outputs) -> Any:
    function: Any = outputs.callback.function
    dimension, count = outputs.dimension, outputs.count
    if not outputs.callback.is_numba:
        return None

    def on_numbers(point: Any) -> Any:
        return function(*to_fixed_tuple(point, dimension))

    apply = function if outputs.takes_array else numba.njit(on_numbers)

    def one(point: Any, results: Any) -> None:
        results[0] = np.nan  # which stands if the function raises
        results[0] = apply(numba.carray(point, dimension))

    def several(point: Any, results: Any) -> None:
        results[0] = np.nan
        found = apply(numba.carray(point, dimension))
        for place in range(count):
            results[place] = found[place]

    pointer = numba.types.CPointer(numba.float64)
    for wrapper in (one, several)[count > 1 :]:
        try:
            return numba.cfunc(numba.void(pointer, pointer))(wrapper)
        except NumbaError:
            continue
    return None


def _interpreted(outputs: Outputs) -> Any:
    def wrapper(point: Any, results: Any) -> None:
        for place, value in enumerate(outputs.at_point(np.array(point[: outputs.dimension]))):
            results[place] = value

    return ctypes.CFUNCTYPE(None, _POINTER, _POINTER)(wrapper)
