"""Read a formula. Text with two readings is refused, and the message shows both."""

from collections.abc import Callable
from functools import lru_cache, reduce
from itertools import pairwise

from ..errors import ProblemError
from .algebra import has_finite_constants, simplify
from .names import DERIVED, INDEX, RECIPROCALS, Vocabulary
from .numeric import FUNCTIONS
from .reader import CLOSERS, Reader, argument_doubt
from .tokens import Token, tokenize
from .tree import COMPARISONS, Node, name, names_in, node, number, walk

MAX_LENGTH = 10_000
MAX_EXPONENT = 1000

_OVER_SITES = {"sum": "sum", "mean": "mean", "max": "largest", "min": "least"}
_OPERAND_STARTS = ("number", "name", "constant", "function", "√", "frac", *CLOSERS)
_vocabulary = lru_cache(maxsize=16)(Vocabulary)  # a thousand rates share a thousand names


@lru_cache(maxsize=512)
def parse(
    text: str, declared: tuple[str, ...], condition: bool = False, parameters: tuple[str, ...] = ()
) -> Node:
    """The tree of a formula in the declared names and t: a number, or with `condition` a set.

    The declared names are variables, but for the `parameters`: k(t - 1) is a product, where x(t -
    1) is a delay. If they hold a field, the tree has yet to go through `indexing.resolved`.
    """
    if len(text) > MAX_LENGTH:
        raise ProblemError(
            "", f"The formula has {len(text):,} characters. Shorten it to {MAX_LENGTH:,}."
        )
    vocabulary = _vocabulary(declared, parameters)
    return _Parser(text, tokenize(text, vocabulary), vocabulary).formula(condition)


class _Parser(Reader):
    """Recursive descent: one method for each strength of binding, the weakest first."""

    def formula(self, condition: bool) -> Node:
        first = self.next
        if first.kind == "end":
            self.fail(
                f"The formula is empty. Type one, such as {'x >= 1' if condition else 'x^2'}.",
                first,
            )
        tree = self.either()
        if self.next.kind != "end":
            self.unexpected()
        if not has_finite_constants(tree):
            self.fail(
                "A constant here is infinite or undefined, like 1/0 or log(-1). Correct it.", first
            )
        return self.checked(tree, condition, first)

    def either(self) -> Node:
        return self.joined(("or", "|"), "or", self.both)

    def both(self) -> Node:
        return self.joined(("and",), "and", self.negation)

    def joined(self, signs: tuple[str, ...], op: str, rule: Callable[[], Node]) -> Node:
        first, tree = self.next, rule()
        while self.next.kind in signs:
            sign = self.take()
            if sign.kind == self.next.kind == "|" and sign.end == self.next.start:
                self.take()
            second = self.next
            tree = node(op, self.checked(tree, True, first), self.checked(rule(), True, second))
        return tree

    def negation(self) -> Node:
        if self.next.kind != "not":
            return self.comparison()
        self.take()
        first = self.next
        return node("not", self.checked(self.nested(self.negation), True, first))

    def comparison(self) -> Node:
        first, sides, signs = self.next, [self.sum()], []
        while self.next.kind in COMPARISONS:
            self.checked(sides[0], False, first)
            signs.append(self.take().kind)
            self.compared = True
            sides.append(self.numeric(self.sum))
        self.compared = False
        links = [node(sign, *pair) for sign, pair in zip(signs, pairwise(sides), strict=True)]
        return reduce(lambda a, b: node("and", a, b), links) if links else sides[0]

    def sum(self) -> Node:
        first, tree = self.next, self.product()
        while self.next.kind in ("+", "-"):
            tree = node(
                self.take().kind, self.checked(tree, False, first), self.numeric(self.product)
            )
        return tree

    def product(self) -> Node:
        first, tree = self.next, self.signed()
        divided = None  # the texts of the dividend and the divisor, just after a division
        while True:
            if self.next.kind in ("*", "/"):
                dividend, sign, second = self.since(first), self.take(), self.next
                tree = node(sign.kind, self.checked(tree, False, first), self.numeric(self.signed))
                divided = (dividend, self.since(second)) if sign.kind == "/" else None
            elif not tree.is_condition and self.factor_follows():
                second = self.next
                if second.kind == "number":
                    self.fail("A sign is missing before this number. Write * or ^ there.", second)
                if self.time_follows() and not self.variables.isdisjoint(names_in(tree)):
                    self.two_readings(
                        f"{self.since(first)} at the time t (drop the t)",
                        "a product (write *t)",
                        second,
                    )
                tree = node("*", tree, self.numeric(self.power))
                if divided:
                    (a, b), c = divided, self.since(second)
                    self.two_readings(f"({a}/{b})*{c}", f"{a}/({b}*{c})", second)
            else:
                return tree

    def factor_follows(self) -> bool:
        """Whether a factor comes next with no sign before it, as in 2x or 2|x|."""
        if self.next.kind != "|":
            return self.next.kind in _OPERAND_STARTS
        return not self.in_bars and (not self.compared or self.bar_opens())

    def signed(self) -> Node:
        if self.next.kind not in ("+", "-"):
            return self.power()
        sign = self.take()
        operand = self.numeric(lambda: self.nested(self.signed))
        return node("neg", operand) if sign.kind == "-" else operand

    def power(self) -> Node:
        first, base = self.next, self.atom()
        if self.next.kind not in ("^", "superscript"):
            return base
        base_text, sign, second = self.since(first), self.take(), self.next
        if sign.kind == "superscript":
            exponent = number(abs(float(sign.text)))
            exponent = node("neg", exponent) if sign.text[0] == "-" else exponent
            if first.kind == "name" and first.text in self.variables:
                self.argument(first, raised=True)
        else:
            exponent = self.numeric(lambda: self.nested(self.signed))
            if first.kind == "name" and first.text in self.variables and not names_in(exponent):
                self.argument(first, raised=True)
            # x^2y is a monomial as everyone writes it, but e^2x and a^bx are written for both
            # readings.
            monomial = exponent.op == "number" and base.op not in ("number", "e")
            closed = self.tokens[self.at - 1].kind in CLOSERS.values()
            touching = self.next.start == self.tokens[self.at - 1].end
            if not monomial and not closed and touching and self.next.kind in _OPERAND_STARTS:
                power, rest = self.since(second), self.next
                self.nested(self.power)
                factor = self.since(rest)
                self.two_readings(
                    f"({base_text}^{power})*{factor}", f"{base_text}^({power}*{factor})", rest
                )
        return self.raised(self.checked(base, False, first), exponent, sign)

    def raised(self, base: Node, exponent: Node, token: Token) -> Node:
        if abs(simplify(exponent).value) > MAX_EXPONENT:
            self.fail(f"This exponent is too large. Keep exponents within ±{MAX_EXPONENT}.", token)
        return node("^", base, exponent)

    def atom(self) -> Node:
        token = self.next
        if token.kind not in (*_OPERAND_STARTS, "|"):
            self.unexpected()
        self.take()
        match token.kind:
            case "number":
                return number(float(token.text))
            case "constant":
                return node(token.text)
            case "name" if token.text in self.fields:
                return self.field(token)
            case "name":
                if reduction := self.reduction_in_place_of(token):
                    return reduction
                self.argument(token)
                return name(token.text)
            case "function":
                return self.call(token)
            case "frac":
                return node("/", *(self.numeric(lambda: self.nested(self.atom)) for _ in range(2)))
            case "√":
                return self.root()
            case "|":
                tree = node("abs", self.numeric(lambda: self.enclosed(self.sum, in_bars=True)))
            case _:
                tree = self.enclosed(self.either)
        self.close(token)
        return tree

    def field(self, owner: Token) -> Node:
        """u, or u[…]."""
        word, tree = owner.text, name(owner.text)
        if self.next.kind == "[" and not self.time_follows():
            opener = self.take()
            tree = node("entry", tree, self.numeric(lambda: self.enclosed(self.sum)))
            if self.next.kind == ",":
                way = f"On a grid with rows of n sites, the next row is at {word}[{INDEX} + n]."
                self.fail(f"A field has one index, as in {word}[{INDEX}]. {way}", owner)
            self.close(opener)
            if self.next.kind == "[":
                self.fail(f"A field has one index. For a product, write {word}[…]*(…).", owner)
        elif self.next.kind in CLOSERS and not self.time_follows() and not self.holds_a_variable():
            self.fail(f"Write {word}[…] for a site, or {word}*(…) for a product.", owner)
        self.argument(owner)
        return tree

    def goes_over_sites(self, tree: Node) -> bool:
        """Whether it names a field as u or u[i], other than inside a sum of its own."""
        closed = ("entry", *_OVER_SITES.values())
        for part in walk([tree], lambda part: part.op in closed):
            if part.op == "entry" and INDEX in names_in(part.args[1]):
                return True
            if part.op == "name" and part.name in self.fields:
                return True
        return False

    def reduction_in_place_of(self, word: Token) -> Node | None:
        """A declared `mean` or `sum` still goes over a field that it is applied to."""
        at = self.at
        if word.text not in _OVER_SITES or self.next.kind not in CLOSERS or at in self.factors:
            return None
        if self.fields:
            opener, inside = self.take(), self.enclosed(self.either)
            self.close(opener)
            if self.goes_over_sites(inside):
                return self.applied(word, [inside])
        self.at = at
        self.factors.add(at)
        return None

    def argument(self, owner: Token, raised: bool = False) -> None:
        """Pass over the (t) of x(t) or x²(t), and refuse brackets that may not be a factor."""
        if owner.text in self.variables and self.time_follows():
            self.at += 3
        elif self.next.kind in ("(", "[") and (
            doubt := argument_doubt(owner, self.tokens, self.at, self.variables, raised)
        ):
            self.fail(doubt, owner)

    def root(self) -> Node:
        first = self.next
        tree = node("sqrt", self.numeric(lambda: self.nested(self.atom)))
        if first.kind not in (*CLOSERS, "|") and self.next.kind in ("name", "constant", "("):
            inside, rest = self.since(first), self.next
            if rest.start == first.end:
                self.nested(self.atom)
                self.two_readings(
                    f"sqrt({inside})*{self.since(rest)}", f"sqrt({self.since(first)})", rest
                )
        return tree

    def call(self, function: Token) -> Node:
        power = None  # as in sin²(x)
        if self.next.kind == "^" and self.tokens[self.at + 1].kind == "number":
            self.take()
            power = self.take()
        elif [token.kind for token in self.tokens[self.at : self.at + 4]] == [
            "^",
            "{",
            "number",
            "}",
        ]:
            power = [self.take() for _ in range(4)][2]
        elif self.next.kind == "superscript" and self.next.text.isdigit():
            power = self.take()
        if self.next.kind not in CLOSERS:
            self.fail(
                f"Put the argument in brackets right after the name: {function.text}(x).", function
            )
        opener, args = self.take(), [self.enclosed(self.either)]
        while self.next.kind == ",":
            self.take()
            args.append(self.enclosed(self.either))
        self.close(opener)
        tree = self.applied(function, args)
        return self.raised(tree, number(float(power.text)), power) if power else tree

    def applied(self, function: Token, args: list[Node]) -> Node:
        op = function.text
        for place, arg in enumerate(args):
            self.checked(arg, op == "where" and place == 0, function)
        if op in _OVER_SITES and len(args) == 1 and self.goes_over_sites(args[0]):
            return node(_OVER_SITES[op], *args)
        if op in ("sum", "mean"):
            u = min(self.fields)
            self.fail(
                f"{op} takes one argument, which names a field, as in {op}({u}) or "
                f"{op}({u}[{INDEX}]^2).",
                function,
            )
        if op in ("min", "max", "hypot") and len(args) > 1:
            return reduce(lambda a, b: node(op, a, b), args)
        wanted = 2 if op == "pow" else 1 if op in DERIVED else FUNCTIONS[RECIPROCALS.get(op, op)][0]
        if len(args) != wanted:
            hint = " Write decimals with a point." if len(args) > wanted else ""
            self.fail(
                f"{op} takes {wanted} argument{'s' * (wanted > 1)}, not {len(args)}.{hint}",
                function,
            )
        if op in DERIVED:
            return DERIVED[op](args[0])
        if op in RECIPROCALS:
            return node("/", number(1), node(RECIPROCALS[op], *args))
        return self.raised(args[0], args[1], function) if op == "pow" else node(op, *args)
