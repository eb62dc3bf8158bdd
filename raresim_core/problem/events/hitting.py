"""Reaching B before A: a path from x0 goes on, however long, until it enters one of them."""

from ..callbacks import Callback
from ..declarations import Bounds, Definition, Ending, EventKind, Move, Sets
from ..errors import ProblemError
from ..formula import node
from ..geometry.faults import overlap_error, require_sets_defined_at_start
from ..geometry.points import find_overlap
from ..keys import Event
from ..parsed import Scope
from ..stepping import Stepper


class Hitting(EventKind):
    name = "hitting"
    title = "Reach B before A"
    needs = ("avoid", "target")
    has_clock = False
    ends_at_edge = True
    target_name = target_label = "B"
    failure = "it falls into A"
    path_end = "into A or B"

    def parse(self, event: Event, scope: Scope) -> Sets:
        avoid = scope.region("event.avoid", event.avoid)
        return Sets(target=scope.region("event.target", event.target), avoid=avoid)

    def way_to_use(self, problem: Definition, key: str) -> str:
        if key != "horizon":
            return ""
        way = 'For B by that time, choose the kind "exit", with the outside of B as its domain.'
        return f"{way} {self.with_deadline(problem)}".strip()

    def with_deadline(self, problem: Definition) -> str:
        """How to write the horizon into the sets, if they can hold it."""
        avoid, target = problem.event.avoid, problem.event.target
        is_typed = not (isinstance(avoid, Callback) or isinstance(target, Callback))
        if not (is_typed and problem.dynamics.has_time_step):
            return ""
        time = f"{problem.event.horizon:.15g}"
        return (
            f'For B before A and by that time, make A "({avoid}) or t > {time}" '
            f'and B "({target}) and t <= {time}".'
        )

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
