"""The parser's place among a formula's tokens: what comes next, and how a fault there is told."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import NoReturn

from ..errors import ProblemError, quoted
from .names import TIME, Vocabulary
from .tokens import Token
from .tree import COMPARISONS, Node

MAX_NESTING = 50
CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Reader:
    def __init__(self, text: str, tokens: list[Token], vocabulary: Vocabulary) -> None:
        self.text, self.tokens = text, tokens
        self.variables, self.fields = vocabulary.variables, vocabulary.fields
        self.factors: set[int] = set()  # where `mean` has turned out to be only a name
        self.at = 0
        self.depth = 0
        self.in_bars = False  # directly inside |…|, where the next bar closes
        self.compared = False  # on the right of a comparison, where a bar may mean "or"

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self) -> Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def fail(self, message: str, token: Token) -> NoReturn:
        raise ProblemError("", message, self.text, token.start)

    def two_readings(self, one: str, other: str, token: Token) -> NoReturn:
        self.fail(f"This could be {one} or {other}. Write the one you mean.", token)

    def since(self, token: Token) -> str:
        """The text from `token` to the last token taken."""
        text = self.text[token.start : self.tokens[self.at - 1].end]
        return text if len(text) <= 40 else "…" + text[-39:]

    def checked(self, tree: Node, condition: bool, token: Token) -> Node:
        if condition and not tree.is_condition:
            self.fail("A condition is needed here, not a number. Compare it, as in x >= 1.", token)
        if tree.is_condition and not condition:
            self.fail(
                "A number is needed here, not a condition. Use where(condition, 1, 0).", token
            )
        return tree

    def numeric(self, rule: Callable[[], Node]) -> Node:
        first = self.next
        return self.checked(rule(), False, first)

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"The formula is nested more than {MAX_NESTING} deep. Flatten it.", self.next)
        tree = rule()
        self.depth -= 1
        return tree

    def enclosed(self, rule: Callable[[], Node], in_bars: bool = False) -> Node:
        outside = self.in_bars, self.compared
        self.in_bars, self.compared = in_bars, False
        tree = self.nested(rule)
        self.in_bars, self.compared = outside
        return tree

    def unexpected(self) -> NoReturn:
        token, before = self.next, self.tokens[max(self.at - 1, 0)]
        if token.kind == "," and before.kind == self.tokens[self.at + 1].kind == "number":
            whole, part = before.text, self.tokens[self.at + 1].text
            self.two_readings(f"{whole}.{part}", f"the two numbers {whole} and {part}", token)
        if token.kind == "end":
            self.fail("The formula ends too early. Complete it, or remove the last sign.", token)
        if token.kind in CLOSERS.values():
            self.fail(
                f"This '{token.text}' closes nothing, or comes too early. Check the brackets.",
                token,
            )
        self.fail(
            f"{quoted(token.text)} cannot stand here. Remove it, or add what is missing.", token
        )

    def bar_opens(self) -> bool:
        """On the right of a comparison: does the next bar open |…|, rather than mean "or"?"""
        ahead: list[Token] = []  # the bars and comparisons up to the end of this clause
        depth = 0
        for token in self.tokens[self.at + 1 :]:
            depth += (token.kind in CLOSERS) - (token.kind in CLOSERS.values())
            if depth < 0 or (depth == 0 and token.kind in ("and", "or", ",")) or len(ahead) == 2:
                break
            if token.kind in COMPARISONS or (depth == 0 and token.kind == "|"):
                ahead.append(token)
        if not ahead or ahead[0].kind != "|" or ahead[0] is self.tokens[self.at + 1]:
            return False
        if len(ahead) == 2:
            inside = self.text[self.next.end : ahead[0].start].strip()[:40]
            self.two_readings(f"'… * abs({inside})'", f"'… or {inside} …'", self.next)
        return True

    def holds_a_variable(self) -> bool:
        """Whether the brackets that open next do."""
        depth = 0
        for token in self.tokens[self.at :]:
            depth += (token.kind in CLOSERS) - (token.kind in CLOSERS.values())
            if depth == 0 or (token.kind == "name" and token.text in self.variables):
                break
        return depth > 0

    def close(self, opener: Token) -> None:
        closer = CLOSERS.get(opener.kind, "|")
        if self.next.kind == ",":
            self.unexpected()
        if self.next.kind != closer:
            self.fail(f"This '{opener.text}' is not closed. Add the missing '{closer}'.", opener)
        self.take()

    def time_follows(self) -> bool:
        return [token.text for token in self.tokens[self.at : self.at + 3]] in (
            ["(", TIME, ")"],
            ["[", TIME, "]"],
        )


# Brackets after a name: a factor, as in x(1 - x), or a time or an index, as in x(t - 1)?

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
