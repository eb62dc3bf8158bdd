"""Cut a formula into tokens, whichever notation it was pasted from."""

import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from ..errors import ProblemError, quoted, suggestion
from .names import INDEX, KEYWORDS, TIME, WORD, Vocabulary, fault_in_name, function_named, plain
from .numeric import FUNCTIONS

# What surrounds a pasted formula, and the signs that something was lost on the way.

# LaTeX commands that stand for a sign, and those that change only the look.
LATEX_SIGNS = {
    "cdot": "*",
    "times": "*",
    "ast": "*",
    "div": "/",
    "lt": "<",
    "gt": ">",
    "ne": "!=",
    "neq": "!=",
    **dict.fromkeys(("le", "leq", "leqslant"), "<="),
    **dict.fromkeys(("ge", "geq", "geqslant"), ">="),
    **dict.fromkeys(("vert", "lvert", "rvert"), "|"),
    **dict.fromkeys(("frac", "dfrac", "tfrac"), "frac"),
    "land": "and",
    "wedge": "and",
    "lor": "or",
    "vee": "or",
    "neg": "not",
    "lnot": "not",
    "sqrt": "√",
}
LATEX_SPACE = (
    r"\\(?:(?:left|right|[bB]igg?[lr]?|q?quad|displaystyle|textstyle)(?![a-zA-Z])|[,;:! ])"
)
LATEX_UPRIGHT = (
    r"\\(?:mathrm|mathit|operatorname|text)\s*\{\s*(?P<upright>[a-zA-Z][a-zA-Z0-9]*)\s*\}"
)

_NAMES = r"[\w\s,;\\{}]*"
_OPENING = re.compile(r"\s*(\$\$?|\\\((?=.*\\\)\s*$)|\\\[(?=.*\\\]\s*$)|return\s)", re.DOTALL)
# "V(x, y) =", "dx/dt =", "x' =", "\dot{x} ="
_HEADING = re.compile(
    rf"\s*(?:\\dot\s*\{{?\s*\\?[\w{{}}]+\s*|\\frac\{{d[\w\s]+\}}\{{d\s*t\}}|\\?(?P<name>{WORD})\u0307?"
    rf"(?P<rest>(?<=\u0307)|(?:\(t\))?/dt|['′](?:\(t\)|\[t\])?|\({_NAMES}\)|\[{_NAMES}\])?)\s*:?=(?!=)"
)
# "lambda x, y:", "@(x, y)", "(x, y) ->"
_ARGUMENTS = re.compile(rf"\s*(?:lambda\s[\w\s,]*:|@\([\w\s,]*\)|(?:\([\w\s,]*\)|{WORD})\s*->)")
_ENDING = re.compile(r"(?:[\s,;$]|\\[)\],;]|(?<![\d.])\.)+$")

_DOUBTS = (
    (
        r"(?<=[\d)\]}|,.²³⁴])\s+\(\d+(\.\d+)*[a-z]?\)$",
        "This could be a factor, or an equation's number. Write * before it, or remove it.",
    ),
    (
        r"(?<=[×·⋅])\s*10[−–]\d|(?<!\w)[e𝑒][−–](?=\S)",
        "A raised exponent may have been lost here. Write ^(…), or spaces around the minus.",
    ),
    (r"\.\^\s*[\w.]+\s*\.\^", "MATLAB and Julia read a.^b.^c differently. Add brackets."),
    (
        r"//",
        "This is a whole quotient in Python and a fraction in Julia. Write floor(a/b), or a/b.",
    ),
    (r"\\sqrt\s*\[", "Write a higher root as a power, such as x^(1/3)."),
)


def body(text: str, vocabulary: Vocabulary) -> tuple[int, int]:
    """Where the formula itself begins and ends."""
    start = opening.end() if (opening := _OPENING.match(text)) else 0
    heading = _HEADING.match(text[: start + 200], start)
    if heading and (heading["rest"] is not None or not vocabulary.lookup(heading["name"] or "?")):
        start = heading.end()
    start = (
        arguments.end() if (arguments := _ARGUMENTS.match(text[: start + 200], start)) else start
    )
    stripped = len(text.rstrip())
    end = (
        ending.start()
        if (ending := _ENDING.search(text[:stripped], max(stripped - 12, start)))
        else stripped
    )
    for pattern, message in _DOUBTS:
        if found := re.compile(pattern).search(text[:end], start):
            raise ProblemError("", message, text, found.start())
    for place in range(start, end):
        if text[place].isalpha() and unicodedata.decomposition(text[place]).startswith("<super>"):
            raise ProblemError(
                "",
                "A raised letter is not read as a power. Write it with ^, as in e^x.",
                text,
                place,
            )
    return start, max(start, end)


# Cut a formula into tokens, whichever notation it was pasted from.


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
    ".+": "+",
    ".-": "-",
    ".<": "<",
    ".>": ">",
    ".<=": "<=",
    ".>=": ">=",
    "\\{": "{",
    "\\}": "}",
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

_REMAINDER = "For a remainder, write a - b*floor(a/b)."
_HINTS = {
    "=": "Use <= or >= to compare; a formula needs no left-hand side.",
    "\\": "Write this LaTeX command as plain text.",
    ";": "Give one formula, with nothing after it.",
    **dict.fromkeys("?:", "For a choice, write where(condition, a, b)."),
    **dict.fromkeys("%#", f"Remove any comment. {_REMAINDER}"),
    **dict.fromkeys(
        "'′∇∂", "Write the derivative out, or give the potential instead of the drift."
    ),
}
# Functions that other languages have.
_WAYS_ROUND = {
    **dict.fromkeys(
        ("round", "rint", "nint"), "For the nearest whole number, write floor(x + 0.5)."
    ),
    **dict.fromkeys(("mod", "fmod", "rem", "remainder"), _REMAINDER),
    **dict.fromkeys(("trunc", "fix", "int"), "For the whole part, write sign(x)*floor(abs(x))."),
    **dict.fromkeys(("clip", "clamp"), "Write min(max(x, low), high)."),
    **dict.fromkeys(("heaviside", "piecewise"), _HINTS["?"]),
}


def tokenize(text: str, vocabulary: Vocabulary) -> list[Token]:
    at, end = body(text, vocabulary)
    tokens: list[Token] = []
    while at < end:
        found = _TOKEN.match(text, at, end)
        if found is None:
            hint = _HINTS.get(
                text[at], "Remove it, or write it with + - * / ^ and functions such as exp(x)."
            )
            raise ProblemError(
                "", f"{quoted(text[at])} has no meaning in a formula. {hint}", text, at
            )
        spelled = re.sub(r"\.?\*\^", "e", unicodedata.normalize("NFKC", found[0]).replace("−", "-"))
        match found.lastgroup:
            case "number" if math.isinf(float(spelled)):
                raise ProblemError(
                    "", "This number is too large. Keep numbers below 1e308.", text, at
                )
            case "number" | "superscript" as kind:
                _refuse_name_in_number(text, found, vocabulary)
                tokens.append(Token(kind, spelled, at, found.end()))
            case "fraction":
                tokens.append(Token("number", repr(unicodedata.numeric(found[0])), at, found.end()))
            case "digits":
                kinds = ("frac", "frac"), ("number", spelled[-2]), ("number", spelled[-1])
                tokens.extend(Token(kind, word, at, found.end()) for kind, word in kinds)
            case "sign" | "command" as kind:
                tokens.append(Token((_SIGNS | LATEX_SIGNS)[found[kind]], found[0], at, found.end()))
            case "word" | "upright" | "named" as kind:
                word = (
                    found[kind].lower().removeprefix("curly")
                    if kind == "named"
                    else re.sub("[{}]", "", found[kind])
                )
                tokens.extend(_read_word(text, found.start(kind), word, vocabulary, found.end()))
        at = found.end()
    _refuse_names_run_together(text, tokens, vocabulary)
    return [*tokens, Token("end", "", end, end)]


def _refuse_name_in_number(text: str, found: re.Match[str], vocabulary: Vocabulary) -> None:
    """Where E is declared, 2E-3I may be 2E − 3I. Nobody writes 1E for E, or 2E beside 3*I."""
    parts = re.fullmatch(r"([0-9.]+)([eE])([-+−]?)([0-9]+)", found[0])
    if parts is None:
        return
    factor, letter, sign, digits = parts.groups()
    if sign:
        following = re.match(
            rf"\s*(?:(?P<word>{WORD})|[(\[√])", text[found.end() : found.end() + 50]
        )
        multiplies = following is not None and (following["word"] or "").lower() not in KEYWORDS
        doubtful = multiplies and factor != "1" and vocabulary.lookup(letter) is not None
        other = f"{factor}*{letter} {sign} {digits}*…"
    else:
        doubtful, other = (
            factor != "1" and vocabulary.lookup(letter + digits) is not None,
            f"{factor}*{letter}{digits}",
        )
    if doubtful:
        message = (
            f"This could be the number {factor}*10^({sign}{digits}), or {other}. "
            "Write the one you mean."
        )
        raise ProblemError("", message, text, found.start())


def _refuse_names_run_together(text: str, tokens: list[Token], vocabulary: Vocabulary) -> None:
    """Xt, dt and dW look like products when their letters happen to be declared."""
    for place, (first, second) in enumerate(pairwise(tokens)):
        if not (first.kind == second.kind == "name" and first.end == second.start):
            continue
        product = f"{first.text}*{second.text}"
        after_star = place > 0 and tokens[place - 1].kind == "*"
        if first.text == "d" and (
            second.text in (TIME, "W") or (after_star and second.text in vocabulary.variables)
        ):
            message = (
                f"This could be the differential d{second.text}, or {product}. "
                "Leave differentials out: give the "
                f"factor of dt as the drift, and that of dW as σ. For the product, write {product}."
            )
        elif first.text in vocabulary.variables and second.text == TIME:
            message = (
                f"This could be {first.text} at the time t, or {product}. "
                f"Write {first.text}, or {product}."
            )
        elif first.text in vocabulary.fields and second.text == INDEX:
            message = f"Write {first.text}[{INDEX}] for a site, or {product} for the product."
        else:
            continue
        raise ProblemError("", message, text, first.start)


def _read_word(
    text: str, start: int, word: str, vocabulary: Vocabulary, end: int
) -> Iterator[Token]:
    following = text[end : end + 20].lstrip()[:1]
    if declared := vocabulary.lookup(word) or vocabulary.subscripted(word):
        yield Token("constant" if declared == "pi" else "name", declared, start, end)
    elif word.lower() in ("sum", "mean") and vocabulary.fields:
        yield Token("function", word.lower(), start, end)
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
        raise ProblemError(
            "", f"This could be {one} or {other}. Write the one you mean.", text, start
        )
    elif (called := following in ("(", "[")) and word.lower() in _WAYS_ROUND:
        message = f"Formulas have no function {word}. {_WAYS_ROUND[word.lower()]}"
        raise ProblemError("", message, text, start)
    else:
        hint = suggestion(word, [*vocabulary.declared, *(FUNCTIONS if called else ())])
        if word.lower() == "mod":
            hint = f" {_REMAINDER}"
        if (power := re.fullmatch(r"(.+?)([0-9])", word)) and vocabulary.lookup(power[1]):
            hint = f" Did you mean {power[1]}^{power[2]}?"
        if re.fullmatch(r"d(t|[WB](_?t)?)", word):
            hint = (
                " Leave differentials out: give the factor of dt as the drift, and that of dW as σ."
            )
        known = ", ".join(vocabulary.declared[:12])
        other = f"use one of: {known}" if known else "write its value"
        message = f"{quoted(word)} is not known.{hint} Declare it as a parameter, or {other}."
        raise ProblemError("", message, text, start, None if fault_in_name(word) else word)
