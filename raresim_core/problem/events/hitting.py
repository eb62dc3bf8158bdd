"""Reaching B before A: a path from x0 goes on, however long, until it enters one of them."""

from ..declarations import Bounds, Definition, Ending, EventKind, Move, Sets
from ..errors import ProblemError
from ..formula import node
from ..geometry.faults import overlap_error, require_sets_defined_at_start
from ..geometry.overlap import find_overlap
from ..keys import Event
from ..scope import Scope
from ..stepping import Stepper


class Hitting(EventKind):
    name = "hitting"
    title = "Reach B before A"
    needs = ("avoid", "target")
    has_clock = False
    ends_at_edge = True
    target_name = "B"

    def parse(self, event: Event, scope: Scope) -> Sets:
        avoid = scope.region("event.avoid", event.avoid)
        return Sets(target=scope.region("event.target", event.target), avoid=avoid)

    def check(self, problem: Definition) -> None:
        self.check_start(problem)
        require_sets_defined_at_start(problem)
        if (shared := find_overlap(problem)) is not None:
            raise overlap_error(problem, shared)

    def check_start(self, problem: Definition) -> None:
        start = problem.model.start
        if problem.evaluate(problem.formulas.avoid, start):
            where = problem.describe(start)
            message = (
                f"The start ({where}) lies in A, so every path fails at once. Move it, or "
                "shrink A. For the rate from A to B, use the kind transition."
            )
            raise ProblemError("model.start", message)

    def ending(self, problem: Definition, stepper: Stepper, move: Move) -> Ending:
        ending = super().ending(problem, stepper, move)
        if ending.fails is None:
            return ending
        in_both = node("and", ending.fails, ending.succeeds)
        return ending._replace(undefined=(in_both, *ending.undefined))

    def question(self, problem: Definition) -> str:
        return "How likely is a path from x₀ to reach B before it falls into A?"

    def starting_texts(self, bounds: Bounds) -> dict[str, str]:
        x = bounds.variables[0]
        return {"avoid": f"{x} <= {bounds.behind}", "target": f"{x} >= {bounds.ahead}", "score": x}
