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


def codes(reasons: Iterable[Caution]) -> list[str]:
    return [caution.code for caution in reasons]
