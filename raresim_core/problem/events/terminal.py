"""Ending above a threshold: every path goes on to the horizon, and counts if Φ is then above a.

The scores `vanilla` and `timed` are those of Bréhier and Lelièvre, §IV.
"""

from ..declarations import Bounds, Definition, Ending, EventKind, Move, Sets
from ..formula import Node, name, node, setting
from ..formula.names import TIME
from ..keys import Event, Method
from ..parsed import OBSERVED, Scope
from ..stepping import Stepper


class Terminal(EventKind):
    name = "terminal"
    title = "End above a threshold"
    needs = ("observable", "threshold", "horizon")
    has_threshold = True
    observed_label = "observable Φ"

    def parse(self, event: Event, scope: Scope) -> Sets:
        assert event.threshold is not None
        above = node(">", name(OBSERVED), setting("threshold", event.threshold))
        return Sets(target=above, observable=scope.as_typed("event.observable", event.observable))

    def observe(self, problem: Definition, stepper: Stepper, move: Move) -> tuple[Node, Node]:
        """Φ, and where its being undefined spoils the answer."""
        assert problem.formulas.observable is not None
        [observed] = stepper.exactly_at(move.point, move.time, [problem.formulas.observable])
        return observed, node("and", move.is_over, node("!=", observed, observed))

    def ending(self, problem: Definition, stepper: Stepper, move: Move) -> Ending:
        observed, spoiled = self.observe(problem, stepper, move)
        [above] = stepper.at(move.point, move.time, [problem.formulas.target], observed)
        return Ending(
            succeeds=node("and", move.is_over, above), undefined=(spoiled,), observed=observed
        )

    def named_score(self, word: str, event: Event, method: Method, scope: Scope) -> Node:
        """`vanilla` is Φ. `timed` is Φ − a below the threshold, and t/T above it."""
        assert event.threshold is not None and event.horizon is not None
        observed = name(OBSERVED)
        if word == "vanilla":
            return observed
        bar = setting("threshold", event.threshold)
        if method.threshold_path is not None:
            bar = scope._replace(variables=()).formula(
                "method.threshold_path", method.threshold_path
            )
        elapsed = node("/", name(TIME), setting("horizon", event.horizon))
        return node("where", node(">", observed, bar), elapsed, node("-", observed, bar))

    def first_score(self, problem: Definition) -> str:
        return "timed"

    def question(self, problem: Definition) -> str:
        event = problem.event
        return (
            f"How likely is the observable to be above {event.threshold:g} at the time "
            f"{event.horizon:g}?"
        )

    def starting_texts(self, bounds: Bounds) -> dict[str, str]:
        return {
            "observable": bounds.variables[0],
            "threshold": str(bounds.ahead),
            "horizon": f"{1000 * bounds.dt:g}",
            "score": "timed",
        }
