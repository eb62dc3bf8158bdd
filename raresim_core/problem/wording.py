"""Numbers as people read them, and as JSON holds them."""

import math
from collections.abc import Sequence
from typing import Any

MOST_DIGITS = 6

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def scientific(log10: float, digits: int = 3) -> str:
    """As 4.4 × 10⁻⁸. It is given by its logarithm, so it may lie outside the range of floats."""
    if log10 == -math.inf:
        return "0"
    if -3 <= log10 < 5:
        return f"{float(f'{10**log10:.{digits}g}'):,g}"
    exponent = math.floor(log10)
    mantissa = round(10 ** (log10 - exponent), digits - 1)
    if mantissa >= 10:
        mantissa, exponent = mantissa / 10, exponent + 1
    return f"{mantissa:.{digits - 1}f} × {power_of_ten(exponent)}"


def readable(value: float, digits: int = 3) -> str:
    sign = "−" if value < 0 else ""
    return sign + scientific(math.log10(abs(value)) if value else -math.inf, digits)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def abridged(words: Sequence[str], most: int = 12) -> str:
    """A list in a message, which must stay short however large the model is."""
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def strict(value: Any) -> Any:
    """Plain lists and numbers, with None for what is not finite."""
    if hasattr(value, "tolist"):
        return strict(value.tolist())
    if isinstance(value, dict):
        return {key: strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def digits_within(log10_ends: Sequence[float] | None) -> int:
    """How many digits tell the ends of an interval apart. Its estimate needs as many.

    Numbers that are rounded alike keep their order, so it then lies between the two.
    """
    width = abs(log10_ends[1] - log10_ends[0]) * math.log(10) if log10_ends else math.inf
    if not 0 < width < math.inf:
        return 3
    assert log10_ends is not None
    leading = 10 ** (max(log10_ends) % 1)
    return min(max(math.ceil(1 - math.log10(leading * width / 4)), 3), MOST_DIGITS)


def log10_sizes(ends: Sequence[float] | None) -> list[float] | None:
    """For `digits_within`. None unless the ends have one sign."""
    if not ends or min(ends) <= 0 <= max(ends):
        return None
    return [math.log10(abs(end)) for end in ends]


def with_interval(value: float, ends: tuple[float, float] | None) -> str:
    if ends is None:
        return readable(value)
    middle, low, high = (readable(one, digits_within(log10_sizes(ends))) for one in (value, *ends))
    return f"{middle}, from {low} to {high}"
