"""Blocks of standard normals: xoshiro256++ (Blackman and Vigna) through the Box–Muller transform.

The transform is in single precision, which doubles its speed. Its radius takes 62 random bits, so
the tail is right out to 9σ, where one made from 32 bits would end at 6.7σ.
"""

import sys
from functools import cache
from math import factorial, log, pi

from llvmlite import ir

from .elementary import polynomial
from .vectors import DOUBLE, FLOAT, INT32, INT64, Compiled, Function, Vector

ROOT_HALF = 0x3F3504F3  # the bits of √½
SIGN_BIT = -(2**31)
ONE = 0x3FF << 52  # the bits of 1.0


def _advance(state: list[Vector]) -> tuple[Vector, list[Vector]]:
    def rotated(word: Vector, bits: int) -> Vector:
        return word.intrinsic("fshl", word, bits)

    a, b, c, d = state
    c, d = c ^ a, d ^ b
    return rotated(a + state[3], 23) + a, [a ^ d, b ^ c, c ^ (b << 17), rotated(d, 45)]


def _halves(word: Vector) -> tuple[Vector, Vector]:
    """The high and the low."""
    both = word.wrap(word.builder.bitcast(word.value, ir.VectorType(INT32, 2 * word.width)))
    odd, even = both.pick(range(1, both.width, 2)), both.pick(range(0, both.width, 2))
    return (odd, even) if sys.byteorder == "little" else (even, odd)


def _squared_radius(word: Vector) -> Vector:
    """−2 ln u, for the uniform u that 64 bits stand for."""
    high, low = ((half >> 1).cast("sitofp", FLOAT) for half in _halves(word))
    shifted = low.times_plus(2.0**-31, high + 2.0**-32).cast("bitcast", INT32)
    shifted -= ROOT_HALF + (31 << 23)  # and divided by 2³¹
    exponent = shifted.shift_signed(23).cast("sitofp", FLOAT)
    mantissa = ((shifted & 0x7FFFFF) + ROOT_HALF).cast("bitcast", FLOAT)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = polynomial(ratio * ratio, [-4 / (2 * n + 1) for n in range(4)])
    return abs(exponent.times_plus(-2 * log(2), ratio * series))


def _pair(radius: Vector, bits: Vector) -> tuple[Vector, Vector]:
    """30 bits choose an angle in a quarter of the circle, and two reflect it into any quarter."""
    angle = (bits << 2).cast("sitofp", FLOAT) * (pi / 4 * 2.0**-31)
    square = angle * angle
    sine = radius * angle * polynomial(square, [(-1) ** n / factorial(2 * n + 1) for n in range(5)])
    cosine = radius * polynomial(square, [(-1) ** n / factorial(2 * n) for n in range(5)])
    cosine = (cosine.cast("bitcast", INT32) ^ ((bits << 1) & SIGN_BIT)).cast("bitcast", FLOAT)
    swap = bits.compare("<", 0)
    return cosine.where(swap, sine), sine.where(swap, cosine)


def between_0_and_1(word: Vector) -> Vector:
    return ((word >> 12) | ONE).cast("bitcast", DOUBLE) - (1 - 2.0**-53)


def words_needed(count: int) -> int:
    return 3 * count // 4


@cache
def compile_draw(count: int, width: int, uniform_count: int = 0) -> Compiled:
    """`draw(streams[4], words[words_needed], normals[count], uniforms[uniform_count])`, by lane.

    32 divides `count`. The uniforms are doubles, strictly between 0 and 1.
    """
    function = Function(INT64, INT64, FLOAT, DOUBLE)
    streams, words, normals, uniforms = function.arrays
    quarter = count // 4 * width
    span = 8 if quarter % 16 else 16

    def generate(offset: ir.Value, state: list[Vector]) -> list[Vector]:
        for third in range(3):
            word, state = _advance(state)
            (words + offset + third * quarter).store(word)
        return state

    # Two loops, since the processor overlaps short chains of operations better than long ones.
    def take_logarithms(offset: ir.Value, _: list[Vector]) -> list[Vector]:
        (normals + offset).store(_squared_radius((words + offset).load(span)))
        return []

    def turn(offset: ir.Value, _: list[Vector]) -> list[Vector]:
        radii = [(normals + offset + at).load(span).intrinsic("sqrt") for at in (0, quarter)]
        pairs = map(_pair, radii, _halves((words + offset + 2 * quarter).load(span)))
        for place, normal in enumerate(normal for pair in pairs for normal in pair):
            (normals + offset + place * quarter).store(normal)
        return []

    def uniform(offset: ir.Value, state: list[Vector]) -> list[Vector]:
        word, state = _advance(state)
        (uniforms + offset).store(between_0_and_1(word))
        return state

    state = [(streams + n * width).load(width) for n in range(4)]
    if count:
        state = function.repeat(quarter, width, generate, state)
    if uniform_count:
        state = function.repeat(uniform_count * width, width, uniform, state)
    for n, word in enumerate(state):
        (streams + n * width).store(word)
    if count:
        function.repeat(2 * quarter, span, take_logarithms)
        function.repeat(quarter, span, turn)
    return function.compile()
