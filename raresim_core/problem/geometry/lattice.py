"""The values that the variables of a jump model can take.

Ten jumps of −0.1 from 1 do not add up to 0 in floating point. So each variable is a whole count of
some unit, and its value is the float nearest to the exact one: the same float as a person gets who
types 0.3.
"""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..keys import Model

# In the start or in a jump; counts must stay far below 2^53 to be told from their floats.
MOST_UNITS = 10**12
MEANT_AS_TYPED = 9  # digits; a longer number may be a fraction that was cut short


class Axis(NamedTuple):
    """The values origin + count · unit.

    The origin is 0 unless the start has no common measure with the jumps.
    """

    origin: float
    unit: Fraction

    @property
    def adds_exactly(self) -> bool:
        """Whether plain sums of floats stay on it, as whole numbers and halves do."""
        return (
            self.origin == 0
            and self.unit.denominator.bit_count() == 1
            and self.unit.numerator < 2**20
        )

    def counts(self, values: ArrayLike) -> np.ndarray:
        return np.rint((np.asarray(values, float) - self.origin) / float(self.unit))

    def values(self, counts: ArrayLike) -> np.ndarray:
        distinct, places = np.unique(counts, return_inverse=True)
        exact = np.array([float(int(count) * self.unit) for count in distinct])
        return self.origin + exact[places].reshape(np.shape(counts))


@lru_cache(maxsize=64)
def axes(model: Model) -> tuple[Axis | None, ...]:
    """One for each variable.

    None if it never jumps, or its jumps have no common measure, as 1 and √2.
    """
    if not model.jumps:
        return (None,) * len(model.start)
    columns = zip(*(jump.change for jump in model.jumps), strict=True)
    return tuple(_axis(start, changes) for start, changes in zip(model.start, columns, strict=True))


def snapped(model: Model, points: ArrayLike) -> np.ndarray:
    """Points that are sums of jumps, rid of their rounding errors.

    The last axis runs over the variables.
    """
    found = np.array(points, float)
    for column, axis in enumerate(axes(model)):
        if axis is not None and not axis.adds_exactly:
            found[..., column] = axis.values(axis.counts(found[..., column]))
    return found


def as_meant(among: Sequence[Axis], value: float) -> float:
    """A number in a formula.

    If it is a value of the lattice that was cut short, as 0.0333333333333333, that value.
    """
    meant = _meant(abs(value))
    if any(axis.origin == 0 and meant % axis.unit == 0 for axis in among):
        return math.copysign(float(meant), value)
    return value


def _axis(start: float, changes: Sequence[float]) -> Axis | None:
    sizes = sorted({abs(change) for change in set(changes)} - {0})
    if not sizes:
        return None
    if unit := _common_unit([*sizes, abs(start)]):
        return Axis(0.0, unit)
    unit = _common_unit(sizes)
    return Axis(start, unit) if unit else None


def _common_unit(sizes: Sequence[float]) -> Fraction | None:
    """Of the numbers as they were meant; or else of their ratios, as for √2 and 10·√2.

    The first is not 0.
    """
    as_ratios = [
        _meant(sizes[0]) * _meant(size / sizes[0]) for size in sizes if size / sizes[0] < math.inf
    ]
    for exact in ([_meant(size) for size in sizes], as_ratios):
        denominator = math.lcm(*(size.denominator for size in exact))
        unit = Fraction(math.gcd(*(int(size * denominator) for size in exact)), denominator)
        if max(sizes) <= MOST_UNITS * unit:
            return unit
    return None


def _meant(size: float) -> Fraction:
    """1/10 for 0.1, and 1/30 for 0.0333333333333333."""
    typed = Decimal(repr(float(size))).normalize()
    if len(typed.as_tuple().digits) <= MEANT_AS_TYPED or float(size).is_integer():
        return Fraction(typed)
    digits = min(len(typed.as_tuple().digits), 15)
    decade = Fraction(10) ** typed.adjusted()
    last_digit = decade / 10 ** (digits - 1)
    # The denominators are so small that few numbers come this near to one by chance.
    for scale in (Fraction(1), decade):
        simple = (Fraction(typed) / scale).limit_denominator(10 ** (digits // 2 - 1)) * scale
        if abs(simple - Fraction(typed)) <= last_digit:
            return simple
    parts = round(1 / Fraction(typed))  # as for 1/N, with N in the millions
    if 0 < parts < 10 ** (digits - 3) and abs(Fraction(1, parts) - Fraction(typed)) <= last_digit:
        return Fraction(1, parts)
    return Fraction(typed)
