"""All the formulas of one problem, as trees."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from .callbacks import Outputs
from .formula import Node, node, number
from .formula.algebra import ZERO
from .formula.sites import by_entry, by_variable
from .formula.tree import walk

OBSERVED = (
    "observed Φ"  # the observable, or for an average its mean so far; no user can declare this name
)
NEVER = node("<", number(1), number(0))

Rows = tuple[tuple[Node, ...], ...]


@dataclass(frozen=True)
class Diagonal:
    """The σ of a model with fields. It reads as a matrix, whose rows are made when asked for."""

    entries: tuple[Node, ...]  # one for each field or plain variable
    variables: tuple[str, ...]

    @cached_property
    def sizes(self) -> tuple[Node, ...]:
        """One for each variable."""
        return tuple(by_variable(self.entries, self.variables))

    @cached_property
    def _noisy(self) -> list[int]:
        return [place for place, size in enumerate(self.sizes) if not size.equals(0)]

    def __len__(self) -> int:
        return len(self.variables)

    def __getitem__(self, row: int) -> tuple[Node, ...]:
        row = range(len(self))[row]
        return tuple(self.sizes[row] if column == row else ZERO for column in self._noisy)

    def __iter__(self) -> Iterator[tuple[Node, ...]]:
        return (self[row] for row in range(len(self)))


Matrix = Rows | Diagonal


@dataclass(frozen=True)
class Formulas:
    """`target` is B, the outside of the domain, or where Φ is above the threshold."""

    potential: Node | None
    drift: tuple[Node, ...]  # for jumps, their mean
    sigma: Matrix  # a row for each variable, a column for each Brownian motion
    rates: tuple[Node, ...]  # one for each jump
    avoid: Node
    target: Node
    observable: Node | None  # Φ; at equilibrium, the formula to average or the risk F
    score: Node | None  # None also while a computed score is still only a name
    radicands: tuple[Node, ...] = ()  # where one is negative, σ takes a root as 0
    successor: Outputs | None = None  # the user's own step

    @property
    def noise(self) -> tuple[Node, ...]:
        """The entries of σ. With fields, those on its diagonal."""
        if isinstance(self.sigma, Diagonal):
            return self.sigma.sizes
        return tuple(entry for row in self.sigma for entry in row)

    @property
    def functions(self) -> set[Outputs]:
        """The Python functions that a run calls."""
        trees = (*self.drift, self.potential, self.avoid, self.target, self.observable, self.score)
        found = {part.payload for part in walk(filter(None, trees)) if part.op == "call"}
        return found | {self.successor} if self.successor else found

    @property
    def landscape(self) -> tuple[Node, ...]:
        """All but the score. A field's drift is one tree, and so is its σ."""
        drift, noise = self.drift, self.noise
        if isinstance(self.sigma, Diagonal):
            drift, noise = tuple(by_entry(drift, self.sigma.variables)), self.sigma.entries
        others = (self.potential, self.avoid, self.target, self.observable)
        return drift + noise + self.rates + tuple(tree for tree in others if tree is not None)
