"""At equilibrium: the Gibbs measure of a set, the mean of a formula, or that of exp(−F/ε).

No path ends. The horizon is only the length of a run.
"""

import math

from ..declarations import Bounds, Definition, EventKind, Quantity, Sets
from ..errors import ProblemError
from ..geometry.faults import require_sets_defined_at_start
from ..keys import Event
from ..parsed import NEVER, Scope
from ..settings import Settings


class Stationary(EventKind):
    name = "stationary"
    title = "A set at equilibrium"
    needs = ("target", "horizon")
    takes = ("mean_of", "risk")
    has_paths = False

    def required(self, event: Event) -> tuple[str, ...]:
        return ("horizon",) if event.mean_of or event.risk else self.needs

    def keys_in_use(self, given: Settings) -> set[str]:
        keys = super().keys_in_use(given)
        return keys - {"target"} if any(map(given.get, self.takes)) else keys

    def way_to_use(self, problem: Definition, key: str) -> str:
        if key != "target":
            return ""
        return "A mean is asked for in its place. Remove that formula to ask about the target."

    def estimates(self, event: Event) -> Quantity:
        if event.mean_of:
            return Quantity("mean", lowest=-math.inf)
        return Quantity("mean") if event.risk else super().estimates(event)

    def parse(self, event: Event, scope: Scope) -> Sets:
        if event.mean_of and event.risk:
            raise ProblemError(
                "event.risk", "A run estimates one number. Give mean_of or risk, not both."
            )
        if event.mean_of:
            return Sets(target=NEVER, observable=scope.formula("event.mean_of", event.mean_of))
        if event.risk:
            return Sets(target=NEVER, observable=scope.formula("event.risk", event.risk))
        return Sets(target=scope.region("event.target", event.target))

    def check(self, problem: Definition) -> None:
        require_sets_defined_at_start(problem)

    def first_score(self, problem: Definition) -> None:
        return None

    def question(self, problem: Definition) -> str:
        if problem.event.mean_of:
            return "What is the mean of the formula at equilibrium?"
        if problem.event.risk:
            return "What is the mean of exp(−F/ε) at equilibrium?"
        return "What share of its time does the process spend in B, once it has settled?"

    def starting_texts(self, bounds: Bounds) -> dict[str, str]:
        return {
            "target": f"{bounds.variables[0]} >= {bounds.ahead}",
            "horizon": f"{100_000 * bounds.dt:g}",
        }
