"""A Python function in place of a formula."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .errors import ProblemError

SAVED = re.compile(r"<callable ([^<>]{1,200})>")
# A function may be defined only in a range, of any scale.
PROBES = (0.5, 0.0, *(sign * 0.5 * 10.0**power for power in range(-15, 16) for sign in (1, -1)))
MATHEMATICAL = (ValueError, ArithmeticError)  # what `math` raises outside a function's domain


class Callback(str):
    """A Python function that stands for a formula.

    As text it is only the function's name, which is all that a file keeps.

    Read back, it has no `function`. The function takes the variables as separate numbers, or as one
    array. A drift returns a number for each.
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
        """Whether it wants one array, and not separate numbers.

        Where its signature allows both, calls tell.
        """
        if self.accepts(1) != self.accepts(dimension):
            return self.accepts(1)
        for value in PROBES:
            point = np.full(dimension, value)
            refusal = self._refusal(*point.tolist())
            if refusal is None:
                return False
            if not isinstance(refusal, MATHEMATICAL) and self._refusal(point) is None:
                return True
        # It is defined at none of them, but how it fails still tells.
        is_numbas = "Typing" in type(refusal).__name__
        return is_numbas or isinstance(refusal, TypeError | IndexError | AttributeError)

    def accepts(self, count: int) -> bool:
        assert self.function is not None
        plain, arguments = getattr(self.function, "py_func", self.function), [0.0] * count
        try:
            inspect.signature(plain).bind(*arguments)
        except TypeError:
            return False
        except ValueError:  # a built-in that does not say
            pass
        return True

    def _refusal(self, *arguments: float | np.ndarray) -> Exception | None:
        assert self.function is not None
        try:
            with np.errstate(all="ignore"):
                self.function(*arguments)
        except Exception as error:
            return error
        return None


def lacks_function(callbacks: Mapping[str, Callback]) -> bool:
    """Whether a problem was read back from a file, which kept only a function's name."""
    return any(one.function is None for one in callbacks.values())


class Fault(NamedTuple):
    """What a function raised, and where."""

    callback: Callback
    point: np.ndarray
    error: Exception
    # The point is not the cause: it works there at another try, or fails where it had worked.
    erratic: bool = False

    @property
    def is_mathematical(self) -> bool:
        return isinstance(self.error, MATHEMATICAL)

    def __str__(self) -> str:
        return f"{type(self.error).__name__}: {self.error}".removesuffix(": ")[:200]

    def as_error(self, key: str, where: str) -> ProblemError:
        """The error for a function that raised.

        The exception stays as its cause, so that a traceback shows the line of the function.
        """
        name = self.callback.removeprefix("<callable ").removesuffix(">")
        if self.erratic or not self.is_mathematical:
            outcome = "it is undefined there and the work is stopped. Mend it."
        else:
            outcome = "it is undefined where a path goes. Define it there too."
        error = ProblemError(key, f"The function {name} raised {self} at ({where}), so {outcome}")
        error.__cause__ = self.error
        return error


class Outputs:
    """A callback as a formula's tree calls it: `count` numbers from a point."""

    can_be_compiled = True
    may_be_skipped = False  # it is called only if its last argument is positive

    def __init__(
        self, callback: Callback, dimension: int, count: int, takes_array: bool = False
    ) -> None:
        self.callback, self.dimension, self.count = callback, dimension, count
        self.takes_array = takes_array or (
            callback.function is not None and callback.takes_array(dimension)
        )
        self.native: Any = None  # the engine keeps the compiled form here
        # How often the compiled form has raised, and then where it last did.
        self.raised = np.zeros(1 + dimension)
        self._sound_point: np.ndarray | None = None

    def attempt(self, point: np.ndarray) -> np.ndarray | Fault:
        found = self._once(point)
        if not isinstance(found, Exception):
            self._sound_point = point
            return found
        works_now = self._works_at(point)
        has_broken = self._sound_point is not None and not self._works_at(self._sound_point)
        if has_broken:
            self._sound_point = None
        fault = Fault(self.callback, point, found, works_now or has_broken)
        self.callback.fault = str(fault)
        return fault

    def _works_at(self, point: np.ndarray) -> bool:
        return not isinstance(self._once(point), Exception)

    def _once(self, point: np.ndarray) -> np.ndarray | Exception:
        function = self.callback.function
        try:
            assert function is not None
            returned = function(point.copy()) if self.takes_array else function(*point.tolist())
            found = np.asarray(returned, float).ravel()
        except Exception as error:
            return error
        if len(found) != self.count:
            return TypeError(f"it returned {len(found)} numbers, not {self.count}")
        return found

    def at_point(self, point: np.ndarray) -> np.ndarray:
        """The values at one point; NaN where the function raises, as for an undefined formula."""
        found = self.attempt(point)
        if not isinstance(found, Fault):
            return found
        if found.erratic:
            raise found.as_error("", ", ".join(f"{value:.4g}" for value in point))
        return np.full(self.count, np.nan)

    def __call__(self, output: int, *coordinates: ArrayLike) -> np.ndarray:
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1).astype(float)
        rows = points.reshape(-1, self.dimension)
        found = self._at_once(output, rows) if len(rows) > 1000 else None
        if found is None:
            found = np.array([self.at_point(point)[output] for point in rows])
        return found.reshape(points.shape[:-1])

    def _at_once(self, output: int, rows: np.ndarray) -> np.ndarray | None:
        """The values at all the points by one call, if that works.

        Many functions take whole arrays. A few points show whether this one does.
        """
        function = self.callback.function
        assert function is not None
        try:
            found = np.asarray(function(rows.T) if self.takes_array else function(*rows.T), float)
            found = found.reshape(self.count, len(rows))[output]
        except Exception:
            return None
        checked = np.linspace(0, len(rows) - 1, 23).astype(int)
        singly = [self.at_point(point)[output] for point in rows[checked]]
        agrees = np.allclose(found[checked], singly, rtol=1e-12, atol=0, equal_nan=True)
        return found if agrees else None


class Membership(Outputs):
    """A function that says whether a point is in a set."""

    def _once(self, point: np.ndarray) -> np.ndarray | Exception:
        found = super()._once(point)
        if isinstance(found, Exception) or found[0] in (0, 1):
            return found
        return TypeError(f"it returned {found[0]:.4g}, not True or False")
