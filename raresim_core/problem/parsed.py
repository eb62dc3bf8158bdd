"""All the formulas of one problem, as trees."""

from dataclasses import dataclass

from .formula import Node, node, number

OBSERVED = (
    "observed Φ"  # the observable, or for an average its mean so far; no user can declare this name
)
NEVER = node("<", number(1), number(0))

Matrix = tuple[tuple[Node, ...], ...]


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

    @property
    def noise(self) -> tuple[Node, ...]:
        """The entries of σ."""
        return tuple(entry for row in self.sigma for entry in row)

    @property
    def landscape(self) -> tuple[Node, ...]:
        """All but the score."""
        others = (self.potential, self.avoid, self.target, self.observable)
        return (
            self.drift
            + self.noise
            + self.rates
            + tuple(tree for tree in others if tree is not None)
        )
