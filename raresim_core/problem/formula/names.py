"""What a word in a formula stands for."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from .numeric import FUNCTIONS
from .sites import entries_of
from .tree import Node, node, number

TIME = "t"
INDEX = "i"  # only in a model with a field
WORD = r"[^\W\d⁰¹²³⁴⁵⁶⁷⁸⁹¼½¾][^\W⁰¹²³⁴⁵⁶⁷⁸⁹¼½¾]*"
KEYWORDS = ("and", "or", "not")
LONGEST_NAME = 40


def _spelled(letter: str) -> str:
    spelling = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return spelling.capitalize() if letter.isupper() else spelling


GREEK = {letter: _spelled(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}

# Functions that the parser writes in terms of others.
RECIPROCALS = {
    "sec": "cos",
    "csc": "sin",
    "cot": "tan",
    "sech": "cosh",
    "csch": "sinh",
    "coth": "tanh",
}

DERIVED: dict[str, Callable[[Node], Node]] = {
    "square": lambda x: node("^", x, number(2)),
    "ceil": lambda x: node("neg", node("floor", node("neg", x))),
}

_FUNCTION_SPELLINGS = {
    **{name: name for name in (*FUNCTIONS, *RECIPROCALS, "pow")},
    **{"arc" + name[1:]: name for name in FUNCTIONS if name.startswith(("asin", "acos", "atan"))},
    "ln": "log",
    "fabs": "abs",
    "absolute": "abs",
    "sgn": "sign",
    "power": "pow",
    "minimum": "min",
    "maximum": "max",
    "ifelse": "where",
    "if": "where",
    "abs2": "square",
    **{name: name for name in DERIVED},
}


def function_named(word: str) -> str | None:
    return _FUNCTION_SPELLINGS.get(plain(word).lower())


def plain(word: str) -> str:
    """One spelling for β and beta, and for x₁, x_1 and x1."""
    if word.isascii() and "_" not in word:
        return word
    word = unicodedata.normalize("NFKC", word)
    return re.sub(r"_(?=\d)", "", "".join(GREEK.get(letter, letter) for letter in word))


def fault_in_name(word: str) -> str | None:
    """Why `word` cannot name a variable or a parameter, if it cannot."""
    if not re.fullmatch(WORD, word) or len(word) > LONGEST_NAME:
        return (
            f"a name starts with a letter, and has at most {LONGEST_NAME} letters, "
            "digits and underscores"
        )
    if word == TIME:
        return "t is always the time"
    if word in KEYWORDS or word in _FUNCTION_SPELLINGS or plain(word) == "pi":
        return "it already has a meaning in formulas"
    return None


class Vocabulary:
    """The declared names, and the ways in which people write them."""

    def __init__(self, declared: Iterable[str], parameters: Iterable[str] = ()) -> None:
        entries = entries_of(tuple(declared))
        self.fields = frozenset(entry.name for entry in entries if entry.size)
        self.declared = tuple(entry.name for entry in entries)
        self.variables = frozenset(self.declared).difference(parameters)
        if self.fields:
            self.declared += (INDEX,)
        self._names = {"pi": "pi", TIME: TIME, **{plain(name): name for name in self.declared}}

    def lookup(self, word: str) -> str | None:
        return self._names.get(plain(word))

    def subscripted(self, word: str) -> str | None:
        """The variable that `word` is, if it is written as X_t."""
        stem = (
            self.lookup(word[:-2] if word.endswith("_t") else word[:-1])
            if word.endswith(("_t", "ₜ"))
            else None
        )
        return stem if stem in self.variables else None

    def factors(self, word: str) -> list[list[str]]:
        """Up to two ways to read `word` as names run together, as in `xy`."""
        if word in GREEK.values() or len(word) > LONGEST_NAME:
            return []  # `eta` is a missing parameter, whatever e, t and a are
        readings: list[list[list[str]]] = [[[]]]
        for end in range(1, len(word) + 1):
            pieces = [
                (start, word[start:end]) for start in range(end) if self.lookup(word[start:end])
            ]
            readings.append(
                [[*head, piece] for start, piece in pieces for head in readings[start]][:2]
            )
        return readings[-1]
