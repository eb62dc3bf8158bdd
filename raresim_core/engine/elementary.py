"""exp, log, sin, cos and their kin on vectors.

The C library's versions take one number at a time.
"""

from collections.abc import Sequence
from math import factorial, inf

from ..problem.formula.exactness import ROUNDER
from .vectors import DOUBLE, INT32, INT64, Vector

LOG2_E = 1.4426950408889634
LN2_PARTS = (0.6931471803691238, 1.9082149292705877e-10)
PI_PARTS = (3.141592653589793, 1.2246467991473532e-16, -2.9947698097183397e-33)
LARGEST_ANGLE = 1e9
ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½


def polynomial(x: Vector, coefficients: Sequence[float]) -> Vector:
    """Estrin's scheme, whose chains of dependent operations are short.

    The constant term is first.
    """
    terms = [x.like(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [x.times_plus(high, low) for low, high in pairs] + terms[len(terms) // 2 * 2 :]
        x = x * x
    return terms[0]


def exp(x: Vector) -> Vector:
    series, power = _exp_apart(x)
    usual = (series.cast("bitcast", INT64) + (power << 52)).cast("bitcast", DOUBLE)
    return usual.unless_any(~abs(x).compare("<", 700), lambda: _extreme_exp(x))


def _exp_apart(x: Vector) -> tuple[Vector, Vector]:
    """A number near 1, and an integer whose low bits are the power of two to multiply it by."""
    rounded = x.times_plus(LOG2_E, ROUNDER)
    for part in LN2_PARTS:
        x = (rounded - ROUNDER).times_plus(-part, x)
    series = x.times_plus(polynomial(x, [1 / factorial(n) for n in range(1, 13)]), 1)
    return series, rounded.cast("bitcast", INT64)


def _extreme_exp(x: Vector) -> Vector:
    """The power comes in halves, so that overflow and gradual underflow happen as they should."""
    series, power = _exp_apart(x.at_least(-746).at_most(710))
    for half in (power >> 1, power - (power >> 1)):
        series = series * ((half + 1023) << 52).cast("bitcast", DOUBLE)
    return series


def log(x: Vector) -> Vector:
    shifted = x.cast("bitcast", INT64) - ROOT_HALF
    exponent = shifted.shift_signed(52).cast("trunc", INT32).cast("sitofp", DOUBLE)
    mantissa = ((shifted & 2**52 - 1) + ROOT_HALF).cast("bitcast", DOUBLE)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = (ratio * square).times_plus(
        polynomial(square, [2 / (2 * n + 1) for n in range(1, 11)]), ratio + ratio
    )
    usual = exponent.times_plus(LN2_PARTS[0], exponent.times_plus(LN2_PARTS[1], series))
    return usual.unless_any(
        ~(x.compare(">", 1e-300) & x.compare("<", inf)), lambda: x.library("log")
    )


def expm1(x: Vector) -> Vector:
    series = (x * x).times_plus(polynomial(x, [1 / factorial(n) for n in range(2, 18)]), x)
    return (exp(x) - 1).where(abs(x).compare("<", 0.7), series)


def log1p(x: Vector) -> Vector:
    """The second term puts back what rounding 1 + x lost."""
    rounded = x + 1
    lost = (x - (rounded - 1)) / rounded
    return log(rounded) + lost.where(lost.compare("!=", lost), 0)


def _unless_undefined(refined: Vector, rough: Vector) -> Vector:
    """A correction is NaN where the value is infinite."""
    return refined.where(refined.compare("!=", refined), rough)


def quotient(x: Vector, divisor: Vector, reciprocal: Vector) -> Vector:
    """x / divisor, correctly rounded, without the slow division (Markstein's correction)."""
    rough = x * reciprocal
    remainder = (-rough).intrinsic("fma", divisor, x)
    return _unless_undefined(remainder.intrinsic("fma", reciprocal, rough), rough)


def whole_power(x: Vector, exponent: int) -> Vector:
    """Rounded once, as `pow` is: the products carry their rounding errors along.

    The exponent is not 0.
    """
    if exponent in (-1, 1, 2):
        return 1 / x if exponent < 0 else x * x if exponent == 2 else x
    high, low = x, x.like(0)
    for bit in f"{abs(exponent):b}"[1:]:
        square = high * high
        high, low = square, (high + high).times_plus(low, high.intrinsic("fma", high, -square))
        if bit == "1":
            product = high * x
            high, low = product, low.times_plus(x, high.intrinsic("fma", x, -product))
    if exponent > 0:
        return _unless_undefined(high + low, high)
    rough = 1 / high
    shortfall = (-rough).times_plus(low, (-rough).intrinsic("fma", high, 1))
    return _unless_undefined(shortfall.intrinsic("fma", rough, rough), rough)


def exact_at_halves(x: Vector, wave: Vector, name: str) -> Vector:
    """A sine or cosine, from the C library near ±½ and ±1, so that 1 + cos(π) is 0."""
    near = abs(abs(abs(wave) - 0.75) - 0.25).compare("<", 1e-14)
    return wave.unless_any(near, lambda: x.library(name))


def _wave(x: Vector, phase: float, name: str) -> Vector:
    """sin(x + phase·π)."""
    rounded = x.times_plus(1 / PI_PARTS[0], phase) + ROUNDER
    half_turns, rest = rounded - ROUNDER - phase, x
    for part in PI_PARTS:
        rest = half_turns.intrinsic("fma", -part, rest)
    square = rest * rest
    series = polynomial(square, [(-1) ** n / factorial(2 * n + 1) for n in range(1, 11)])
    bits = (rest * square).times_plus(series, rest).cast("bitcast", INT64)
    signed = (bits ^ (rounded.cast("bitcast", INT64) << 63)).cast("bitcast", DOUBLE)
    return signed.unless_any(abs(x).compare(">", LARGEST_ANGLE), lambda: x.library(name))


def sin(x: Vector) -> Vector:
    return _wave(x, 0, "sin")


def cos(x: Vector) -> Vector:
    return _wave(x, 0.5, "cos")
