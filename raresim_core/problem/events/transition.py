"""How often the process goes from A to B.

The estimate is the rate k: one over the mean time from arriving in A to next reaching B. After B
the process starts again at x0, so the way back does not count, and B may absorb.
"""

from ..declarations import Bounds, Definition, Ending, Move, Quantity
from ..errors import ProblemError
from ..formula import Node, names_in, node
from ..formula.algebra import ZERO
from ..formula.names import TIME
from ..keys import Event
from ..parsed import Formulas
from ..stepping import Stepper
from .hitting import Hitting

RATE = Quantity(
    "rate",
    symbol="Rate k̂",
    label="rate",
    at_a_level="How often a path from A passes it.",
    on_arrival="which goes back to x₀",
    columns=("mean_time", "mean_time_interval", "duration", "duration_error", "duration_interval"),
)


class Transition(Hitting):
    name = "transition"
    title = "Go from A to B, at a rate"
    is_rate = True

    def check(self, problem: Definition) -> None:
        formulas = problem.formulas
        if TIME in names_in(*formulas.landscape):
            key = "event.kind"
            if TIME in names_in(formulas.avoid, formulas.target):
                key = "event.avoid" if TIME in names_in(formulas.avoid) else "event.target"
            message = (
                "A rate is steady only if the model and the sets do not depend on t. Make the "
                "phase of a forcing a periodic variable, or ask for an exit within a horizon."
            )
            raise ProblemError(key, message)
        super().check(problem)

    def check_start(self, problem: Definition) -> None:
        if problem.evaluate(problem.formulas.target, problem.model.start):
            where = problem.describe(problem.model.start)
            message = f"The start ({where}) lies in B. A transition begins in A, so move it there."
            raise ProblemError("model.start", message)

    def ending(self, problem: Definition, stepper: Stepper, move: Move) -> Ending:
        ending, leg = super().ending(problem, stepper, move), stepper.row()
        [is_in_a] = stepper.at(move.point, move.time, [problem.formulas.avoid])
        longer = node("+", leg, node("-", move.next_time, move.time))
        stepper.updates[leg] = node("where", is_in_a, ZERO, longer)
        return ending._replace(leg=leg)

    def absorbing(self, formulas: Formulas) -> tuple[Node, ...]:
        """The process goes on through A."""
        return (formulas.target,)

    def estimates(self, event: Event) -> Quantity:
        return RATE

    def with_deadline(self, problem: Definition) -> str:
        return ""

    def question(self, problem: Definition) -> str:
        return "How often does the process go from A to B, and so how long does it take?"

    def starting_texts(self, bounds: Bounds) -> dict[str, str]:
        x, edge = bounds.variables[0], (bounds.behind + bounds.ahead) / 2
        return super().starting_texts(bounds) | {"avoid": f"{x} <= {edge:.3g}"}
