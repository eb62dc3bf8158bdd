"""The one error that bad input raises, and the caution that casts doubt on a number."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple

EXCERPT = 36  # characters quoted on each side of a fault


class ProblemError(ValueError):
    """Input that cannot be used.

    Attributes:
        key: The setting at fault, such as "model.epsilon".
        message: The cause and the remedy.
        text: The formula or the line at fault, if there is one.
        position: The place in `text`.
        unknown_name: A name in it that is not declared.
        index: The entry at fault, if the setting is a list.

    Examples:
        >>> try:
        ...     rs.load("double-well", score="x + y")
        ... except rs.ProblemError as error:
        ...     print(error.key, error.unknown_name)
        method.score y
    """

    def __init__(
        self,
        key: str,
        message: str,
        text: str = "",
        position: int | None = None,
        unknown_name: str | None = None,
        index: int | None = None,
    ) -> None:
        super().__init__(key, message, text, position, unknown_name, index)
        self.key, self.message, self.text = key, message, text
        self.position, self.unknown_name, self.index = position, unknown_name, index

    def under(self, key: str, index: int | None = None) -> "ProblemError":
        """The same fault, charged to a setting."""
        return ProblemError(key, self.message, self.text, self.position, self.unknown_name, index)

    def excerpt(self) -> tuple[str, str]:
        """The text just before the fault, and the text from the fault on."""
        text = "".join(c if c.isprintable() else " " for c in self.text)
        at = self.position or 0
        before = ("…" if at > EXCERPT else "") + text[max(0, at - EXCERPT) : at]
        return before, text[at : at + EXCERPT] + ("…" if len(text) > at + EXCERPT else "")

    def __str__(self) -> str:
        entry = "" if self.index is None else f" (entry {self.index + 1})"
        line = f"{self.key}{entry}: {self.message}" if self.key else self.message
        if self.position is None:
            return line
        before, after = self.excerpt()
        return f"{line}\n    {before}{after}\n    {' ' * len(before)}^"


def quoted(value: object) -> str:
    """A user's value, short and printable enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:59] + "…"


def file_name(path: object) -> str:
    """A file's name, short enough for a message. Its end is kept, which is the part that tells."""
    text = repr(str(path))
    return text if len(text) <= 200 else "…" + text[-199:]


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A sentence that offers the nearest known word, or nothing."""
    spellings = {name.lower(): name for name in known}
    nearest = get_close_matches(word[:100].lower(), spellings, n=1, cutoff=cutoff)
    return f" Did you mean '{spellings[nearest[0]]}'?" if nearest else ""


class Caution(NamedTuple):
    """A reason to doubt a number: a sentence for people, and a lasting `code` for scripts.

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
