"""What surrounds a pasted formula, and the signs that something was lost on the way."""

import re
import unicodedata

from ..errors import ProblemError
from .names import WORD, Vocabulary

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
