"""A problem as a Markov chain with a height: the trees that the engine compiles.

A state is a column of numbers, which begins with the variables and ends with the count of steps.
Its *height* is the score ξ; or +∞ once the event has happened, −∞ once it cannot, and NaN where the
path cannot go on. So an algorithm needs only that one number, and knows nothing of the event.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..problem import Problem
from ..problem.declarations import Ending, Move
from ..problem.formula import Node, node, number, setting, substitute
from ..problem.formula.algebra import ONE, ZERO, total
from ..problem.formula.numeric import evaluate_all
from ..problem.formula.sites import reduced, summed, whole_fields
from ..problem.formula.tree import walk
from ..problem.parsed import NEVER
from ..problem.stepping import GOES_ON, STEPS, Point, Stepper, place_of
from .binding import bind

LARGEST_STATE = (
    1e100  # near the end of the floats' range, once it is cubed; no unit of length comes close
)
LARGEST_SCORE = 1e300
ASTRAY = (
    1e6  # typical lengths; a path this far out has blown up, whichever formula overflowed first
)


class Chain(NamedTuple):
    """Its trees use the names of `problem.stepping`, and `c0`, `c1`, … for the `constants`."""

    updates: tuple[Node, ...]  # the next state: a tree for each row, or for all those of a field
    normals: int  # that a step draws
    uniforms: int
    height: Node
    unstable: Node  # 1 where the scheme blows up
    constants: np.ndarray
    start: np.ndarray
    dimension: int
    long_step: float  # a squared length that noise alone seldom makes
    columns: tuple[Node, ...]  # see `read`
    clock_row: int  # it holds the count of steps, or the time if steps have waits of their own
    # If there is one, it is negative once σ has taken the root of a negative number as 0.
    root_row: int = -1
    # If a step can be several moves, this counts those after the first of each.
    extra_row: int = -1
    leg_row: int = -1  # for a rate: the time since the path left A
    # A stepper in Python is not called once a path has failed, unless this row is set to 1.
    roaming_row: int = -1
    ratchets: bool = False  # see `compile_stride`

    def read(self, states: np.ndarray) -> np.ndarray:
        """What a person wants of each state.

        For a path: the variables, the time, and Φ if the event has one.
        """
        rows = {}
        for row in walk(self.columns):
            if row.op in ("name", "field"):
                first = place_of(row)
                rows[row.name] = states[..., slice(first, first + row.size) if row.size else first]
        columns = [
            values if tree.size else np.broadcast_to(values, states.shape[:-1])[..., None]
            for tree, values in zip(self.columns, evaluate_all(self.columns, rows), strict=True)
        ]
        return np.concatenate(columns, axis=-1)


def stepper_for(problem: Problem) -> Stepper:
    return Stepper(problem.model, problem.formulas, problem.parameters)


def finished_chain(
    stepper: Stepper,
    height: Node,
    columns: Sequence[Node],
    unstable: Node = ZERO,
    long_step: float = math.inf,
) -> Chain:
    """Add the count of steps to the rows, and move what a slider can change into constants."""
    steps = stepper.row()
    stepper.updates[steps] = node("+", steps, ONE)
    counted = {STEPS.name: steps}
    # The height comes last, so that a new score leaves the model's constants, and so its code, as
    # they were.
    trees = [stepper.updates[row] for row in stepper.rows] + [unstable, height]
    bound, constants = bind(substitute(trees, counted))
    return Chain(
        updates=tuple(bound[:-2]),
        normals=stepper.normals,
        uniforms=stepper.uniforms,
        height=bound[-1],
        unstable=bound[-2],
        constants=constants,
        start=np.array(stepper.start, float),
        dimension=len(stepper.model.variables),
        long_step=long_step,
        columns=tuple(substitute(columns, counted)),
        clock_row=place_of(steps),
        extra_row=-1 if stepper.extra_moves is None else place_of(stepper.extra_moves),
    )


def path_chain(
    problem: Problem,
    score: Node,
    tilt: Node | None = None,
    fails_in: Node | None = None,
    longest_wait: float | None = None,
) -> Chain:
    """One path of the problem.

    With a `tilt`, the row after the variables is ln of its likelihood ratio. For a rate, the set
    `fails_in` ends a path in the place of A, and may be `NEVER`. A wait for a jump is cut into
    steps of `longest_wait`, if that is given.
    """
    dynamics, stepper = problem.dynamics, stepper_for(problem)
    if longest_wait is not None:
        stepper.longest_wait = setting("longest wait", longest_wait)
    point = stepper.point(dynamics.first_point(problem.model))
    log_weight = None if tilt is None else stepper.row()
    own_clock = None if dynamics.has_time_step else stepper.row()
    time = own_clock or node("exact *", STEPS, stepper.dt)

    step = dynamics.step(problem, stepper, point, time, tilt=tilt)
    stepper.move(point, step.point)
    if log_weight is not None:
        stepper.updates[log_weight] = node("+", log_weight, step.log_ratio)
    least_radicand = _track_radicands(problem, stepper, point, time)

    if own_clock is None:
        next_time = node("exact *", node("+", STEPS, ONE), stepper.dt)
        steps = problem.horizon_steps
        is_over = node(">=", STEPS, setting("steps", steps)) if steps else NEVER
    else:
        # Without a horizon, a path that has no jump left waits for ever, and then it is over too.
        deadline = problem.deadline
        end = setting("horizon", deadline) if deadline < math.inf else number(deadline)
        next_time = stepper.updates[own_clock] = node("min", node("+", own_clock, step.wait), end)
        is_over = node(">=", own_clock, end)

    ending = problem.kind.ending(
        problem, stepper, Move(point, time, step.point, next_time, is_over)
    )
    if fails_in is not None:
        fails = None if fails_in is NEVER else stepper.at(point, time, [fails_in])[0]
        ending = ending._replace(fails=fails)
    if own_clock is not None:
        ending = ending._replace(undefined=(*ending.undefined, node("!=", own_clock, own_clock)))
    [score] = stepper.at(point, time, [score], ending.observed or ZERO)
    rows = whole_fields(point)
    columns = [*rows, time] if ending.observed is None else [*rows, time, ending.observed]
    roaming = None
    if dynamics.is_in_python:
        roaming = None if ending.leg is None else stepper.row()
        _stop_at_the_end(stepper, _height(rows, ZERO, ending, is_over), roaming)
    unstable, long_step = dynamics.instability(problem, stepper, point, time)
    chain = finished_chain(
        stepper, _height(rows, score, ending, is_over), columns, unstable, long_step
    )
    return chain._replace(
        clock_row=chain.clock_row if own_clock is None else place_of(own_clock),
        root_row=-1 if least_radicand is None else place_of(least_radicand),
        leg_row=-1 if ending.leg is None else place_of(ending.leg),
        roaming_row=-1 if roaming is None else place_of(roaming),
    )


def _stop_at_the_end(stepper: Stepper, flat_height: Node, roaming: Node | None) -> None:
    goes_on = node("where", node("==", flat_height, ZERO), ONE, ZERO)
    if roaming is not None:
        stepper.updates[roaming] = roaming
        goes_on = node("where", node("<", flat_height, ZERO), roaming, goes_on)
    updates = substitute(stepper.updates.values(), {GOES_ON.name: goes_on})
    stepper.updates = dict(zip(stepper.updates, updates, strict=True))


def _track_radicands(problem: Problem, stepper: Stepper, point: Point, time: Node) -> Node | None:
    """A row for the least number that σ has taken a root of, if it takes any."""
    if not problem.formulas.radicands:
        return None
    row = least = stepper.row()
    for radicand in stepper.at(point, time, problem.formulas.radicands):
        if radicand.size:
            radicand = reduced("least", radicand, radicand.size)
        least = node("where", node("<", radicand, least), radicand, least)
    stepper.updates[row] = least
    return row


def _height(point: Point, score: Node, ending: Ending, is_over: Node) -> Node:
    # A typed score may be infinite, and must not be mistaken for the end of a path.
    height = node("where", node("<", score, number(-LARGEST_SCORE)), number(-LARGEST_SCORE), score)
    height = node("where", node(">", height, number(LARGEST_SCORE)), number(LARGEST_SCORE), height)
    for fails in (ending.fails, is_over):
        if fails is not None and fails is not NEVER:
            height = node("where", fails, number(-math.inf), height)
    height = node("where", ending.succeeds, number(math.inf), height)
    sound = node("<", total(summed(node("abs", x)) for x in point), number(LARGEST_STATE))
    for fault in ending.undefined:
        sound = node("and", sound, node("not", fault))
    return node("where", sound, height, number(math.nan))
