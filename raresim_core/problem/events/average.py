"""A time average above a threshold.

It is a terminal event whose observable is the mean of Φ so far.
"""

from ..declarations import Definition, Move
from ..formula import Node, node
from ..formula.algebra import ZERO
from ..parsed import OBSERVED
from ..stepping import STEPS, Stepper
from .terminal import Terminal


class Average(Terminal):
    name = "average"
    title = "Average above a threshold"
    has_memory = True
    observed_label = "mean of Φ so far"
    observed_name = "mean"

    @property
    def extra_state(self) -> tuple[str, ...]:
        return (*super().extra_state, OBSERVED)

    def observe(self, problem: Definition, stepper: Stepper, move: Move) -> tuple[Node, Node]:
        """The mean over steps 1 to n, or over time if each state lasts for a wait of its own."""
        assert problem.formulas.observable is not None
        [now] = stepper.exactly_at(move.point, move.time, [problem.formulas.observable])
        total = stepper.row()
        # An undefined term spoils the mean for good, so the path stops at the first point that
        # shows it.
        if problem.dynamics.has_time_step:
            [term] = stepper.exactly_at(
                move.next_point, move.next_time, [problem.formulas.observable]
            )
            count, witness = STEPS, total
        else:
            term = node("*", now, node("-", move.next_time, move.time))
            count, witness = move.time, now
        stepper.updates[total] = node("+", total, term)
        mean = node("where", node(">", count, ZERO), node("/", total, count), now)
        return mean, node("!=", witness, witness)

    def question(self, problem: Definition) -> str:
        event = problem.event
        return (
            f"How likely is the observable's mean up to the time {event.horizon:g} to be above "
            f"{event.threshold:g}?"
        )
