"""Cut a formula into tokens, whichever notation it was pasted from."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from ..errors import ProblemError, quoted, suggestion
from .names import KEYWORDS, WORD, Vocabulary, fault_in_name, function_named
from .numeric import FUNCTIONS


class Token(NamedTuple):
    kind: str  # "number", "name", "constant", "function", "superscript", "end", or the sign itself
    text: str
    start: int
    end: int


_SIGNS = {
    **{sign: sign for sign in (*"+-*/^()[]{},|<>√", "<=", ">=", "==", "!=")},
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys((*"×·⋅∙∗", ".*"), "*"),
    **dict.fromkeys((*"÷∕⁄", "./"), "/"),
    **dict.fromkeys(("**", ".^"), "^"),
    **dict.fromkeys("≤⩽", "<="),
    **dict.fromkeys("≥⩾", ">="),
    **dict.fromkeys(("≠", "~="), "!="),
    **dict.fromkeys(("&", "&&", "∧"), "and"),
    **dict.fromkeys("~¬", "not"),
    "∨": "or",
    "∣": "|",
}

_TOKEN = re.compile(
    r"(?P<space>[\s\u200b\u2060\ufeff]+)"
    r"|(?P<number>(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)"
    r"|(?P<fraction>[¼½¾⅓⅔])"
    r"|(?P<superscript>[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)"
    rf"|(?:(?:np|numpy|math|jnp|scipy\.special|special)\.)?(?P<word>{WORD})"
    rf"|(?P<sign>{'|'.join(map(re.escape, sorted(_SIGNS, key=len, reverse=True)))})"
)

# "V(x, y) =", "dx/dt =", "x' ="
_HEADING = re.compile(rf"\s*(?P<name>{WORD})(?P<rest>/dt|['′]|\([\w\s,;]*\)|\[[\w\s,]*\])?\s*:?=(?!=)")

_HINTS = {
    "=": "Use <= or >= to compare; a formula needs no left-hand side.",
    "\\": "Write LaTeX commands as plain text: sqrt(x), a/b, beta.",
    ";": "Give one formula, with nothing after it.",
}


def tokenize(text: str, vocabulary: Vocabulary) -> list[Token]:
    heading = _HEADING.match(text)
    at = heading.end() if heading and (heading["rest"] or not vocabulary.lookup(heading["name"])) else 0
    tokens: list[Token] = []
    while at < len(text):
        found = _TOKEN.match(text, at)
        if found is None:
            hint = _HINTS.get(text[at], "Remove it, or write it with + - * / ^ and functions such as exp(x).")
            raise ProblemError("", f"{quoted(text[at])} has no meaning in a formula. {hint}", text, at)
        spelled = unicodedata.normalize("NFKC", found[0]).replace("−", "-")
        match found.lastgroup:
            case "number" if math.isinf(float(spelled)):
                raise ProblemError("", "This number is too large. Keep numbers below 1e308.", text, at)
            case "number" | "superscript" as kind:
                tokens.append(Token(kind, spelled, at, found.end()))
            case "fraction":
                tokens.append(Token("number", repr(unicodedata.numeric(found[0])), at, found.end()))
            case "sign":
                tokens.append(Token(_SIGNS[found[0]], found[0], at, found.end()))
            case "word":
                tokens.extend(_read_word(text, found.start("word"), found["word"], vocabulary))
        at = found.end()
    return [*tokens, Token("end", "", len(text), len(text))]


def _read_word(text: str, start: int, word: str, vocabulary: Vocabulary) -> Iterator[Token]:
    end = start + len(word)
    following = text[end:].lstrip()[:1]
    if declared := vocabulary.lookup(word):
        yield Token("constant" if declared == "pi" else "name", declared, start, end)
    elif word.lower() in KEYWORDS:
        yield Token(word.lower(), word, start, end)
    elif function := function_named(word):
        yield Token("function", function, start, end)
    elif word in ("e", "Pi", "PI") or (word == "E" and following == "^"):
        yield Token("constant", word.lower(), start, end)
    elif len(readings := vocabulary.factors(word)) == 1:
        for piece in readings[0]:
            yield from _read_word(text, start, piece, vocabulary)
            start += len(piece)
    elif readings:
        one, other = ("*".join(reading) for reading in readings)
        raise ProblemError("", f"This could be {one} or {other}. Write the one you mean.", text, start)
    else:
        called = following in ("(", "[")
        hint = suggestion(word, [*vocabulary.declared, *(FUNCTIONS if called else ())])
        if (power := re.fullmatch(r"(.+?)([0-9])", word)) and vocabulary.lookup(power[1]):
            hint = f" Did you mean {power[1]}^{power[2]}?"
        known = ", ".join(vocabulary.declared[:12])
        message = f"{quoted(word)} is not known.{hint} Declare it as a parameter, or use one of: {known}."
        raise ProblemError("", message, text, start, None if fault_in_name(word) else word)
