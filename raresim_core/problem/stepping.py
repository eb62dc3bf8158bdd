"""The workbench on which a dynamics and an event write one step of a path, as trees.

The names in those trees are the engine's own. `s0`, `s1`, … are the rows of the state, and `z0`, …
and `u0`, … are the step's normal and uniform random numbers. A field is named after the first
of its rows, or of its normals.
"""

from collections.abc import Iterable, Mapping, Sequence

from .formula import Node, name, node, number, setting, substitute
from .formula.algebra import ZERO, build
from .formula.exactness import exact, with_exact_decisions
from .formula.names import TIME
from .formula.sites import at_site, by_entry, entries_of, packed, whole_field
from .keys import Model
from .parsed import OBSERVED, Formulas

Point = Sequence[Node]  # a tree for each plain variable, and one for each whole field

MANY_JUMPS = 100  # with more, the variables are kept as one field, which is not held in registers

STEPS = name("steps so far")  # it becomes the last row of the state
GOES_ON = name("the path goes on")  # 1, or 0 for a step past its end that only fills a block


def place_of(row: Node) -> int:
    return int(row.name[1:])


class Stepper:
    """The builder of one step of a path.

    It hands out rows of the state and random numbers, and writes formulas in their terms.

    `updates` says what each row becomes in a step.
    """

    def __init__(self, model: Model, formulas: Formulas, parameters: Mapping[str, float]) -> None:
        self.model, self.formulas = model, formulas
        self.dt, self.epsilon = setting("dt", model.dt or 1.0), setting("ε", model.epsilon)
        self.varying = frozenset((*model.variables, TIME, OBSERVED))
        self.normals = self.uniforms = 0
        self.entries = entries_of(model.variables)
        self.keeps_together = len(formulas.rates) > MANY_JUMPS and len(self.entries) > 1
        self.extra_moves: Node | None = None  # a row
        self.longest_wait: Node | None = None  # a step ends after this time, even with no jump
        self.rows: list[Node] = []
        self.start: list[float] = []
        self.updates: dict[Node, Node] = {}
        self._parameters = {
            word: setting(f"parameter {word}", value) for word, value in parameters.items()
        }

    def row(self, start: float = 0.0) -> Node:
        """A new number for every path to carry.

        Its entry in `updates` is for the caller to make.
        """
        self.rows.append(name(f"s{len(self.start)}"))
        self.start.append(start)
        return self.rows[-1]

    def field(self, start: Sequence[float]) -> Node:
        """Like `row`, for many rows that are updated by one tree."""
        self.rows.append(whole_field(f"s{len(self.start)}", len(start)))
        self.start += start
        return self.rows[-1]

    def point(self, start: Sequence[float]) -> list[Node]:
        """Rows for all the variables."""
        if self.keeps_together:
            together = self.field(start)
            return [at_site(together, place) for place in range(len(start))]
        return [
            self.field(start[entry.places]) if entry.size else self.row(start[entry.first])
            for entry in self.entries
        ]

    def move(self, point: Point, landing: Point) -> None:
        """Say what the rows of a `point` become."""
        if self.keeps_together:
            point, landing = [packed(point)], [packed(landing)]
        self.updates.update(zip(point, landing, strict=True))

    def count_extra_moves(self, count: Node) -> None:
        """Count the moves of a step that stands for several, so that the work is told truly."""
        self.extra_moves = self.row()
        self.updates[self.extra_moves] = node("+", self.extra_moves, count)

    def cut_short(self, wait: Node, left: Node) -> Node:
        """The time that a step takes, if the next jump is after `wait` and the end after `left`."""
        wait = node("min", wait, node("+", left, left))  # twice, so that it surely passes the end
        return wait if self.longest_wait is None else node("min", wait, self.longest_wait)

    def time_allowed(self, left: Node) -> Node:
        """The time within which a jump must come, to be part of this step."""
        return left if self.longest_wait is None else node("min", left, self.longest_wait)

    def normal(self, sites: int = 0) -> Node:
        """A standard normal number, or one for each of so many sites."""
        word = f"z{self.normals}"
        self.normals += max(sites, 1)
        return whole_field(word, sites) if sites else name(word)

    def uniform(self) -> Node:
        self.uniforms += 1
        return name(f"u{self.uniforms - 1}")

    def pick(self, uniform: Node, count: int) -> tuple[Node, Node]:
        """A whole number below `count`, and from the digits that are left over another uniform."""
        scaled = build("*", number(count), uniform)
        chosen = node("floor", scaled)
        return chosen, node("-", scaled, chosen)

    def at(
        self, point: Point, time: Node, trees: Iterable[Node], observed: Node = ZERO
    ) -> list[Node]:
        """The problem's formulas at a point of the engine's."""
        return substitute(
            with_exact_decisions(trees, self.varying), self._meanings(point, time, observed)
        )

    def exactly_at(self, point: Point, time: Node, trees: Iterable[Node]) -> list[Node]:
        """Like `at`, for values that the engine goes on to compare."""
        return substitute(
            [exact(tree, self.varying) for tree in trees], self._meanings(point, time, ZERO)
        )

    def drift(self, point: Point, time: Node) -> list[Node]:
        """The drift at a point of the engine's, with a tree for each of the point's."""
        return self.at(point, time, by_entry(self.formulas.drift, self.model.variables))

    def energy(self, point: Point, time: Node = ZERO) -> Node:
        assert self.formulas.potential is not None
        return self.at(point, time, [self.formulas.potential])[0]

    def _meanings(self, point: Point, time: Node, observed: Node) -> dict[str, Node]:
        variables = {entry.name: x for entry, x in zip(self.entries, point, strict=True)}
        return self._parameters | variables | {TIME: time, OBSERVED: observed}
