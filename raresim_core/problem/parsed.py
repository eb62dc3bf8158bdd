"""All the formulas of one problem, as trees."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from .callbacks import Callback, Membership, Outputs
from .errors import ProblemError
from .fields import layout_of
from .formula import Node, name, names_in, node, number, parse, setting, simplify
from .formula.algebra import ZERO
from .formula.indexing import Layout, resolved
from .formula.sites import Field
from .formula.tree import carrying, walk
from .keys import Model
from .noise import Noise

# The observable, or for an average its mean so far. No user can declare this name.
OBSERVED = "observed Φ"
NEVER = node("<", number(1), number(0))

# The gap of a finite difference. Reasoned, not calibrated.
OF_A_STEP, OF_THE_WINDOW = 0.01, 3e-6


@dataclass(frozen=True)
class Formulas:
    """The trees of a problem's model, event and score.

    `target` is B, the outside of the domain, or where Φ is above the threshold.
    """

    potential: Node | None
    drift: tuple[Node, ...]  # for jumps, their mean
    sigma: Noise
    rates: tuple[Node, ...]  # one for each jump
    avoid: Node
    target: Node
    observable: Node | None  # Φ; at equilibrium, the formula to average or the risk F
    score: Node | None  # None also while a computed score is still only a name
    radicands: tuple[Node, ...] = ()  # where one is negative, σ takes a root as 0
    successor: Outputs | None = None  # the user's own step

    @property
    def known_score(self) -> Node:
        """The score, for a caller that cannot do without one."""
        if self.score is None:
            raise ProblemError("method.score", "There is no score. Type one, or choose auto.")
        return self.score

    @property
    def noise(self) -> tuple[Node, ...]:
        """The entries of σ. With fields, those on its diagonal."""
        return self.sigma.entries

    @property
    def functions(self) -> set[Outputs]:
        """The Python functions that a run calls."""
        trees = (*self.drift, self.potential, self.avoid, self.target, self.observable, self.score)
        found = {part.payload for part in walk(filter(None, trees)) if part.op == "call"}
        return found | {self.successor} if self.successor else found

    @property
    def names_in_target(self) -> set[str]:
        """What the target depends on, directly or through the observable."""
        return set(names_in(self.target, self.observable or self.target))

    @property
    def landscape(self) -> tuple[Node, ...]:
        """All but the score. A field's drift is one tree, and so is its σ."""
        drift, noise = self.sigma.compact(self.drift), self.sigma.compact(self.noise)
        others = (self.potential, self.avoid, self.target, self.observable)
        return drift + noise + self.rates + tuple(tree for tree in others if tree is not None)


@lru_cache(maxsize=32)
def _outputs(callback: Callback, dimension: int, count: int, is_region: bool) -> Outputs:
    return (Membership if is_region else Outputs)(callback, dimension, count)


class Scope(NamedTuple):
    """The names that a problem declares, with which it parses the text of a setting.

    A fault is charged to the setting `key`, and to its entry `index` if it is a list.
    """

    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    gaps: tuple[Node, ...] = ()  # for the differences of a Python function
    layout: Layout = Layout()
    over: Field | None = None  # the field for whose every site a formula is meant

    @classmethod
    def of(cls, model: Model, parameters: Mapping[str, float]) -> "Scope":
        return cls(model.variables, tuple(parameters), layout=layout_of(model, parameters))

    @property
    def declared(self) -> tuple[str, ...]:
        return self.variables + self.parameters

    def each_site(self, field: Field) -> "Scope":
        return self._replace(over=field)

    def formula(self, key: str, text: str | None, index: int | None = None) -> Node:
        return simplify(self.as_typed(key, text, index))

    def region(self, key: str, text: str | None) -> Node:
        """A set, such as x >= 1."""
        return simplify(self.as_typed(key, text, is_region=True))

    def as_typed(
        self, key: str, text: str | None, index: int | None = None, is_region: bool = False
    ) -> Node:
        """A formula that is not simplified, for a value whose last bit counts, such as a rate."""
        assert text is not None
        if isinstance(text, Callback):
            [value] = self.call(text, 1, is_region)
            return node(">", value, number(0.5)) if is_region else value
        try:
            typed = parse(text, self.declared, is_region, self.parameters)
            return resolved(typed, self.layout, self.over) if self.layout.fields else typed
        except ProblemError as error:
            raise error.under(key, index) from None

    def call(self, callback: Callback, count: int, is_region: bool = False) -> list[Node]:
        """A tree for each of the numbers that a Python function returns."""
        outputs = _outputs(callback, len(self.variables), count, is_region)
        arguments = [name(variable) for variable in self.variables] + list(self.gaps)
        return [carrying("call", outputs, arguments, output) for output in range(count)]

    def require_one_each(self, key: str, entries: int) -> None:
        if entries != len(self.variables):
            listed = ", ".join(self.variables[:8]) + (", …" if len(self.variables) > 8 else "")
            wanted = f"{len(self.variables)} ({listed})"
            raise ProblemError(
                key, f"Give one entry for each variable: that is {wanted}, not {entries}."
            )


def difference_gaps(model: Model, first_steps: list[Node]) -> tuple[Node, ...]:
    """How far apart to take the differences that give a Python function its slopes.

    For each variable it is a small share of one step, since a path feels nothing finer.
    """
    gaps = []
    for place, (variable, step) in enumerate(zip(model.variables, first_steps, strict=True)):
        usual = node("*", setting("share of a step", OF_A_STEP), step)
        if model.window is None:
            size = (
                abs(model.start[place])
                or max(map(abs, model.start))
                or math.sqrt(model.epsilon * (model.dt or 1))
            )
        else:
            size = model.window[place][1] - model.window[place][0]
        by_size = setting(f"gap in {variable}", OF_THE_WINDOW * size)
        if model.window is not None:
            # Very short steps would leave too few digits, so the window has a say, up to a tenth of
            # a step.
            usual = node(
                "min", by_size, node("*", setting("longest share of a step", 10 * OF_A_STEP), step)
            )
        gaps.append(node("where", node(">", step, ZERO), usual, by_size))
    return tuple(gaps)
