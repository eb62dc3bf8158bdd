"""Leaving a domain in time: a path from x0 goes on until it is outside, or the horizon comes."""

from ..declarations import Bounds, Definition, EventKind, Sets
from ..errors import ProblemError
from ..formula import node
from ..geometry.faults import require_sets_defined_at_start
from ..keys import Event
from ..parsed import Scope


class Exit(EventKind):
    name = "exit"
    title = "Leave a domain in time"
    needs = ("domain", "horizon")
    ends_at_edge = True
    target_key = "event.domain"
    no_target = "No point outside the domain could be found: check event.domain."

    def parse(self, event: Event, scope: Scope) -> Sets:
        return Sets(target=node("not", scope.region("event.domain", event.domain)))

    def check(self, problem: Definition) -> None:
        require_sets_defined_at_start(problem)
        start = problem.model.start
        if problem.evaluate(problem.formulas.target, start):
            message = (
                f"The start ({problem.describe(start)}) is outside the domain. "
                "Move it, or widen the domain."
            )
            raise ProblemError("model.start", message)

    def question(self, problem: Definition) -> str:
        return (
            "How likely is a path from x₀ to leave the domain by the time "
            f"{problem.event.horizon:g}?"
        )

    def starting_texts(self, bounds: Bounds) -> dict[str, str]:
        x = bounds.variables[0]
        return {"domain": f"{x} < {bounds.ahead}", "horizon": f"{1000 * bounds.dt:g}", "score": x}
