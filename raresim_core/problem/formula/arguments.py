"""Brackets after a name: a factor, as in x(1 - x), or a time or an index, as in x(t - 1)?"""

import re
from collections.abc import Collection, Sequence

from .names import TIME
from .tokens import Token

_OPENERS, _CLOSERS = ("(", "[", "{"), (")", "]", "}")
# In an outline, t is the time, v a variable, p a parameter, n a number, and g a group in brackets.
_SHIFTED_TIME = re.compile(r"t[-+].*|.*\+t(?:[-+].*)?|-?(?:[pn][*/]?)*t(?:[*/][pn])*(?:-[pn])?")


def argument_doubt(
    owner: Token, tokens: Sequence[Token], at: int, variables: Collection[str], raised: bool
) -> str:
    """Why the brackets that open at `at` cannot be a factor of the name before them, if so."""
    word, outline = owner.text, _outline(tokens, at, variables)
    as_product = f"For a product, write {word}{'^…' if raised else ''}*(…)."
    if outline == "n" and not raised:
        entry = tokens[at + 1].text
        return (
            f"This could be {word}*{entry} or entry {entry} of a vector (use its name). "
            "Write the one you mean."
        )
    if word not in variables:
        if outline == "t" and word != TIME:
            return (
                f"{word} is a constant, not a function of time. "
                f"Write {word}, or its formula in t, or {word}*t."
            )
        return ""
    if _SHIFTED_TIME.fullmatch(outline):
        return (
            f"This looks like {word} at another time, and a formula knows only the present: "
            f"no delays. {as_product}"
        )
    index_pattern = r"[-+]?[pn](?:[-+]n)?" if tokens[at].kind == "[" else r"p|[-+]n"
    if re.fullmatch(index_pattern, outline) and not raised:
        return (
            f"This looks like {word} at an index or a time. Give each entry a name of its own. "
            f"{as_product}"
        )
    return ""


def _outline(tokens: Sequence[Token], at: int, variables: Collection[str]) -> str:
    """What stands directly in the brackets, a letter for each operand.

    Only so much is read as a time could need.
    """
    letters, depth = [], 0
    for token in tokens[at + 1 : at + 200]:
        if token.kind in _CLOSERS and depth == 0:
            break
        if depth == 0:
            letters.append(_letter(token, variables))
        depth += (token.kind in _OPENERS) - (token.kind in _CLOSERS)
    return "".join(letters)


def _letter(token: Token, variables: Collection[str]) -> str:
    if token.kind == "name":
        return "t" if token.text == TIME else "v" if token.text in variables else "p"
    if token.kind in ("number", "constant"):
        return "n"
    return token.kind if token.kind in ("+", "-", "*", "/", "^") else "g"
