"""Cut a formula into tokens, whichever notation it was pasted from."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from ..errors import ProblemError, quoted, suggestion
from .names import KEYWORDS, WORD, Vocabulary, fault_in_name, function_named, plain
from .notations import LATEX_SIGNS, LATEX_SPACE, LATEX_UPRIGHT, body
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
    **dict.fromkeys(("**", ".^", "ˆ"), "^"),
    **dict.fromkeys("≤⩽", "<="),
    **dict.fromkeys("≥⩾", ">="),
    **dict.fromkeys(("≠", "~="), "!="),
    **dict.fromkeys(("&", "&&", "∧"), "and"),
    **dict.fromkeys("~¬!", "not"),
    **{".+": "+", ".-": "-", ".<": "<", ".>": ">", ".<=": "<=", ".>=": ">=", "\\{": "{", "\\}": "}"},
    "∨": "or",
    "∣": "|",
}

_MODULES = "np|numpy|math|jnp|torch|sp|sympy|scipy.special|special|Base".replace(".", r"\.")
_TOKEN = re.compile(
    rf"(?P<space>[\s\u200b\u2060-\u2062\ufeff]+|\.\.\.|{LATEX_SPACE})"
    r"|(?P<number>(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:(?:[eE]|\.?\*\^)[-+−]?[0-9]+)?)"
    r"|(?P<fraction>[¼½¾⅓⅔])"
    r"|(?P<superscript>[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)"
    r"|(?P<digits>\\[dt]?frac\s*[0-9][0-9])"
    rf"|\\(?P<command>{'|'.join(LATEX_SIGNS)})(?![a-zA-Z])|{LATEX_UPRIGHT}|\\\[(?P<named>[A-Za-z]+)\]"
    rf"|(?:(?:{_MODULES})\.|\\(?:var(?=[eptrs]))?)?(?P<word>{WORD}(?:(?<=_)\{{\w+\}})?)(?:\.(?=\())?"
    rf"|(?P<sign>{'|'.join(map(re.escape, sorted(_SIGNS, key=len, reverse=True)))})"
)

_HINTS = {
    "=": "Use <= or >= to compare; a formula needs no left-hand side.",
    "\\": "Write this LaTeX command as plain text.",
    ";": "Give one formula, with nothing after it.",
    **dict.fromkeys("?:", "For a choice, write where(condition, a, b)."),
    **dict.fromkeys("%#", "Remove any comment. For a remainder, write a - b*floor(a/b)."),
    **dict.fromkeys("'′∇∂", "Write the derivative out, or give the potential instead of the drift."),
}


def tokenize(text: str, vocabulary: Vocabulary) -> list[Token]:
    at, end = body(text, vocabulary)
    tokens: list[Token] = []
    while at < end:
        found = _TOKEN.match(text, at, end)
        if found is None:
            hint = _HINTS.get(text[at], "Remove it, or write it with + - * / ^ and functions such as exp(x).")
            raise ProblemError("", f"{quoted(text[at])} has no meaning in a formula. {hint}", text, at)
        spelled = re.sub(r"\.?\*\^", "e", unicodedata.normalize("NFKC", found[0]).replace("−", "-"))
        match found.lastgroup:
            case "number" if math.isinf(float(spelled)):
                raise ProblemError("", "This number is too large. Keep numbers below 1e308.", text, at)
            case "number" | "superscript" as kind:
                tokens.append(Token(kind, spelled, at, found.end()))
            case "fraction":
                tokens.append(Token("number", repr(unicodedata.numeric(found[0])), at, found.end()))
            case "digits":
                kinds = ("frac", "frac"), ("number", spelled[-2]), ("number", spelled[-1])
                tokens.extend(Token(kind, word, at, found.end()) for kind, word in kinds)
            case "sign" | "command" as kind:
                tokens.append(Token((_SIGNS | LATEX_SIGNS)[found[kind]], found[0], at, found.end()))
            case "word" | "upright" | "named" as kind:
                word = found[kind].lower().removeprefix("curly") if kind == "named" else re.sub("[{}]", "", found[kind])
                tokens.extend(_read_word(text, found.start(kind), word, vocabulary, found.end()))
        at = found.end()
    return [*tokens, Token("end", "", end, end)]


def _read_word(text: str, start: int, word: str, vocabulary: Vocabulary, end: int) -> Iterator[Token]:
    following = text[end : end + 20].lstrip()[:1]
    if declared := vocabulary.lookup(word):
        yield Token("constant" if declared == "pi" else "name", declared, start, end)
    elif word.lower() in KEYWORDS:
        yield Token(word.lower(), word, start, end)
    elif function := function_named(word):
        yield Token("function", function, start, end)
    elif plain(word) in ("e", "Pi", "PI") or (word == "E" and following == "^"):
        yield Token("constant", plain(word).lower(), start, end)
    elif len(readings := vocabulary.factors(word)) == 1:
        for piece in readings[0]:
            yield from _read_word(text, start, piece, vocabulary, start + len(piece))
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
