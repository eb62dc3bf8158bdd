"""A reason to doubt a number, for people and for scripts."""

from collections.abc import Iterable
from typing import NamedTuple


class Caution(NamedTuple):
    """`code` is short and never changes.

    `sentence` gives the cause and the remedy, and may be reworded.
    """

    code: str
    sentence: str


def sentences(reasons: Iterable[Caution]) -> list[str]:
    return [caution.sentence for caution in reasons]


def with_warnings(headline: str, warnings: Iterable[str]) -> str:
    """What a result's `describe` gives: its figures, and then a line for each warning."""
    return "\n".join([headline, *(f"Warning: {warning}" for warning in warnings)])


def codes(reasons: Iterable[Caution]) -> list[str]:
    return [caution.code for caution in reasons]
