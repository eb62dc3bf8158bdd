"""Split the net rate of a reversible reaction into its two directions.

The cut is made at one difference, and nothing is multiplied out: in k·P·(P − 1)/2 − r·D the
"− 1" is part of the forward rate. A factor without species, such as 1 − efficacy, is never cut.
"""

from collections.abc import Callable, Container, Iterable
from functools import partial, reduce

from ...formula import Node, names_in, node, number
from ...formula.algebra import ONE, ZERO
from ...formula.names import TIME
from ...formula.tree import walk
from ...values import refuse

# Functions that are 0 or more whatever their arguments, and those that are if their arguments are.
_NEVER_NEGATIVE = ("exp", "abs", "sqrt", "cosh")
_KEEP_THE_SIGN = ("name", "+", "*", "/", "min", "floor", "tanh", "log1p")
_UNSPLIT = (
    "It is reversible, but its law cannot be split into a forward and a backward rate. "
    "Write it as one rate minus another, or as two reactions that are not reversible."
)


class Directions:
    """Names stand for numbers that are 0 or more.

    Args:
        species: Those whose counts can change.
        taking_part: The reactants and products, also those that are held fixed.
        paired: Those of which the reaction takes or gives several molecules.
        value: What a formula in the parameters comes to.
    """

    def __init__(
        self,
        species: Container[str],
        taking_part: Container[str],
        paired: Container[str],
        value: Callable[[Node], float],
    ) -> None:
        self._species, self._taking_part, self._paired = species, taking_part, paired
        self._value = value

    def split(self, rate: Node) -> tuple[Node, Node]:
        """The forward and the backward rate. One that there is not is ZERO."""
        if self._is_one_way(rate):
            return rate, ZERO
        if rate.op == "number":
            return ZERO, number(-rate.value)
        if self._is_constant(rate):
            return ZERO, node("neg", rate)
        if rate.op in ("+", "-", "neg"):
            return self._split_sum(rate)
        if rate.op == "where":
            holds, *cases = rate.args
            forward, backward = zip(*map(self.split, cases), strict=True)
            return _choice(holds, *forward), _choice(holds, *backward)
        above, below = _factors(rate)
        signed = [factor for factor in above if not self._is_one_way(factor)]
        if rate.op not in ("*", "/") or len(signed) != 1 or not all(map(self._is_one_way, below)):
            refuse(_UNSPLIT)
        place = above.index(signed[0])
        ahead, back = (
            _product([*above[:place], part, *above[place + 1 :]], below)
            for part in self.split(signed[0])
        )
        return ahead, back

    def _split_sum(self, rate: Node) -> tuple[Node, Node]:
        """Terms of both signs stay whole, as k·A·(N − B) does. Else each is a net rate itself."""
        added, taken = _terms(rate)
        if added and taken:
            if any(map(self._may_be_net, added + taken)):
                refuse(_UNSPLIT)
            return _sum(added), _sum(taken)
        forward, backward = map(_sum, zip(*map(self.split, added or taken), strict=True))
        return (forward, backward) if added else (backward, forward)

    def _may_be_net(self, term: Node) -> bool:
        """As k·(A − B) may, where species stand on both sides of the minus."""
        differences = (factor for factor in _factors(term)[0] if factor.op == "-")
        return any(all(map(self._has_species, factor.args)) for factor in differences)

    def _has_species(self, tree: Node) -> bool:
        return any(word in self._species for word in names_in(tree))

    def _is_constant(self, tree: Node) -> bool:
        """Whether it is one factor without species. A sign that is written out is a direction."""
        if tree.op in ("*", "/", "neg"):
            return False
        moving = (self._species, self._taking_part, (TIME,))
        return not any(word in group for word in names_in(tree) for group in moving)

    def _is_one_way(self, tree: Node) -> bool:
        is_so: dict[Node, bool] = {}
        for part in walk([tree]):
            args = [is_so[arg] for arg in part.args]
            if part.op == "number":
                is_so[part] = part.value >= 0
            elif part.op == "^":
                is_so[part] = args[0] or part.args[1].equals(2)
            elif part.op == "where":
                is_so[part] = all(args[1:])
            elif part.op == "max":
                is_so[part] = any(args)
            else:
                keeps = part.op in _KEEP_THE_SIGN and all(args)
                is_so[part] = keeps or part.op in _NEVER_NEGATIVE or self._counts_pairs(part)
            if not is_so[part] and self._is_constant(part):
                is_so[part] = self._value(part) >= 0
        return is_so[tree]

    def _counts_pairs(self, tree: Node) -> bool:
        """Whether it is the P − 1 of P·(P − 1), in molecules or in concentrations."""
        if tree.op != "-":
            return False
        [count, *others], _ = _factors(tree.args[0])
        return count.name in self._paired and not others and not self._has_species(tree.args[1])


def _choice(holds: Node, one: Node, other: Node) -> Node:
    return one if one is other else node("where", holds, one, other)


def _terms(tree: Node) -> tuple[list[Node], list[Node]]:
    """Those that are added, and those that are taken away, as k·B is in k·A + (−1)·k·B."""
    added: list[Node] = []
    taken: list[Node] = []
    waiting = [(tree, True)]
    while waiting:
        part, is_added = waiting.pop()
        above, below = _factors(part)
        if part.op in ("+", "-"):
            waiting += [(part.args[1], is_added == (part.op == "+")), (part.args[0], is_added)]
        elif above[0].op == "neg" or above[0].value < 0:
            unsigned = above[0].args[0] if above[0].args else number(-above[0].value)
            waiting.append((_product([unsigned, *above[1:]], below), not is_added))
        else:
            (added if is_added else taken).append(part)
    return added, taken


def _sum(terms: Iterable[Node]) -> Node:
    kept = [term for term in terms if not term.equals(0)]
    return reduce(partial(node, "+"), kept) if kept else ZERO


def _factors(tree: Node) -> tuple[list[Node], list[Node]]:
    """Those above the line of a fraction, and those below it."""
    above: list[Node] = []
    below: list[Node] = []
    waiting = [(tree, True)]
    while waiting:
        part, is_above = waiting.pop()
        if part.op in ("*", "/"):
            waiting += [(part.args[1], is_above == (part.op == "*")), (part.args[0], is_above)]
        else:
            (above if is_above else below).append(part)
    return above, below


def _product(factors: list[Node], divisors: list[Node]) -> Node:
    """What stands above and below cancels, or k·A·(1 − B/(A·K)) would be undefined at A = 0."""
    if any(factor.equals(0) for factor in factors):
        return ZERO
    above, below = [], list(divisors)
    for factor in factors:
        more_above, more_below = _factors(factor)
        above += [part for part in more_above if not part.equals(1)]
        below += more_below
    for divisor in list(below):
        if divisor in above:
            above.remove(divisor)
            below.remove(divisor)
    times = partial(node, "*")
    top = reduce(times, above) if above else ONE
    return node("/", top, reduce(times, below)) if below else top


def cancelled(rate: Node) -> Node:
    """V·k·(A/V) is k·A."""
    above, below = _factors(rate)
    return rate if set(above).isdisjoint(below) else _product(above, below)
