"""A Python function in place of a formula."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

SAVED = re.compile(r"<callable ([^<>]{1,200})>")


class Callback(str):
    """As text it is only the function's name, which is all that a file keeps. Read back, it has no `function`.

    The function takes the variables as separate numbers, or as one array. A drift returns a number for each.
    """

    function: Callable[..., Any] | None
    fault = ""  # the last exception that it raised

    def __new__(cls, given: Callable[..., Any] | str) -> "Callback":
        label = re.sub("[<>]", "", getattr(given, "__name__", type(given).__name__))[:200]
        made = super().__new__(cls, given if isinstance(given, str) else f"<callable {label}>")
        made.function = None if isinstance(given, str) else given
        return made

    def __eq__(self, other: object) -> bool:
        return str.__eq__(self, other) is True and self.function is getattr(other, "function", None)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((str(self), id(self.function)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Callback, (self.function or str(self),)

    @property
    def is_numba(self) -> bool:
        return hasattr(self.function, "py_func")

    def takes_array(self, dimension: int) -> bool:
        """Whether it refuses the variables as separate numbers."""
        assert self.function is not None
        try:
            self.function(*[0.5] * dimension)
        except (ValueError, ArithmeticError):
            return False
        except Exception:
            return True
        return False


class Outputs:
    """A callback as a formula's tree calls it: `count` numbers from a point."""

    def __init__(self, callback: Callback, dimension: int, count: int) -> None:
        self.callback, self.dimension, self.count = callback, dimension, count
        self.takes_array = callback.function is not None and callback.takes_array(dimension)
        self.native: Any = None  # the engine keeps the compiled form here

    def at_point(self, point: np.ndarray) -> np.ndarray:
        """NaN if the function raises, as a formula is where it is undefined."""
        function = self.callback.function
        try:
            assert function is not None
            found = np.asarray(function(point) if self.takes_array else function(*point.tolist()), float).ravel()
            if len(found) != self.count:
                raise ValueError(f"it returned {len(found)} numbers, not {self.count}")
        except Exception as error:
            self.callback.fault = f"{type(error).__name__}: {error}"[:200]
            return np.full(self.count, np.nan)
        return found

    def __call__(self, output: int, *coordinates: Any) -> np.ndarray:
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1).astype(float)
        rows = points.reshape(-1, self.dimension)
        found = self._at_once(output, rows) if len(rows) > 1000 else None
        found = np.array([self.at_point(point)[output] for point in rows]) if found is None else found
        return found.reshape(points.shape[:-1])

    def _at_once(self, output: int, rows: np.ndarray) -> np.ndarray | None:
        """Many functions take whole arrays. A few points show whether this one does."""
        function: Any = self.callback.function
        try:
            found = np.asarray(function(rows.T) if self.takes_array else function(*rows.T), float)
            found = found.reshape(self.count, len(rows))[output]
        except Exception:
            return None
        checked = np.linspace(0, len(rows) - 1, 23).astype(int)
        singly = [self.at_point(point)[output] for point in rows[checked]]
        return found if np.allclose(found[checked], singly, rtol=1e-12, atol=0, equal_nan=True) else None
