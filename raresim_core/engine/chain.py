"""A problem as a Markov chain with a height: the trees that the engine compiles.

Their names are the engine's own. `s0`, `s1`, … is the state, which begins with the variables and ends with the count
of steps; `z0`, … and `u0`, … are a step's random numbers; and `c0`, … are constants.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..problem import Problem
from ..problem.formula import Node, name, node, number, setting
from ..problem.formula.algebra import ONE, ZERO, total
from ..problem.formula.domains import undecided
from ..problem.formula.numeric import evaluate_all
from ..problem.lattice import snapped
from .binding import bind
from .dynamics import Point, Stepper

LARGEST_STATE = 1e100  # near the end of the floats' range, once it is cubed; no unit of length comes close
LARGEST_SCORE = 1e300
ASTRAY = 1e6  # typical lengths; a path this far out has blown up, whichever formula overflowed first


class Chain(NamedTuple):
    updates: tuple[Node, ...]  # the next state
    normals: int
    uniforms: int
    height: Node  # ξ; or +∞ once the event has happened, −∞ once it cannot, and NaN where the path cannot go on
    unstable: Node
    constants: np.ndarray
    start: np.ndarray
    dimension: int
    long_step: float  # a squared length that noise alone seldom makes
    columns: tuple[Node, ...]
    root_row: int = -1  # if there is one, it is negative once σ has taken the root of a negative number as 0

    def read(self, states: np.ndarray) -> np.ndarray:
        """What a person wants of each state. For a path: the variables, the time, and Φ if the event has one."""
        rows = {f"s{row}": values for row, values in enumerate(np.moveaxis(states, -1, 0))}
        return np.stack(np.broadcast_arrays(rows["s0"], *evaluate_all(self.columns, rows))[1:], axis=-1)


class State:
    """The rows of a state as they are declared, and what each becomes in a step."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self.start = stepper, list[float]()
        self.updates: dict[Node, Node] = {}

    def row(self, start: float = 0.0) -> Node:
        self.start.append(start)
        return name(f"s{len(self.start) - 1}")

    def chain(self, height: Node, columns: Sequence[Node], unstable: Node = ZERO, long_step: float = math.inf) -> Chain:
        updates = [self.updates[name(f"s{row}")] for row in range(len(self.start))]
        # The score comes last, so that a new one leaves the model's constants, and so its code, as they were.
        (*updates, unstable, height), constants = bind([*updates, unstable, height])
        stepper = self.stepper
        return Chain(
            *(tuple(updates), stepper.normals, stepper.uniforms, height, unstable, constants),
            *(np.array(self.start), stepper.problem.dimension, long_step, tuple(columns)),
        )


def path_chain(problem: Problem, score: Node, tilt: Node | None = None) -> Chain:
    """After the variables come, as needed: the log likelihood ratio, the running sum of Φ, the least radicand
    of σ so far, and the time of a jump.
    """
    stepper, formulas, kind = Stepper(problem), problem.formulas, problem.event.kind
    state, jumps = State(stepper), problem.model.dynamics == "jump"
    point = [state.row(x) for x in snapped(problem.model, problem.model.start)]
    needed = (tilt, kind == "average", formulas.radicands, jumps)
    log_weight, running, least_radicand, clock = (state.row() if used else ZERO for used in needed)
    steps = state.row()
    time = clock if jumps else node("exact *", steps, stepper.dt)

    wait, log_ratio, unstable, long_step = stepper.dt, ZERO, ZERO, math.inf
    if jumps:
        moved, wait, log_ratio = stepper.jump(point, time, tilt)
    elif problem.model.dynamics == "metropolis":
        moved = stepper.metropolis(point, time)
    else:
        moved, log_ratio = stepper.euler(point, time, tilt=tilt)
        noise = sum(float(problem.evaluate(entry, problem.model.start)) ** 2 for row in formulas.sigma for entry in row)
        unstable, long_step = stepper.unstable(point, time), 6 * noise * problem.model.epsilon * problem.dt
    state.updates = dict(zip(point, moved, strict=True))
    state.updates |= {steps: node("+", steps, ONE), log_weight: node("+", log_weight, log_ratio)}
    least = least_radicand
    for radicand in stepper.at(point, time, formulas.radicands):
        least = node("where", node("<", radicand, least), radicand, least)
    state.updates[least_radicand] = least

    over: Node | None
    if jumps:
        end = number(math.inf) if kind == "hitting" else setting("horizon", problem.event.horizon or 0)
        later = state.updates[clock] = node("min", node("+", clock, wait), end)
        over = node(">=", clock, end)
    else:
        later = node("exact *", state.updates[steps], stepper.dt)
        over = None if kind == "hitting" else node(">=", steps, setting("steps", problem.horizon_steps))

    observed = [] if formulas.observable is None else stepper.exactly_at(point, time, [formulas.observable])
    if formulas.observable is not None and kind == "average":
        [after] = stepper.exactly_at(moved, later, [formulas.observable])
        state.updates[running] = node("+", running, node("*", *observed, node("-", later, time)) if jumps else after)
        count = clock if jumps else steps
        observed = [node("where", node(">", count, ZERO), node("/", running, count), *observed)]
    avoid, target, score = stepper.at(point, time, (formulas.avoid, formulas.target, score), *observed)
    undefined = [node("and", avoid, target)] if kind == "hitting" else []
    # A path that is surely in one set has ended, whatever the other says.
    for region, elsewhere in ((formulas.avoid, target), (formulas.target, avoid)):
        if (doubt := undecided(region, stepper.varying)) is not None:
            undefined.append(node("and", *stepper.at(point, time, [doubt]), node("not", elsewhere)))
    if over is not None:
        avoid, target = over, node("and", over, target) if observed else target
        if kind == "terminal":
            undefined.append(node("and", over, node("!=", *observed, *observed)))
    if jumps and kind == "hitting":
        [in_a] = stepper.at(point, time, [formulas.avoid])
        avoid = node("or", in_a, avoid)
    if kind == "average" and formulas.observable is not None:
        # An undefined term spoils the mean for good, so the path stops at the point that is to blame.
        [term] = stepper.exactly_at(point, time, [formulas.observable]) if jumps else [running]
        undefined.append(node("!=", term, term))
    if jumps:
        undefined.append(node("!=", clock, clock))
    height = _height(point, avoid, target, undefined, score)
    chain = state.chain(height, (*point, time, *observed), unstable, long_step)
    return chain._replace(root_row=len(chain.start) - 2) if formulas.radicands else chain


def _height(point: Point, fails: Node, succeeds: Node, undefined: Sequence[Node], score: Node) -> Node:
    # A typed score may be infinite, and must not be mistaken for the end of a path.
    height = node("where", node("<", score, number(-LARGEST_SCORE)), number(-LARGEST_SCORE), score)
    height = node("where", node(">", height, number(LARGEST_SCORE)), number(LARGEST_SCORE), height)
    height = node("where", succeeds, number(math.inf), node("where", fails, number(-math.inf), height))
    sound = node("<", total(node("abs", x) for x in point), number(LARGEST_STATE))
    for fault in undefined:
        sound = node("and", sound, node("not", fault))
    return node("where", sound, height, number(math.nan))
